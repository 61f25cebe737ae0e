"""The coordinates in which a step is sampled. They never see the Hessian."""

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

    Others may make room for it, so only a constraint that no other moves holds it below a step.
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
    """Rotate `basis` so that each column is mostly one variable or constraint."""
    size = basis.shape[1]
    if not size:
        return np.zeros(0, dtype=np.intp), basis
    likely = _largest(np.linalg.norm(slopes, axis=1), size)
    order = linalg.qr(slopes[likely].T, mode="r", pivoting=True, check_finite=False)[1]
    chosen = likely[order[:size]]
    left, _, right = np.linalg.svd(slopes[chosen])
    return chosen, basis @ (left @ right).T


def _largest(lengths: Array, pivots: int) -> Indices:
    """The rows among which so many `pivots` are sought. A window moves most others very little."""
    count = max(ACTIVE_SET.least_candidates, ACTIVE_SET.candidates * pivots)
    return np.sort(np.argsort(-lengths, kind="stable")[:count])
