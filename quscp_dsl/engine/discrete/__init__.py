"""The search for a schedule of discrete decisions. It imports no solver and no sampler."""
