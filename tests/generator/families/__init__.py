"""Kinds of model whose answers are known. Nothing here may use the package under test."""

from generator.families import (  # noqa: F401
    classics,
    conditions,
    elements,
    fits,
    impossible,
    least_time,
    linear_quadratic,
    obstacles,
    schedules,
    tariffs,
)
