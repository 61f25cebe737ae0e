"""Kinds of model whose answers are known. Nothing here may use the package under test."""

from generator.families import (  # noqa: F401
    classics,
    conditions,
    decisions,
    elements,
    fits,
    impossible,
    least_time,
    linear_quadratic,
    obstacles,
    schedules,
    switching_times,
    tariffs,
    windows,
)
