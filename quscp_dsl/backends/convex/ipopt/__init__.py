"""Ipopt: the ways to reach it, and its settings for conic programs."""
