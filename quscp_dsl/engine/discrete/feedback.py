"""What the samples of earlier calls say of how to weight the next.

Samplers differ, and none is told more than the QUBO. So if one breaks the rules, their weights
rise, and if it repeats itself, the model is perturbed. Each encoding has its own two figures.
"""

import numpy as np

from quscp_dsl.engine.discrete.settings import ENCODING, SEARCH

_STIFFNESSES = 1.0, 1e4


class Feedback:
    def __init__(self) -> None:
        # The first direct QUBO has weights at which no broken rule can pay.
        self._stiffness = np.array([1.0, 1.1 / ENCODING.rule_weights[0]])
        self._noise = np.zeros(2)

    @property
    def may_stiffen(self) -> bool:
        return self.stiffness(is_direct=True) < _STIFFNESSES[1]

    def stiffness(self, is_direct: bool) -> float:
        """The factor on the rules' weights."""
        return float(self._stiffness[int(is_direct)])

    def noise(self, is_direct: bool) -> float:
        """The most by which the model is perturbed, in gaps."""
        return float(self._noise[int(is_direct)])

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
        return [self._stiffness.tolist(), self._noise.tolist()]

    def restore(self, saved: list[list[float]]) -> None:
        """Raises `ValueError` if it does not fit."""
        stiffness, noise = np.nan_to_num(np.array(saved, dtype=float).reshape(2, 2))
        self._stiffness, self._noise = (
            stiffness.clip(*_STIFFNESSES),
            noise.clip(0, SEARCH.noises[1]),
        )
