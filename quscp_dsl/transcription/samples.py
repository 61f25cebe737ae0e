"""Sums of terms at given times, as accurate as the dynamics and on any grid.

Each distinct time is reached by an integration of its own, from the node before it. All of these
legs advance together, as the segments do. A term is added to its sum's running total over the
segment that it lies in, so it depends on that segment's variables alone, and the problem keeps the
structure that it has with integrals.
"""

from dataclasses import dataclass

import numpy as np

from quscp_dsl.core.arrays import Array, Indices
from quscp_dsl.integrators.propagator import Propagation, Propagator
from quscp_dsl.integrators.sensitivity import Sensitivity
from quscp_dsl.kernels.function import Function
from quscp_dsl.transcription.formulation import Formulation
from quscp_dsl.transcription.trajectory import Values


@dataclass(frozen=True)
class Legs:
    """The integrations from a node to each sample's time."""

    propagation: Propagation
    inputs: Array  # (node and local frees, legs), where each leg ends


@dataclass(frozen=True)
class _Sum:
    """One sum of samples."""

    place: int  # in a node
    terms: Function
    cells: Array
    legs: Indices  # of each row
    places: Array  # of each row, on the grid

    def inputs(self, legs: Legs) -> Array:
        return np.vstack([legs.inputs[:, self.legs], self.cells])


class SampleSums:
    """The sums of a program on a grid."""

    def __init__(
        self, form: Formulation, mesh: Array, propagator: Propagator, frees: Array
    ) -> None:
        """`frees` place the samples if the formulation belongs to no grid."""
        self._program, self._mesh, self.propagator = form.program, mesh, propagator
        places, self._local_frees = form.sample_places(frees), form.local_frees
        distinct, legs = np.unique(np.concatenate(places), return_inverse=True)
        self.segments = np.searchsorted(mesh[1:-1], distinct, side="right")
        self._lengths = distinct - mesh[self.segments]
        self._weights = form.holds.weights(self._lengths / np.diff(mesh)[self.segments])
        by_sum = np.split(legs, np.cumsum([len(each) for each in places])[:-1])
        self.sums = [
            _Sum(form.program.sums.start + number, terms, sample.cells, own, distinct[own])
            for number, ((sample, terms), own) in enumerate(zip(form.samples, by_sum, strict=True))
        ]

    def added_to(self, ends: Array, values: Values, most_steps: int) -> Legs:
        """Add each term to the (segments, flowing) `ends` of a propagation."""
        first, last = values.nodes[self.segments], values.nodes[self.segments + 1]
        controls = (first + 0.0)[:, self._program.flowing :]
        controls += self._weights * (last[:, self._program.flowing :] - controls)
        propagation = self.propagator.propagate(
            first, controls, values.frees, self._mesh[self.segments], self._lengths, most_steps
        )
        inputs = Values(np.hstack([propagation.ends, controls]), values.frees).at_nodes
        legs = Legs(propagation, self._local_frees.inputs(inputs, self._mesh[self.segments]))
        for each in self.sums:
            terms = each.terms.value(each.inputs(legs), each.places)[0]
            ends[:, each.place] += np.bincount(self.segments[each.legs], terms, len(ends))
        return legs

    def from_segments(self) -> Array:
        """(legs, w, w): the derivative of a leg's variables by those of its segment.

        Both are w = (first node, last controls, local frees). They differ only in that a leg's last
        controls are interpolated between the segment's first and last.
        """
        program = self._program
        own = program.flowing + np.arange(program.controls)
        chain = np.tile(
            np.eye(program.width + program.controls + self._local_frees.count),
            (len(self.segments), 1, 1),
        )
        chain[:, own + program.controls, own] = 1 - self._weights
        chain[:, own + program.controls, own + program.controls] = self._weights
        return chain


class SensitivityWithSums(Sensitivity):
    """The derivatives of a propagation whose ends have had the terms added."""

    def __init__(
        self, sums: SampleSums, propagation: Propagation, legs: Legs, controls: int, frees: int
    ) -> None:
        super().__init__(sums.propagator, propagation, controls, frees)
        self._sums, self._legs, self._chain = sums, legs, sums.from_segments()
        self._of_legs = Sensitivity(sums.propagator, legs.propagation, controls, frees)
        _, flowing, columns = self._of_legs.matrices.shape
        carried = np.eye(columns)[flowing + controls :]
        carried = np.broadcast_to(carried, (len(self._chain), *carried.shape))
        # (legs, inputs, w): of the inputs at each leg's end
        self._tangents = np.concatenate([self._of_legs.matrices, carried], axis=1) @ self._chain
        self._slopes = []
        for each in sums.sums:
            slopes = each.terms.dense_jacobian(each.inputs(legs), each.places)[
                :, 0, : len(legs.inputs)
            ]
            self._slopes.append(slopes)
            rows = np.einsum("ri,riw->rw", slopes, self._tangents[each.legs])
            np.add.at(self.matrices[:, each.place], sums.segments[each.legs], rows)

    def curvature(self, adjoints: Array) -> Array:
        """The flow's Hessians, plus each term's by the chain rule.

        A term g at the end e(w) of a leg has the Hessian e'ᵀ g'' e' + g' · e''.
        """
        sums, (count, size, _) = self._sums, self._tangents.shape
        pulled, local = np.zeros((count, size)), np.zeros((count, size, size))
        for each, slopes in zip(sums.sums, self._slopes, strict=True):
            weights = adjoints[sums.segments[each.legs], each.place]
            np.add.at(pulled, each.legs, weights[:, None] * slopes)
            hessians = each.terms.dense_hessian(each.inputs(self._legs), each.places, weights[None])
            np.add.at(local, each.legs, hessians[:, :size, :size])
        of_legs = self._of_legs.curvature(pulled[:, : adjoints.shape[1]])
        blocks = self._chain.swapaxes(1, 2) @ of_legs @ self._chain
        blocks += self._tangents.swapaxes(1, 2) @ local @ self._tangents
        total = super().curvature(adjoints)
        np.add.at(total, sums.segments, blocks)
        return total
