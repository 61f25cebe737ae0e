"""Trying finite changes of the free variables, by simulation and without any derivative."""
