"""A SymPy model to a `CompiledModel`, and the cache of those."""
