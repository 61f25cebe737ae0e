"""Finite bounds on the variables of an expanded problem, which its products need.

This is bound propagation. In a row `Σ a[j] y[j] + b >= 0`, the term j is at least minus the largest
value that the other terms can take. A slope or constant that depends on a unit's combination is
taken as an interval. Each pass carries the states' bounds one segment further.
"""

import numpy as np
from scipy import sparse

from quscp_dsl.core.arrays import Array
from quscp_dsl.engine.discrete.exact.expansion import Expanded
from quscp_dsl.transcription.problem import Problem

_MARGIN = 1e-7  # by which a bound is widened, against rounding
_SETTLED = 1e-3  # a pass that moves no bound by more than this is the last


def propagated_bounds(problem: Problem, model: Expanded) -> tuple[Array, Array]:
    """(variables,) lower and upper bounds that every feasible point obeys."""
    rows, columns, least, most, offsets = _interval_rows(problem, model)
    lower, upper = problem.layout.lower.copy(), problem.layout.upper.copy()
    is_exact = (least == most) & (least != 0)
    for _ in range(2 * problem.segments + 10):
        corners = np.array([least, most])[:, None] * np.array([lower, upper])[:, columns]
        terms = np.where(np.isnan(corners), 0.0, corners).max(axis=(0, 1))
        is_open = np.isinf(terms)
        terms[is_open] = 0.0
        others = (offsets + np.bincount(rows, terms, len(offsets)))[rows] - terms
        is_usable = is_exact & (np.bincount(rows, is_open, len(offsets))[rows] == is_open)
        limits, before = -(others + _MARGIN) / most, np.append(lower, upper)
        np.maximum.at(lower, columns[is_usable & (most > 0)], limits[is_usable & (most > 0)])
        np.minimum.at(upper, columns[is_usable & (most < 0)], limits[is_usable & (most < 0)])
        if (lower > upper).any() or not (np.abs(np.append(lower, upper) - before) > _SETTLED).any():
            break
    return lower, upper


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
