"""The integrators as native code, on eight segments at a time. NumPy is their reference."""
