"""Finite bounds on the variables of an expanded problem, which its products need.

This is bound propagation. In a row `Σ a[j] y[j] + b >= 0`, the term j is at least minus the largest
value that the other terms can take. A slope or constant that depends on a unit's combination is
taken as an interval. Each pass carries the states' bounds one segment further.

A variable that only the alternatives bound, as in `p = 0 when on = 0` and `p <= 9 when on = 1`,
gets the widest of the bounds that the rows of its node give it under each combination.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from quscp_dsl.core.arrays import Array, Mask
from quscp_dsl.core.layout import PATH
from quscp_dsl.engine.discrete.decisions import Decisions
from quscp_dsl.engine.discrete.exact.expansion import Expanded, Unit
from quscp_dsl.transcription.problem import Problem

_MARGIN = 1e-7  # by which a bound is widened, against rounding
_SETTLED = 1e-3  # a pass that moves no bound by more than this is the last
_NODE_PASSES = 4  # over the rows of single nodes
_FAR = 1e9  # a bound beyond this counts as none, since sums with it would lose the other terms


def propagated_bounds(decisions: Decisions, model: Expanded, bounds: Array) -> Array:
    """(2, variables) lower and upper bounds that every feasible point within `bounds` obeys."""
    problem, layout = decisions.problem, decisions.problem.layout
    bounds = np.where(np.abs(bounds) < _FAR, bounds, [[-np.inf], [np.inf]])
    every_row, passes = np.ones(len(layout.row_kinds), dtype=bool), 2 * problem.segments + 10
    for unit in model.units:
        own = [_within_nodes(decisions, model, unit, it, bounds) for it in range(len(unit.changes))]
        bounds = np.array([np.min(own, axis=0)[0], np.max(own, axis=0)[1]])
    return _tightened(problem, model, bounds, every_row, bounds[0] < bounds[1], passes)


def _within_nodes(
    decisions: Decisions, model: Expanded, unit: Unit, combination: int, bounds: Array
) -> Array:
    """`bounds`, tightened by the path rows for nodes at which `unit` takes this combination."""
    problem, schedule = decisions.problem, np.zeros(decisions.slots, dtype=np.intp)
    is_own = np.zeros(len(problem.scale), dtype=bool)
    for track, value in zip(unit.tracks, unit.combinations[combination], strict=True):
        schedule[track.slots] = value
        is_own |= decisions.variables_of(track)
    values = decisions.placed(bounds[0], decisions.coordinates(schedule[None])[0])
    fixed = replace(
        unit, constants=unit.constants[[combination]], changes=[unit.changes[combination]]
    )
    narrowed = replace(model, units=[fixed if it is unit else it for it in model.units])
    at_nodes = (problem.layout.nodes >= 0) & ~decisions.is_discrete
    on_path = problem.layout.row_kinds == PATH
    pinned = np.where(is_own, values, bounds)
    return _tightened(problem, narrowed, pinned, on_path, at_nodes, _NODE_PASSES)


def _tightened(
    problem: Problem, model: Expanded, bounds: Array, used: Mask, movable: Mask, passes: int
) -> Array:
    """The `bounds` of the `movable` variables, after passes over the `used` rows."""
    rows, columns, least, most, offsets = _interval_rows(problem, model)
    is_used = np.append(used, used[: problem.cones.equalities])[rows] & movable[columns]
    is_used &= (least == most) & (least != 0)
    lower, upper = bounds = bounds.copy()
    for _ in range(passes):
        corners = np.array([least, most])[:, None] * bounds[:, columns]
        terms = np.where(np.isnan(corners), 0.0, corners).max(axis=(0, 1))
        is_open = np.isinf(terms)
        terms[is_open] = 0.0
        others = (offsets + np.bincount(rows, terms, len(offsets)))[rows] - terms
        limits, before = -(others + _MARGIN) / most, bounds.copy()
        is_usable = is_used & (np.bincount(rows, is_open, len(offsets))[rows] == is_open)
        is_usable &= np.abs(limits) < _FAR
        np.maximum.at(lower, columns[is_usable & (most > 0)], limits[is_usable & (most > 0)])
        np.minimum.at(upper, columns[is_usable & (most < 0)], limits[is_usable & (most < 0)])
        if not (np.abs(bounds - before) > _SETTLED).any():
            break
    return bounds


def _interval_rows(problem: Problem, model: Expanded) -> tuple[np.ndarray, ...]:
    """Each entry's row, column, and least and most slope; and each row's largest constant.

    An equality is two rows, and the cost is left out.
    """
    least, most, lowest, highest = model.slopes, model.slopes, model.offsets, model.offsets
    for unit in model.units:
        low, high = unit.changes[0], unit.changes[0]
        for change in unit.changes[1:]:
            low, high = low.minimum(change), high.maximum(change)
        least, most = least + low, most + high
        lowest, highest = lowest + unit.constants.min(axis=0), highest + unit.constants.max(axis=0)
    twice = slice(problem.cones.equalities)
    least, most = (
        sparse.vstack([least[:-1], -most[twice]], format="csr"),
        sparse.vstack([most[:-1], -least[twice]], format="csr"),
    )
    rows, columns = (abs(least) + abs(most)).nonzero()
    offsets = np.append(highest[:-1], -lowest[twice])
    return rows, columns, least[rows, columns], most[rows, columns], offsets
