"""Random models whose answers are known without the engine. CONTRIBUTING.md explains the parts."""
