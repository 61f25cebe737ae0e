"""Runge-Kutta integration of all segments at once, with exact sensitivities."""
