"""Jumps, windows and samples in time, and the clock that follows them."""
