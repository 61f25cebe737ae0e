"""The epochs at which a trajectory must be written for Lagrange interpolation to follow it.

Readers differ in which lines they interpolate between. So each interval is tested against every run
of `degree + 1` lines that holds it, and against the runs whose mean epoch is nearest, which may not
hold it. It is halved until all of them are right. Lines therefore crowd at a periapsis and where
the thrust switches, and are few on a long coast.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from quscp_dsl.core.arrays import Array, Indices
from quscp_dsl.results.oem.utc import in_leap_second


@dataclass(frozen=True)
class SpacingSettings:
    degree: int = 5  # of the Lagrange polynomials; higher ones ring more at a thrust switch
    tolerance: float = 0.2  # km: the most that an interpolated position may be out
    relative_tolerance: float = 2e-6  # likewise, of the distance from the centre, if that is less
    gap_share: float = 0.5  # of the tolerance: a wider gap at a node begins a new segment
    first_intervals: int = 16  # in a segment, before any is halved
    shortest: int = 4  # ms: no shorter interval is halved
    most_lines: int = 200_000  # in a segment; beyond it no interval is halved
    tested_at: tuple[float, ...] = (0, 0.25, 0.5, 0.75, 1)  # shares of an interval


SPACING = SpacingSettings()
States = Callable[[Array], Array]  # (k, 6) in km and km/s, at k clock readings


def tolerance_for(states: Array) -> float:
    """In km, for a trajectory through these `states`."""
    size = np.linalg.norm(states[:, :3], axis=1).max()
    return float(min(SPACING.tolerance, SPACING.relative_tolerance * size))


def spaced(states: States, first: Indices, tolerance: float) -> tuple[Indices, float]:
    """The clock readings of a segment's lines, and the largest error that is left, in km.

    Args:
        states: The trajectory.
        first: Rising readings to start from, the segment's two ends among them.
        tolerance: The error to reach.
    """
    readings, shares = first, np.array(SPACING.tested_at)
    while True:
        # Not every reader takes a 60th second, so only an end may lie in one.
        readings = np.union1d(readings[[0, -1]], readings[~in_leap_second(readings)])
        widths = np.diff(readings)
        tested = readings[:-1, None] + widths[:, None] * shares
        true = states(tested.ravel())[:, :3].reshape(*tested.shape, 3)
        errors = _errors(readings, states(readings.astype(float))[:, :3], tested, true)
        middles = (readings[:-1] + widths // 2)[(errors > tolerance) & (widths >= SPACING.shortest)]
        middles = middles[~in_leap_second(middles)]
        if not len(middles) or len(readings) > SPACING.most_lines:
            return readings, float(errors.max())
        readings = np.union1d(readings, middles)


def _errors(readings: Indices, places: Array, tested: Array, true: Array) -> Array:
    """For each interval, the worst miss at its `tested` times over the runs that may serve it."""
    degree = min(SPACING.degree, len(readings) - 1)
    worst, intervals = np.zeros(len(tested)), np.arange(len(tested))
    means = sliding_window_view(readings, degree + 1).mean(axis=1)
    nearest = np.searchsorted((means[:-1] + means[1:]) / 2, readings)
    for first in (*(intervals - back for back in range(degree)), nearest[:-1], nearest[1:]):
        lines = np.clip(first, 0, len(means) - 1)[:, None] + np.arange(degree + 1)
        knots, miss = readings[lines], -true
        for own in range(degree + 1):
            others = np.delete(knots, own, axis=1)[:, None]
            weights = ((tested[..., None] - others) / (knots[:, own, None, None] - others)).prod(-1)
            miss = miss + weights[..., None] * places[lines[:, own], None]
        worst = np.maximum(worst, np.linalg.norm(miss, axis=-1).max(axis=1))
    return worst
