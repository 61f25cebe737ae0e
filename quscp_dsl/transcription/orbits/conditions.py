"""A model's constraints at many points at once: how far each is broken, and how to mend it."""

from collections.abc import Callable

import numpy as np

from quscp_dsl.compiler.compiled import Block
from quscp_dsl.core.arrays import Array, Indices, Mask
from quscp_dsl.kernels.function import Function
from quscp_dsl.transcription.rows import block_starts

_DAMPING = 1e-8  # on rows of unit length, so that dependent rows can be met together


def pattern_of(function: Function, inputs: int) -> Mask:
    """(outputs, inputs): which inputs each output uses."""
    used = np.zeros((function.kernel.outputs, inputs), dtype=bool)
    used[function.jacobian_rows, function.jacobian_columns] = True
    return used


class Conditions:
    """Some blocks of a function's rows, each as one number that is negative where it is broken.

    A cone's number is its head less the length of its tail. An equality is broken unless its
    number is zero. Inputs are (inputs, points).
    """

    def __init__(
        self,
        function: Function,
        blocks: tuple[Block, ...],
        skipped: int,
        sizes: Array,
        is_wanted: Callable[[Block, Mask], object],
    ) -> None:
        """The first `skipped` outputs are no rows. `sizes` are the scales of the inputs, and
        `is_wanted` is given each block with the inputs that it uses.
        """
        self._function, self._sizes = function, sizes
        used = pattern_of(function, len(sizes))
        self._blocks = [
            (block.cone, slice(start + skipped, start + skipped + block.size))
            for start, block in block_starts(blocks)
            if is_wanted(block, np.asarray(used[start + skipped :][: block.size].any(axis=0)))
        ]
        self._is_equality = np.array([cone == "zero" for cone, _ in self._blocks], dtype=bool)
        self._owners = np.full(function.kernel.outputs, -1)
        for number, (_, rows) in enumerate(self._blocks):
            self._owners[rows] = number

    def distances(self, inputs: Array, fraction: Array | float, columns: Indices) -> Array:
        """(points,) the sum, over the broken blocks, of the least scaled move of the inputs
        `columns` that would mend the linearised block.
        """
        misses, slopes = self._linearised(inputs, fraction, columns)
        lengths = np.linalg.norm(slopes, axis=2)
        return (np.abs(misses) / np.where(lengths > 0, lengths, np.inf)).sum(axis=1)

    def mended(
        self,
        inputs: Array,
        fraction: Array | float,
        columns: Indices,
        bounds: tuple[Array, Array],
        steps: int,
    ) -> Array:
        """The inputs after Gauss-Newton steps of least length in `columns`, within their bounds."""
        inputs, points = inputs.copy(), np.arange(inputs.shape[1])
        fractions = np.broadcast_to(fraction, points.shape)
        for _ in range(steps if self._blocks and len(columns) else 0):
            misses, slopes = self._linearised(inputs[:, points], fractions[points], columns)
            step = least_step(slopes * (misses != 0)[:, :, None], -misses)
            before = inputs[np.ix_(columns, points)]
            moved = (before.T + step * self._sizes[columns]).clip(*bounds).T
            inputs[np.ix_(columns, points)] = moved
            points = points[(moved != before).any(axis=0)]
            if not len(points):
                break
        return inputs

    def _linearised(
        self, inputs: Array, fraction: Array | float, columns: Indices
    ) -> tuple[Array, Array]:
        """(points, blocks) misses, which are 0 where a block holds, and their scaled slopes."""
        function, count = self._function, inputs.shape[1]
        values = function.value(inputs, fraction)
        numbers, factors = np.zeros((len(self._blocks), count)), np.ones_like(values)
        for number, (cone, rows) in enumerate(self._blocks):
            numbers[number] = values[rows.start]
            if cone == "norm":
                tail = values[rows][1:]
                size = np.linalg.norm(tail, axis=0) + 1e-300
                numbers[number] -= size
                factors[rows][1:] = -tail / size
        places = np.full(len(self._sizes), -1)
        places[columns] = np.arange(len(columns))
        entries, slopes = (
            function.jacobian(inputs, fraction),
            np.zeros((len(numbers), len(columns), count)),
        )
        owners, own = self._owners[function.jacobian_rows], places[function.jacobian_columns]
        for entry in np.flatnonzero((owners >= 0) & (own >= 0)):
            slopes[owners[entry], own[entry]] += (
                entries[entry] * factors[function.jacobian_rows[entry]]
            )
        misses = np.where(self._is_equality[:, None], numbers, np.minimum(numbers, 0.0))
        return misses.T, slopes.transpose(2, 0, 1) * self._sizes[columns]


def least_step(slopes: Array, wanted: Array) -> Array:
    """(points, columns): the shortest step with slopes @ step = wanted, cut to components of 1."""
    slopes = np.nan_to_num(slopes, posinf=0.0, neginf=0.0)
    norms = np.linalg.norm(slopes, axis=2)
    norms[norms == 0] = np.inf
    rows, wanted = slopes / norms[:, :, None], np.nan_to_num(wanted / norms, posinf=0, neginf=0)
    normal = rows @ rows.transpose(0, 2, 1) + _DAMPING * np.eye(rows.shape[1])
    step = (rows * np.linalg.solve(normal, wanted[:, :, None])).sum(axis=1)
    return step / np.maximum(1.0, np.abs(step).max(axis=1, keepdims=True))
