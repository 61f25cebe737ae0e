"""Text to a checked, immutable SymPy model. Import the submodules: this file stays light."""
