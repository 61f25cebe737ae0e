"""What the path constraints demand of the discrete variables, through the continuous ones.

`heat <= 100 * on` and `heat >= 5` together demand `100 * on >= 5`. Such rows are found at each node
by Fourier-Motzkin elimination (Schrijver, Theory of Linear and Integer Programming, section 12.2):
each row in which a continuous variable has a positive slope is added to each in which it has a
negative one, with weights that cancel it. The variables' ranges count as rows.

A row in which a discrete variable multiplies a continuous one, as `or` and `when` make them, is
affine only at a fixed value. The elimination is then made for each value, and rules out those for
which it ends in a negative constant.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from quscp_dsl.core.arrays import Array, Indices, Mask
from quscp_dsl.engine.discrete.decisions import Decisions, Track
from quscp_dsl.engine.discrete.linearity import affine_path_rows
from quscp_dsl.engine.discrete.settings import START
from quscp_dsl.transcription.derivatives import Derivatives, Linearisation

_CANCELLED = 1e-10  # a slope below this share of its row's largest is rounding error
_BROKEN = 1e-7  # a constant row below minus this cannot hold


@dataclass(frozen=True)
class Implied:
    """The row `offset + slopes @ point[variables] >= 0`, which follows from the rows `sources`."""

    offset: float
    slopes: Array
    variables: Indices
    sources: Indices


def implied_rows(decisions: Decisions, at: Linearisation) -> Iterator[Implied]:
    """Rows on discrete variables alone, from the path rows that are affine in all variables."""
    is_other = ~decisions.is_decided
    usable = affine_path_rows(decisions.problem, np.ones(len(is_other), dtype=bool))
    usable &= involves(at, is_other)
    if (usable & involves(at, ~is_other)).any():
        found = _eliminated(decisions, at, usable, decisions.is_decided)
        yield from (row for _, row in found if row.slopes.any())


def ruled_out(
    decisions: Decisions, at: Linearisation, track: Track
) -> Iterator[tuple[int, int, Indices]]:
    """Each (slot, value) of a control whose own rows cannot hold, and those rows."""
    problem, is_own = decisions.problem, decisions.variables_of(track)
    usable = affine_path_rows(problem, ~decisions.is_decided)
    usable &= ~involves(at, decisions.is_decided & ~is_own)
    is_product = ~affine_path_rows(problem, np.ones(len(is_own), dtype=bool)) & involves(at, is_own)
    if not (usable & is_product).any() or len(track.values) > START.most_values:
        return
    derivatives = Derivatives(problem)
    slot_at = {segment: slot for slot, segment in enumerate(track.segments.tolist())}
    for value in range(len(track.values)):
        point = decisions.with_value(at.evaluation.point, track, value)
        there = derivatives.linearise(problem.evaluate(point))
        for node, row in _eliminated(decisions, there, usable, is_own):
            if node in slot_at and row.offset + row.slopes @ point[row.variables] < -_BROKEN:
                yield slot_at[node], value, row.sources


def involves(at: Linearisation, variables: Mask) -> Mask:
    """(rows,) which can depend on any of these variables, though the slope be zero here."""
    pattern = at.rows.copy()
    pattern.data[:] = 1.0
    return pattern @ variables > 0


def _eliminated(
    decisions: Decisions, at: Linearisation, usable: Mask, is_kept: Mask
) -> Iterator[tuple[int, Implied]]:
    """Each node, with each combination of its `usable` rows that has only `is_kept` variables."""
    problem, point, layout = decisions.problem, at.evaluation.point, decisions.problem.layout
    rows = np.flatnonzero(usable)
    for node in np.unique(layout.row_nodes[rows]).tolist():
        own = rows[layout.row_nodes[rows] == node]
        sources = np.append(own, own[own < problem.cones.equalities])
        signs = np.where(np.arange(len(sources)) < len(own), 1.0, -1.0)
        block = at.rows[sources]
        variables = np.unique(block.indices)
        slopes = signs[:, None] * block[:, variables].toarray()
        offsets = signs * at.evaluation.rows[sources] - slopes @ point[variables]
        kept, others = variables[is_kept[variables]], variables[~is_kept[variables]]
        ranges = np.eye(len(variables))[~is_kept[variables]]
        slopes = np.vstack([slopes, ranges, -ranges])
        offsets = np.concatenate([offsets, -layout.lower[others], layout.upper[others]])
        finite = np.flatnonzero(np.isfinite(offsets))
        slopes, offsets = slopes[finite], offsets[finite]
        cancelled = np.ascontiguousarray(slopes[:, ~is_kept[variables]])
        for weights in _cancelling_weights(cancelled.tobytes(), cancelled.shape):
            used = finite[weights > 0]
            combined = weights @ slopes[:, is_kept[variables]]
            combined[np.abs(combined) < _CANCELLED] = 0.0
            row = Implied(weights @ offsets, combined, kept, sources[used[used < len(sources)]])
            yield node, row


@lru_cache(maxsize=64)
def _cancelling_weights(data: bytes, shape: tuple[int, int]) -> Array:
    """(combinations, rows) weights W >= 0 with W A = 0, for the matrix A of these bytes.

    Most nodes have the same slopes, hence the cache. Only the combinations of fewest rows are kept
    when there are too many, so the result may be incomplete, but it is never wrong.
    """
    slopes, weights = np.frombuffer(data).reshape(shape), np.eye(shape[0])
    for done in range(shape[1]):
        column = weights @ slopes[:, done]
        column[np.abs(column) <= _CANCELLED * (weights @ np.abs(slopes[:, done]))] = 0.0
        rising, falling = (weights[it] / abs(column[it, None]) for it in (column > 0, column < 0))
        sums = (rising[:, None] + falling).reshape(-1, shape[0])
        weights = np.vstack([weights[column == 0], sums / sums.sum(axis=1, keepdims=True)])
        sizes = np.count_nonzero(weights, axis=1)
        # Chernikov's rule: after k eliminations, a sum of over k + 1 rows is redundant.
        order = np.argsort(sizes, kind="stable")[: min(sum(sizes <= done + 2), START.most_implied)]
        weights = weights[order]
    return weights
