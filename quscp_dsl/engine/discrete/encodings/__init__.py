"""Schedules as bits: from a quadratic model and the rules to a binary problem, and back."""
