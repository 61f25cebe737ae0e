"""The coordinates in which a step is sampled. They never see the Hessian."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from quscp_dsl.backends.qubo.nullspace.region import ConstraintFunctions
from quscp_dsl.core.arrays import Array, Indices, Mask

AT_BOUND = 1e-4  # of the reach: less room than this counts as none
PRIORITY = 30.0  # of a bound that bears a force, over one that is only touched
PREVIOUS_STEP = -1


@dataclass(frozen=True)
class Coordinates:
    """Moves `directions @ y` with `-below <= y <= above`."""

    directions: Array  # (p, c)
    gauges: Indices  # (c,) the gauge that each coordinate stands for, or PREVIOUS_STEP
    below: Array  # (c,)
    above: Array  # (c,)


def choose_coordinates(
    gauges: ConstraintFunctions, reach: float, pressed: Mask, span: float, previous: Array | None
) -> Coordinates:
    """One coordinate for each gauge whose bound a step of length `reach` could meet.

    Such a coordinate moves its own gauge and no other of them, so their bounds are an exact box
    and need no penalty. Where those gauges are dependent, the nearest to their bounds are taken,
    and the `pressed` ones first. An orthonormal basis covers the remaining freedom.
    """
    near, directions, rest = _near_bounds(gauges, reach, pressed)
    far, others = _closest_to_axes(gauges.slopes @ rest, rest)
    chosen, directions = np.concatenate([near, far]), np.hstack([directions, others])
    order = np.argsort(chosen)
    chosen, directions = chosen[order], directions[:, order]
    if previous is not None and len(far) > 1:
        onward = rest @ (rest.T @ previous)
        if (length := np.linalg.norm(onward)) > 1e-3 * np.linalg.norm(previous):
            chosen = np.append(chosen, PREVIOUS_STEP)
            directions = np.column_stack([directions, onward / length])
    boxed = np.isin(chosen, near)
    below, above = (
        np.clip(np.where(boxed, room[chosen], np.inf), 0.0, 2 * span)
        for room in (gauges.below, gauges.above)
    )
    return Coordinates(directions, chosen, below, above)


def _near_bounds(
    gauges: ConstraintFunctions, reach: float, pressed: Mask
) -> tuple[Indices, Array, Array]:
    """The chosen gauges, their shortest directions, and a basis that moves none of them."""
    size = gauges.slopes.shape[1]
    room = gauges.room
    candidates = np.flatnonzero(room < reach * np.linalg.norm(gauges.slopes, axis=1))
    if not len(candidates):
        return candidates, np.zeros((size, 0)), np.eye(size)
    room = room[candidates] / reach
    weights = 1 / np.maximum(room, AT_BOUND / np.where(pressed[candidates], PRIORITY, 1.0))
    axes, triangle, order = linalg.qr(
        gauges.slopes[candidates].T * weights, pivoting=True, check_finite=False
    )
    rank = int((np.abs(np.diag(triangle)) > 1).sum())
    inverse = np.linalg.inv(triangle[:rank, :rank] / weights[order[:rank]])
    return candidates[order[:rank]], axes[:, :rank] @ inverse.T, axes[:, rank:]


def _closest_to_axes(slopes: Array, basis: Array) -> tuple[Indices, Array]:
    """Rotate `basis` so that each column is mostly one gauge, whose curvature scales its grid."""
    size = basis.shape[1]
    if not size:
        return np.zeros(0, dtype=np.intp), basis
    chosen = linalg.qr(slopes.T, mode="r", pivoting=True, check_finite=False)[1][:size]
    left, _, right = np.linalg.svd(slopes[chosen])
    return chosen, basis @ (left @ right).T
