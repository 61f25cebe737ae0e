"""Weights of the next call's QUBO that adapt to the samples of earlier calls.

Samplers differ, and none is told more than the QUBO. So three figures adapt to the samples:

- The *stiffness* multiplies the rules' weights. It rises if few samples obey the rules.
- The *noise* perturbs the model. It rises if the sampler repeats schedules that are known.
- The *caution* penalises large changes of the states. It rises if the model promises far more
  than the samples give.
"""

import numpy as np

from quscp_dsl.engine.discrete.decisions import Decisions
from quscp_dsl.engine.discrete.model.quadratic import Quadratic
from quscp_dsl.engine.discrete.settings import ENCODING, SEARCH
from quscp_dsl.engine.discrete.trials import Trial

_STIFFNESSES = 1.0, 30.0


class Feedback:
    """The three figures, kept apart for the direct encoding (`is_direct`) and that of edits."""

    def __init__(self) -> None:
        # The first direct QUBO has weights at which no broken rule can pay.
        self._stiffness = np.array([1.0, 1.1 / ENCODING.rule_weights[0]])
        self._noise, self._caution = np.zeros((2, 2))

    @property
    def may_stiffen(self) -> bool:
        return self.stiffness(is_direct=True) < _STIFFNESSES[1]

    def stiffness(self, is_direct: bool) -> float:
        """The factor on the rules' weights."""
        return float(self._stiffness[int(is_direct)])

    def noise(self, is_direct: bool) -> float:
        """The most by which the model is perturbed, in gaps."""
        return float(self._noise[int(is_direct)])

    def caution(self, is_direct: bool) -> float:
        """The weight on the mean square of the states' changes."""
        return float(self._caution[int(is_direct)])

    def note_trials(
        self, is_direct: bool, model: Quadratic, decisions: Decisions, trials: list[Trial]
    ) -> None:
        """Adapt the caution to the error of `model` in the costs of these trials."""
        own, gap, expansion = int(is_direct), model.gap, model.expansion
        coordinates = decisions.coordinates(np.array([trial.schedule for trial in trials]))
        errors = np.array([trial.cost for trial in trials]) - model.values(coordinates)
        if not (len(expansion.states) and np.isfinite(errors).all()):
            return
        changes = ((expansion.moves[expansion.states] @ model.followed(coordinates).T) ** 2).mean(0)
        if np.median(errors) > SEARCH.misjudged * gap:
            self._caution[own] += np.median(errors / np.maximum(changes, 1e-12))
        else:
            self._caution[own] *= SEARCH.bolder

    def note(self, is_direct: bool, reads: int, legal: int, new: int) -> None:
        """A call gave `legal` samples that obey the rules, and `new` distinct ones among those."""
        own, (least, most) = int(is_direct), SEARCH.noises
        if legal < SEARCH.few_legal * reads:
            self._stiffness[own] *= SEARCH.stiffer
        else:
            self._stiffness[own] /= SEARCH.stiffer**0.5 if legal == reads else 1.0
            is_stale = new < SEARCH.few_new * min(legal, SEARCH.simulated)
            self._noise[own] = np.clip(self._noise[own] * (4 if is_stale else 0.7), least, most)
        self._stiffness = self._stiffness.clip(*_STIFFNESSES)

    def snapshot(self) -> list[list[float]]:
        return [self._stiffness.tolist(), self._noise.tolist(), self._caution.tolist()]

    def restore(self, saved: list[list[float]]) -> None:
        """Raises `ValueError` if it does not fit."""
        stiffness, noise, caution = np.nan_to_num(np.array(saved, dtype=float).reshape(3, 2))
        self._caution = caution.clip(min=0)
        self._stiffness, self._noise = (
            stiffness.clip(*_STIFFNESSES),
            noise.clip(0, SEARCH.noises[1]),
        )
