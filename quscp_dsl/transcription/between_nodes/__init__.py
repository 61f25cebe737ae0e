"""Rows that impose a limit between the nodes, though each depends on one node alone."""
