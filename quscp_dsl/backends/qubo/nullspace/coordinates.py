"""The coordinates in which a step is sampled. They are chosen without the cost's Hessian.

A QUBO can bound each of its variables, but cannot hold a general inequality without a penalty. So
the null space is given a basis in which the nearly active constraints are themselves variables. If
C holds their slopes, their directions are the columns of the pseudo-inverse of C, and an
orthonormal basis of the null space of C makes up the rest. One pivoted QR factorisation of Cᵀ gives
both.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from quscp_dsl.backends.qubo.nullspace.region import ConstraintFunctions
from quscp_dsl.backends.qubo.nullspace.settings import ACTIVE_SET
from quscp_dsl.core.arrays import Array, Indices, Mask

PREVIOUS_STEP = -1


@dataclass(frozen=True)
class Coordinates:
    """Moves `directions @ y` with `-below <= y <= above`."""

    directions: Array  # (p, c)
    constraints: Indices  # (c,) the one that each coordinate stands for, or PREVIOUS_STEP
    below: Array  # (c,)
    above: Array  # (c,)


def choose_coordinates(
    constraints: ConstraintFunctions,
    step_length: float,
    active: Mask,
    radius: float,
    previous: Array | None,
) -> Coordinates:
    """One coordinate for each constraint whose bound a step of `step_length` could meet.

    Such a coordinate moves its own constraint and no other of them, so their bounds are an exact
    box and need no penalty. Of dependent constraints, a pivoted QR takes those of least slack, and
    the `active` ones first. An orthonormal basis covers the remaining freedom.
    """
    near, directions, rest = _near_bounds(constraints, step_length, active)
    far, others = _closest_to_axes(constraints.slopes @ rest, rest)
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
        np.clip(np.where(boxed, slack[chosen], np.inf), 0.0, 2 * radius)
        for slack in (constraints.below, constraints.above)
    )
    if not step_length:
        return Coordinates(directions, chosen, below, above)
    down, up = _room(constraints, directions, step_length)
    return Coordinates(directions, chosen, np.minimum(below, down), np.minimum(above, up))


def _room(
    constraints: ConstraintFunctions, directions: Array, step_length: float
) -> tuple[Array, Array]:
    """How far each coordinate alone can go down and up before it meets some other bound.

    A constraint that several coordinates move may be kept by their joint move. So it limits a
    coordinate to less than `step_length` only if that coordinate has nearly all of its slope.
    """
    slack = np.maximum(constraints.slack, ACTIVE_SET.least_slack * step_length + 1e-100)
    rows = _largest(np.linalg.norm(constraints.slopes, axis=1) / slack, len(directions))
    slopes = constraints.slopes[rows] @ directions
    sizes = np.abs(slopes) + 1e-100
    lengths = np.linalg.norm(slopes, axis=1)[:, None]
    floors = np.where(sizes >= np.maximum(ACTIVE_SET.alone * lengths, 1e-3), 0.0, step_length)
    below, above = constraints.below[rows, None], constraints.above[rows, None]
    down, up = (
        np.maximum(np.where(rises, above, below) / sizes, floors).min(axis=0, initial=np.inf)
        for rises in (slopes < 0, slopes > 0)
    )
    return down, up


def _near_bounds(
    constraints: ConstraintFunctions, step_length: float, active: Mask
) -> tuple[Indices, Array, Array]:
    """The chosen constraints, their shortest directions, and a basis that moves none of them."""
    size = constraints.slopes.shape[1]
    slack = constraints.slack
    lengths = np.linalg.norm(constraints.slopes, axis=1)
    floors = ACTIVE_SET.at_bound / np.where(active, ACTIVE_SET.priority, 1.0)
    weights = step_length / np.maximum(slack, floors * step_length + 1e-300)
    candidates = _largest(weights * lengths, size)
    candidates = candidates[(weights * lengths)[candidates] > 1]
    if not len(candidates):
        return candidates, np.zeros((size, 0)), np.eye(size)
    weights = weights[candidates]
    axes, triangle, order = linalg.qr(
        constraints.slopes[candidates].T * weights, pivoting=True, check_finite=False
    )
    rank = int((np.abs(np.diag(triangle)) > 1).sum())
    inverse = np.linalg.inv(triangle[:rank, :rank] / weights[order[:rank]])
    return candidates[order[:rank]], axes[:, :rank] @ inverse.T, axes[:, rank:]


def _closest_to_axes(slopes: Array, basis: Array) -> tuple[Indices, Array]:
    """Rotate `basis` so that each column mostly moves one variable or constraint.

    Returns those constraints, which a pivoted QR chooses, and the rotated basis. The rotation is
    the orthogonal polar factor of their `slopes` in the basis.
    """
    size = basis.shape[1]
    if not size:
        return np.zeros(0, dtype=np.intp), basis
    likely = _largest(np.linalg.norm(slopes, axis=1), size)
    order = linalg.qr(slopes[likely].T, mode="r", pivoting=True, check_finite=False)[1]
    chosen = likely[order[:size]]
    left, _, right = np.linalg.svd(slopes[chosen])
    return chosen, basis @ (left @ right).T


def _largest(lengths: Array, pivots: int) -> Indices:
    """The indices of the largest `lengths`: the candidates for so many `pivots`.

    A window moves most other constraints very little, so they need not enter the QR.
    """
    count = max(ACTIVE_SET.least_candidates, ACTIVE_SET.candidates * pivots)
    return np.sort(np.argsort(-lengths, kind="stable")[:count])
