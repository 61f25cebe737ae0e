"""A bit for each of many edits, of which a sample takes one or two.

With limits that only the schedule moves, the merit of a change d is

    model(d) + Σ price[r] · max(0, -limit[r] - slope[r] · d).

No quadratic equals that for every set of edits, but one does for every set of at most two. The
penalty (Σ b - 1)(Σ b - 2) / 2 keeps the samples to such sets. Limits count in steps of the largest
effect that one decision has on them.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from quscp_dsl.core.arrays import Array, Indices
from quscp_dsl.core.binary import BinaryProblem, Rule
from quscp_dsl.engine.discrete.encodings.edits import clashes, decoder, edit_names, legal_edits
from quscp_dsl.engine.discrete.encodings.neighbourhood import Encoded, Neighbourhood
from quscp_dsl.engine.discrete.rules.logic import HOLDS
from quscp_dsl.engine.discrete.settings import ENCODING


@dataclass(frozen=True)
class Limits:
    """The logic and the expansion's inequalities, as `offsets + slopes @ coordinates >= 0`."""

    offsets: Array
    slopes: sparse.csr_array

    @classmethod
    def of(cls, around: Neighbourhood) -> "Limits":
        decisions, logic, expansion = around.decisions, around.logic, around.model.expansion
        own = np.zeros((len(expansion.limits), len(decisions.variables)))
        own[:, expansion.open] = expansion.slopes[:, : len(expansion.open)]
        own[expansion.is_equality | expansion.is_steered] = 0.0
        offsets = (expansion.limits - own @ expansion.coordinates) * own.any(axis=1)
        slopes = sparse.vstack([logic.matrix, sparse.csr_array(own)], format="csr")
        units = np.ones(len(decisions.variables))
        units[decisions.counts] = 1 / decisions.count_scales
        steps = abs(slopes @ sparse.diags_array(units)).max(axis=1).toarray().ravel() + HOLDS
        scaled = sparse.csr_array(sparse.diags_array(1 / steps) @ slopes)
        return cls(np.append(logic.offsets, offsets) / steps, scaled)

    def violations(self, coordinates: Array) -> Array:
        """(schedules, rows) from (schedules, coordinates). The least that counts is a part step."""
        return _missed((self.slopes @ coordinates.T).T + self.offsets)


def encode_pairs(
    around: Neighbourhood, others: list[Indices], limits: Limits, prices: Array, most_bits: int
) -> Encoded | None:
    """None if the centre has no legal edit. An edit may take a stretch from one of `others`."""
    if not len(edits := legal_edits(around, others)):
        return None
    origin = around.decisions.coordinates(around.centre[None])[0]
    directions = sparse.csr_array(around.decisions.coordinates(edits) - origin)
    rows, changes = limits.offsets + limits.slopes @ origin, directions @ limits.slopes.T
    changes = changes.toarray()
    kept = _chosen(around, origin, directions, _missed(rows + changes) - _missed(rows), prices)
    kept = np.sort(kept[:most_bits])
    edits, changes, count = edits[kept], changes[kept], len(kept)
    constant, gradient, hessian = around.along(origin, directions[kept])

    none, one = float(_missed(rows) @ prices), _missed(rows + changes) @ prices
    at_risk = rows + 2 * changes.min(axis=0).clip(max=0) < -HOLDS
    own, own_prices = changes[:, at_risk], prices[at_risk]
    two = np.array([_missed(rows[at_risk] + it + own) @ own_prices for it in own])
    pairs = (two - one - one[:, None] + none) * ~np.eye(count, dtype=bool)
    overlap, breaks_dwell = clashes(around, edits)
    pairs[overlap | breaks_dwell] = 0.0

    # The weight is the most that a third edit can gain, or that a clashing pair can.
    together = (hessian + pairs) * ~np.eye(count, dtype=bool)
    alone = gradient + hessian.diagonal() / 2 + one - none
    weight = max(float((-alone - np.sort(together, axis=1)[:, :2].sum(axis=1)).max()), 0.0)
    weight += float(prices.mean())
    rules = (
        Rule("limits", 1.0, pairs, one - none, none),
        Rule("few_edits", weight, np.ones((count, count)), np.full(count, -1.5), 1.0),
        Rule("one_hot", weight, overlap.astype(float), np.zeros(count)),
        Rule("dwell", weight, breaks_dwell.astype(float), np.zeros(count)),
    )
    problem = BinaryProblem(edit_names(around, edits), hessian, gradient, constant, rules)
    return Encoded(problem, decoder(around.centre, edits))


def _chosen(
    around: Neighbourhood, origin: Array, directions: sparse.csr_array, misses: Array, prices: Array
) -> Indices:
    """The edits in order of promise, given (edits, rows) changes of the violations.

    A partner may mend what an edit breaks, so each edit's harm counts only by a random share.
    """
    model, own = around.model, directions[:, around.model.expansion.open]
    costs = own @ (model.gradient + model.hessian @ model.change(origin))
    shares = around.random.random(len(costs))
    scores = costs + misses.clip(max=0) @ prices + shares * (misses.clip(min=0) @ prices)
    return np.argsort(scores + around.random.normal(0, prices.min(), len(costs)))


def _missed(rows: Array) -> Array:
    """Any violation counts as at least a small share of a step, so that none is worth keeping."""
    return np.where(rows < -1e-7, ENCODING.least_miss - rows, 0.0)
