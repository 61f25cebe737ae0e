"""Shooting on the averaged dynamics: the first costates and the span that meet the end conditions.

The residuals are the model's end rows, the length of the first costates less 1, and transversality:
the last costates must be a combination of the gradients of the cost and of those rows. Free
variables that the cost does not use are held, and path limits on the states are left out.
"""

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.transcription.formulation import Formulation
from quscp_dsl.transcription.orbits.averaging import ANGLES, Averaged
from quscp_dsl.transcription.orbits.conditions import pattern_of
from quscp_dsl.transcription.orbits.settings import AVERAGING
from quscp_dsl.transcription.rows import block_starts


def averaged_optimum(
    form: Formulation, longitude: int, node: Array, sizes: Array
) -> tuple[Averaged, Array] | None:
    """The averaged dynamics and their (steps + 1, 2, slow) extremal, or None if none is found.

    `node` holds the inputs of the first node, with first values for the frees.
    """
    found, unknowns, mean = None, None, node
    for stage in AVERAGING.stages:
        shooting = _Shooting(form, Averaged(form, longitude, node, sizes, stage), mean)
        if not len(shooting.rows):
            return None
        unknowns, miss = shooting.solved(
            shooting.first_unknowns() if unknowns is None else unknowns
        )
        if miss < AVERAGING.usable:
            found = shooting.averaged, shooting.flown(unknowns[:, None])[..., 0]
            mean = _mean_elements(found[0], found[1][0], node, node[longitude])
    return found


def _mean_elements(averaged: Averaged, first: Array, node: Array, angle: float) -> Array:
    """The first node with mean elements. Over many turns, their small offset shifts the phase."""
    ripples, mean = averaged.ripples(first[..., None], np.zeros(1))[..., 0], node.copy()
    for place, size, ripple in zip(averaged.slow, averaged.sizes, ripples, strict=False):
        mean[place] -= size * np.interp(angle % (2 * np.pi), ANGLES[:, 0], ripple)
    return mean


class _Shooting:
    """The unknowns are the first costates of the states and integrals, then the moving frees."""

    def __init__(self, form: Formulation, averaged: Averaged, node: Array) -> None:
        self._form, self.averaged, width = form, averaged, form.program.width
        self._first = node[averaged.slow] / averaged.sizes
        self._inputs = np.concatenate([node[:width], node])
        self._columns = width + averaged.slow  # of the last node and the frees, among those inputs
        self._flowing = form.program.flowing - 1
        used = pattern_of(form.ends, len(self._inputs))[:, self._columns]
        self._moving = self._flowing + np.flatnonzero(used[0, self._flowing :])
        self._held = np.setdiff1d(np.arange(self._flowing, len(self._first)), self._moving)
        values = form.ends.value(self._inputs)
        self.rows = np.array(
            [
                row + 1
                for row, block in block_starts(form.program.end_blocks)
                if used[row + 1, : self._flowing].any()
                and (block.cone == "zero" or (block.cone == "positive" and values[row + 1] < 0))
            ],
            dtype=np.intp,
        )

    def first_unknowns(self) -> Array:
        """Costates that steer straight for the target, with the best of many spans, or else of
        many prices on the cost.
        """
        misses, gradients = self._at_end(self._first[:, None])
        aim, price = (
            it[: self._flowing, None] for it in (misses[:, 0] @ gradients[0, 1:], gradients[0, 0])
        )
        factors = 2.0 ** np.arange(*AVERAGING.octaves, 0.5)
        frees = self._first[self._moving, None] * factors
        costates = aim / (np.linalg.norm(aim) + 1e-300) + price * factors * (not len(frees))
        trials = np.vstack([costates / np.linalg.norm(costates, axis=0), frees])
        return trials[:, _squares(self._residuals(trials)[: len(self.rows)]).argmin()]

    def flown(self, unknowns: Array) -> Array:
        first = np.zeros((2, len(self._first), unknowns.shape[1]))
        first[0] = self._first[:, None]
        first[1, : self._flowing], first[0, self._moving] = np.split(unknowns, [self._flowing])
        return self.averaged.flown(first)

    def solved(self, unknowns: Array) -> tuple[Array, float]:
        """Levenberg-Marquardt from `unknowns`. Returns the best, and their largest end row."""
        sizes = np.append(np.ones(self._flowing), np.abs(unknowns[self._flowing :]))[:, None]
        moves = AVERAGING.difference * sizes * np.eye(len(unknowns))
        residuals, damping = self._residuals(unknowns[:, None])[:, 0], 1e-2
        for _ in range(AVERAGING.evaluations):
            if not np.abs(residuals).max() > AVERAGING.tolerance:
                break
            slopes = self._residuals(unknowns[:, None] + moves) - residuals[:, None]
            slopes = np.nan_to_num(slopes / AVERAGING.difference, posinf=0.0, neginf=0.0)
            dampings = damping * np.array([0.01, 0.3, 10.0, 300.0])
            left, values, right = np.linalg.svd(slopes, full_matrices=False)
            steps = right.T @ (
                (values * (residuals @ left))[:, None] / (values[:, None] ** 2 + dampings)
            )
            trials = unknowns[:, None] - sizes * steps / np.maximum(
                2 * np.abs(steps).max(axis=0), 1.0
            )
            outcomes = self._residuals(trials)
            squares = _squares(outcomes)
            best, before = squares.argmin(), residuals @ residuals
            if squares[best] < before:
                unknowns, residuals = trials[:, best], outcomes[:, best]
            if not squares[best] < AVERAGING.least_fall * before:
                break
            damping = max(dampings[best], 1e-6)
        return unknowns, float(np.nan_to_num(np.abs(residuals[: len(self.rows)]).max(), nan=np.inf))

    def _residuals(self, unknowns: Array) -> Array:
        slow, costates = self.flown(unknowns)[-1]
        misses, gradients = self._at_end(slow)
        gradients[:, :, self._held] = costates[self._held] = 0.0
        spanned = (np.linalg.pinv(gradients, 1e-6) @ gradients @ costates.T[:, :, None])[:, :, 0].T
        length = np.linalg.norm(unknowns[: self._flowing], axis=0)
        return np.vstack([misses, length - 1, AVERAGING.transversality * (costates - spanned)])

    def _at_end(self, slow: Array) -> tuple[Array, Array]:
        """(rows, cases) the misses, and (cases, 1 + rows, slow) the gradients of the cost and the
        rows. Each is divided by the length of its gradient.
        """
        sizes, outputs = self.averaged.sizes, np.append(0, self.rows)
        inputs = np.repeat(self._inputs[:, None], slow.shape[1], axis=1)
        inputs[self._columns] = slow * sizes[:, None]
        gradients = self._form.ends.dense_jacobian(inputs)[:, outputs][:, :, self._columns] * sizes
        lengths = np.linalg.norm(gradients, axis=2, keepdims=True) + 1e-300
        misses = self._form.ends.value(inputs)[self.rows] / lengths[:, 1:, 0].T
        return misses, np.nan_to_num(gradients / lengths, posinf=0.0, neginf=0.0)


def _squares(residuals: Array) -> Array:
    return np.nan_to_num((residuals**2).sum(axis=0), nan=np.inf)
