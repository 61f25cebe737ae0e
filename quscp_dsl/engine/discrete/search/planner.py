"""The centre, the model and the encoding of each call of the sampler.

The calls go through `_CYCLE`, unless the last call has left a trial to follow.

Unstable dynamics magnify the errors of a model, and make its QUBO too ill-conditioned to sample.
A direct call then becomes a sweep: a window of decisions is sampled while later ones stay relaxed,
its first part is kept and simulated, and the next window starts there.
"""

from dataclasses import dataclass

import numpy as np

from quscp_dsl.core.arrays import Mask
from quscp_dsl.engine.discrete.encodings.direct import encode_directly
from quscp_dsl.engine.discrete.encodings.edits import encode_edits
from quscp_dsl.engine.discrete.encodings.neighbourhood import Encoded, Neighbourhood
from quscp_dsl.engine.discrete.encodings.pairs import Limits, encode_pairs
from quscp_dsl.engine.discrete.model.expansion import Expansion
from quscp_dsl.engine.discrete.model.modeller import Modeller
from quscp_dsl.engine.discrete.model.quadratic import quadratic_model
from quscp_dsl.engine.discrete.rules.dwell import dwells_at
from quscp_dsl.engine.discrete.search.feedback import Feedback
from quscp_dsl.engine.discrete.search.pool import Pool
from quscp_dsl.engine.discrete.search.walk import Walk
from quscp_dsl.engine.discrete.settings import ENCODING, SEARCH
from quscp_dsl.engine.discrete.trials import Evaluator, Trial

# For each turn: whether its encoding is direct, and the point that its model is about.
_CYCLE = ((True, "relaxed"), (False, "best"), (False, "other"), (True, "best"), (False, "other"))


@dataclass(frozen=True)
class Call:
    """The schedules `around` the `centre`, as bits."""

    is_direct: bool
    centre: Trial
    around: Neighbourhood
    encoded: Encoded


class Planner:
    """`capacity` is the most bits that the sampler takes; None for no limit."""

    def __init__(
        self,
        modeller: Modeller,
        evaluator: Evaluator,
        pool: Pool,
        feedback: Feedback,
        capacity: int | None,
    ) -> None:
        self._modeller, self._evaluator, self._decisions = modeller, evaluator, evaluator.decisions
        self._pool, self._feedback = pool, feedback
        self._direct_bits = min(ENCODING.direct_bits, capacity or ENCODING.direct_bits)
        self._edit_bits = min(ENCODING.edit_bits, capacity or ENCODING.edit_bits)

    def plan(self, turn: int, following: Trial | None, random: np.random.Generator) -> Call | None:
        """The call about the trial `following`, or else this turn's. None if it has no bit."""
        pool, modeller = self._pool, self._modeller
        is_direct, about = (False, "following") if following else _CYCLE[turn % len(_CYCLE)]
        centre = following or (pool.least_explored(random) if about == "other" else pool.best)
        if modeller.is_unstable and (is_direct or centre.reached):
            if not following:
                latest = (
                    0 if about == "relaxed" or centre.reached else self._decisions.problem.segments
                )
                node = int(random.random() * SEARCH.latest_sweep * latest)
                centre = self._evaluator.up_to(centre.schedule, node)
            is_direct = True
            expansion, window = modeller.ahead(centre.point, centre.reached, self._direct_bits // 2)
        else:
            own = None if self._evaluator.is_flat else centre.multipliers
            # For a large change, the relaxed solution's active limits are the better guide.
            is_relaxed = self._evaluator.continuous.any() and random.random() < SEARCH.about_relaxed
            is_relaxed = bool(is_relaxed or about == "relaxed" or centre.reached)
            expansion, window = modeller.about(
                centre.point, own, centre.schedule, is_relaxed, random
            )
        if expansion is None:
            return None
        around = self._neighbourhood(centre, expansion, window, is_direct, random)
        encoded = encode_directly(around, self._direct_bits) if is_direct else None
        others = [trial.schedule for trial in pool.trials]
        encoded = encoded or encode_edits(around, others, self._edit_bits)
        encoded = encoded or encode_directly(around, self._direct_bits)
        return Call(is_direct, centre, around, encoded) if encoded else None

    def plan_walk(
        self, centre: Trial, walk: Walk, random: np.random.Generator
    ) -> tuple[Call, Limits] | None:
        """A call for one or two edits of the walk's `centre`. None if there is no bit."""
        expansion, window = self._modeller.about(centre.point, None, centre.schedule, False, random)
        if expansion is None:
            return None
        around = self._neighbourhood(centre, expansion, window, False, random, may_aim=False)
        limits, others = Limits.of(around), [trial.schedule for trial in self._pool.trials]
        encoded = encode_pairs(
            around, others, limits, walk.prices(around, limits), self._direct_bits
        )
        return (Call(False, centre, around, encoded), limits) if encoded else None

    def _neighbourhood(
        self,
        centre: Trial,
        expansion: Expansion,
        window: Mask,
        is_direct: bool,
        random: np.random.Generator,
        may_aim: bool = True,
    ) -> Neighbourhood:
        decisions, pool, feedback = self._decisions, self._pool, self._feedback
        aims = may_aim and (is_direct or random.random() < SEARCH.aiming)
        gap = np.inf if pool.is_level else pool.gap
        model = quadratic_model(expansion, gap, random, aims, feedback.caution(is_direct))
        if self._evaluator.is_flat:
            # The schedule alone decides the cost, so the model aims at a cost within the gap.
            cost = pool.relaxed + random.uniform(*SEARCH.aimed_costs) * model.gap
            model = model.near_cost(cost, random.random() / model.gap)
        above = model.values(decisions.coordinates(centre.schedule[None]))[0] - pool.relaxed
        highest = model.gap * (1.0 if expansion.is_partial else SEARCH.highest)
        is_hard = bool(centre.violation) or random.random() < SEARCH.closely
        return Neighbourhood(
            decisions=decisions,
            logic=self._modeller.logic,
            dwells=dwells_at(decisions, centre.point),
            model=model,
            centre=centre.schedule,
            open=window,
            unsettled=self._modeller.unsettled(centre.schedule),
            height=float(np.clip(above, model.gap, highest)),
            stiffness=feedback.stiffness(is_direct),
            noise=feedback.noise(is_direct) * random.random(),
            closely=self._evaluator.is_steered and is_hard,
            random=random,
        )
