"""The syntax tree of an expression to its value, among the names of a model."""
