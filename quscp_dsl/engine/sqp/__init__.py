"""The default method: trust-region sequential quadratic programming."""
