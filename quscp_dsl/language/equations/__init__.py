"""Equations in rates and algebraic variables, solved for those as expressions."""
