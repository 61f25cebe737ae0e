"""The edits that get a bit, and their costs in the QUBO.

An edit adds a direction e to the coordinates. With the model's gradient g and Hessian H at the
centre, the edit alone costs g · e + ½ eᵀ H e, and a pair adds the cross term e₁ᵀ H e₂.
"""

import numpy as np
from scipy import sparse

from quscp_dsl.core.arrays import Array, Indices
from quscp_dsl.engine.discrete.encodings.neighbourhood import Neighbourhood
from quscp_dsl.engine.discrete.model.forecast import affordable, forecast
from quscp_dsl.engine.discrete.model.quadratic import log_uniform
from quscp_dsl.engine.discrete.rules.logic import HOLDS
from quscp_dsl.engine.discrete.settings import ENCODING, FORECAST


def chosen_edits(
    around: Neighbourhood, origin: Array, directions: sparse.csr_array, count: int
) -> tuple[Indices, float, Array, Array]:
    """At most `count` of the edits, and the constant, gradient and Hessian over their bits."""
    order = _by_promise(around, origin, directions)
    most = min(affordable(around.model.expansion) - 1, FORECAST.most_edits)
    if len(order) > count and around.random.random() < ENCODING.by_pairs and not around.closely:
        order = _with_partners(around, origin, directions, order, count)
    if not around.closely or most < min(count, len(order)) // 3 + 1:
        kept = np.sort(order[:count])
        return kept, *around.along(origin, directions[kept])
    # The model's ranking is as doubtful as its costs, so half of the edits are drawn at random.
    order = np.append(order[: most // 2], around.random.permutation(order[most // 2 :]))[:most]
    schedules = np.vstack([origin, origin + directions[order].toarray()])
    constant, *costs = forecast(around.model, schedules, closely=True).costs
    changes = np.array(costs) - constant
    best = np.sort(np.argsort(changes)[:count])
    kept, changes = order[best], changes[best]
    # The Hessian is rescaled to the forecast gains, so that two similar edits do not gain twice.
    hessian = around.along(origin, directions[kept])[2]
    old = np.maximum(hessian.diagonal(), 1e-9 * around.model.gap)
    new = np.maximum(-2 * changes, np.minimum(old, 2 * np.abs(changes) + around.model.gap))
    hessian = hessian * np.sqrt(np.outer(new / old, new / old))
    # A pair's effect on the limits is not forecast, so a price on pairs keeps the edits few.
    price = max(-changes.min(), 0.0) * log_uniform(around.random, *ENCODING.pair_prices)
    hessian += price * (1 - np.eye(len(kept)))
    return kept, float(constant), changes - hessian.diagonal() / 2, hessian


def _by_promise(around: Neighbourhood, origin: Array, directions: sparse.csr_array) -> Indices:
    """The edits in order: those that repair a broken constraint, then those that cost least alone.

    An edit with little curvature is preferred, since it combines well with others.
    """
    model, logic, random = around.model, around.logic, around.random
    own = directions[:, model.expansion.open]
    curvatures = np.abs(own.multiply(own @ model.hessian).sum(axis=1))
    alone = own @ (model.gradient + model.hessian @ model.change(origin)) + curvatures / 2
    scores = np.where(alone < 0, curvatures / 4, alone + random.random() * curvatures / 2)
    is_repair = np.zeros(len(scores), dtype=bool)
    for rows, slopes in (
        (logic.offsets + logic.matrix @ origin, (directions @ logic.matrix.T).toarray()),
        (model.limits + model.slopes @ model.change(origin), own @ model.slopes.T),
    ):
        steps = np.abs(slopes).max(axis=0) + HOLDS
        before, after = ((-it / steps).clip(min=0).sum(axis=-1) for it in (rows, rows + slopes))
        is_repair |= after < before - ENCODING.least_repair
        scores += around.height * random.random() * np.minimum(4 * (after - before), 2).clip(min=0)
    is_repair &= random.random(len(scores)) * is_repair.sum() < ENCODING.edit_bits * 0.7
    return np.lexsort(
        (scores * np.exp(random.normal(0, ENCODING.selection_noise, len(scores))), ~is_repair)
    )


def _with_partners(
    around: Neighbourhood, origin: Array, directions: sparse.csr_array, order: Indices, count: int
) -> Indices:
    """`order`, after some edits that promise little alone, but cancel each other's curvature."""
    pool = order[: ENCODING.most_partners]
    _, gradient, hessian = around.along(origin, directions[pool])
    alone, changed = (
        gradient + hessian.diagonal() / 2,
        abs(directions[pool][:, : around.decisions.counts.start]),
    )
    together = np.where(
        (changed @ changed.T).toarray() > 0, np.inf, alone + alone[:, None] + hessian
    )
    together[hessian >= 0] = np.inf
    best = np.argsort(together.min(axis=1))[:count]
    best = best[np.argsort(np.arange(len(best)) * around.random.random(len(best)))]
    pairs = np.column_stack([best, together[best].argmin(axis=1)]).ravel()
    first = list(dict.fromkeys(pool[pairs]))[: int(ENCODING.paired * count)]
    return np.array(list(dict.fromkeys([*first, *order])))
