"""Choosing among many starts: launch windows, numbers of revolutions, and `--starts`."""
