"""The coordinates in which a step is sampled. They come from the constraints, not the cost."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from quscp_dsl.qubo.default.region import Gauges
from quscp_dsl.transcription.layout import Array, Indices, Mask

AT_BOUND = 1e-4  # of the reach: less room than this counts as none
PRIORITY = 30.0


@dataclass(frozen=True)
class Coordinates:
    """Moves `directions @ y` with `-below <= y <= above`."""

    directions: Array  # (p, c)
    gauges: Indices  # (c,) the gauge that each coordinate stands for; -1 for the previous step
    below: Array  # (c,)
    above: Array  # (c,)


def choose_coordinates(
    gauges: Gauges, reach: float, pressed: Mask, span: float, previous: Array | None
) -> Coordinates:
    """One coordinate for each gauge whose bound a step of length `reach` could meet.

    Such a coordinate moves its own gauge and no other of them, so their bounds are an exact box
    and need no penalty. Where those gauges are dependent, the nearest to their bounds are taken,
    and the `pressed` ones first. An orthonormal basis covers the remaining freedom.
    """
    near, directions, rest = _near_bounds(gauges, reach, pressed)
    far, others = _closest_to_axes(gauges.slopes @ rest, rest)
    wide = np.full(len(far), 2 * span)
    chosen = np.concatenate([near, far])
    below = np.concatenate([np.clip(gauges.below[near], 0.0, 2 * span), wide])
    above = np.concatenate([np.clip(gauges.above[near], 0.0, 2 * span), wide])
    order = np.argsort(chosen)
    parts = np.hstack([directions, others])[:, order], chosen[order], below[order], above[order]
    if previous is not None and len(far) > 1:
        onward = rest @ (rest.T @ previous)
        if (length := np.linalg.norm(onward)) > 1e-3 * np.linalg.norm(previous):
            return Coordinates(
                np.column_stack([parts[0], onward / length]),
                np.append(parts[1], -1),
                np.append(parts[2], 2 * span),
                np.append(parts[3], 2 * span),
            )
    return Coordinates(*parts)


def _near_bounds(gauges: Gauges, reach: float, pressed: Mask) -> tuple[Indices, Array, Array]:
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
