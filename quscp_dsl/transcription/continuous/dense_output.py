"""An integrated trajectory as a polynomial on each step, and pieces of those steps."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from quscp_dsl.core.arrays import Array, Indices, Mask
from quscp_dsl.kernels.intervals import Affine


@dataclass(frozen=True)
class Pieces:
    """Stretches of time, each within one step. `middles` and `halves` are shares of that step."""

    steps: Indices
    middles: Array
    halves: Array

    def __len__(self) -> int:
        return len(self.steps)

    def __getitem__(self, chosen: Mask | slice) -> "Pieces":
        return Pieces(self.steps[chosen], self.middles[chosen], self.halves[chosen])

    def split(self, counts: Indices | int) -> "Pieces":
        """Each piece cut into this many equal parts."""
        counts = np.broadcast_to(counts, len(self))
        parent = np.repeat(np.arange(len(self)), counts)
        place = np.arange(len(parent)) - (np.cumsum(counts) - counts)[parent]
        halves = (self.halves / counts)[parent]
        starts = (self.middles - self.halves)[parent]
        return Pieces(self.steps[parent], starts + (2 * place + 1) * halves, halves)


@dataclass(frozen=True)
class DenseOutput:
    """The inputs of the model's own kernels at any time. Steps are in order of time.

    Each segment starts from its own node, and its running integrals from zero.
    """

    segments: Indices  # (steps,)
    begins: Array  # (steps,) fractions of the span
    lengths: Array  # (steps,)
    flowing: Array  # (5, states + integrals, steps): coefficients by power of the step's share
    others: Array  # (2, inputs, steps): the same for all inputs, of which states are not used
    states: int
    margin: float  # how far inside the span its ends are evaluated

    @property
    def starts(self) -> Array:
        """(segments, flowing): where each segment starts."""
        return self.flowing[0][:, np.append(True, self.segments[1:] > self.segments[:-1])].T

    @property
    def ends(self) -> Array:
        """(segments, flowing): where each segment ends."""
        is_last = np.append(self.segments[1:] > self.segments[:-1], True)
        return self.flowing[:, :, is_last].sum(axis=0).T

    def pieces(self, longest: float = 1.0) -> Pieces:
        """The whole span, in pieces of at most this fraction of it."""
        halves = np.full(len(self.begins), 0.5)
        counts = np.maximum(np.ceil(self.lengths / longest - 1e-6), 1).astype(np.intp)
        return Pieces(np.arange(len(halves)), halves, halves).split(counts)

    def moments(self, fractions: Array) -> Pieces:
        """Pieces of no length, at these fractions of the span."""
        steps = np.maximum(np.searchsorted(self.begins, fractions, side="right") - 1, 0)
        shares = (fractions - self.begins[steps]) / self.lengths[steps]
        return Pieces(steps, shares, np.zeros(len(steps)))

    def fractions(self, pieces: Pieces) -> Array:
        """Of the span, at the middle of each piece."""
        middles = self.begins[pieces.steps] + pieces.middles * self.lengths[pieces.steps]
        return middles.clip(self.margin, 1 - self.margin)

    def widths(self, pieces: Pieces) -> Array:
        """Each piece's share of the span."""
        return 2 * pieces.halves * self.lengths[pieces.steps]

    def inputs(self, pieces: Pieces) -> Array:
        """(inputs, pieces) at the middle of each piece."""
        first, change = self.others[:, :, pieces.steps]
        inputs = first + pieces.middles * change
        inputs[: self.states] = self._taylor(pieces, 1)[0, : self.states]
        return inputs

    def rates(self, pieces: Pieces) -> Array:
        """(flowing, pieces): the polynomials' slopes, per unit of the span's fraction."""
        return self._taylor(pieces, 2)[1] / self.lengths[pieces.steps]

    def enclosed(self, pieces: Pieces, tangent: bool = False) -> tuple[list[Any], Affine]:
        """The inputs and the fraction over each piece, as affine forms where they move.

        With `tangent`, states follow their tangents at the middle, and so have no remainder.
        """
        halves, terms = pieces.halves, self._taylor(pieces, 2 if tangent else 4)[:, : self.states]
        radii = np.zeros(self.states)
        if not tangent:
            second, third, fourth = np.abs(terms[2:])
            radii = halves**2 * (second + halves * (third + halves * fourth))
        inputs: list[Any] = [
            Affine(*parts) for parts in zip(terms[0], terms[1] * halves, radii, strict=True)
        ]
        others = self.others[:, self.states :].swapaxes(0, 1)
        for (first, change), moves in zip(others, self._moves[self.states :], strict=True):
            if moves:
                own = change[pieces.steps]
                inputs.append(Affine(first[pieces.steps] + pieces.middles * own, own * halves, 0.0))
            else:
                inputs.append(first[0])
        return inputs, Affine(self.fractions(pieces), self.widths(pieces) / 2, 0.0)

    @cached_property
    def _moves(self) -> Mask:
        return self.others[1].any(axis=1) | (np.ptp(self.others[0], axis=1) > 0)

    def _taylor(self, pieces: Pieces, exact: int) -> Array:
        """The polynomials about each piece's middle, by Horner's rule; right in `exact` terms."""
        terms = self.flowing[:, :, pieces.steps]
        for done in range(exact):
            for power in range(3, done - 1, -1):
                terms[power] += pieces.middles * terms[power + 1]
        return terms
