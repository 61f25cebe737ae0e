"""The search for a schedule of discrete decisions. It imports no solver and no sampler.

`driver` lists the steps, and `decisions` defines the terms schedule, slot, track and coordinate.
"""
