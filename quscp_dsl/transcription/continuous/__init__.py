"""A trajectory between its nodes, and searches of it that cannot step over anything."""
