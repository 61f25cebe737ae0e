"""First and second derivatives of a propagation, by differentiating the steps that it took.

This is internal numerical differentiation: the step lengths are held fixed, so the derivatives are
exact for the discrete map. The tangents `T = ∂(inputs of a stage) / ∂w` are pushed forward through
each step, and give the first derivatives of the segment's end. For the Hessian of `λ · end`, the
adjoint λ is pulled back through the steps. That gives each stage a weight ω on its rates f, and

    Hessian = Σ over all stages of  h Tᵀ ∇²(ω · f) T.

`structure` says which columns of w can be carried together, and which can have second derivatives
(are *curved*).
"""

from functools import cached_property
from typing import Any

import numpy as np

from quscp_dsl.core.arrays import Array, Indices
from quscp_dsl.integrators.native.integrator import Records
from quscp_dsl.integrators.propagator import Propagation, Propagator
from quscp_dsl.integrators.structure import structure_of


class Sensitivity:
    """Exact derivatives of a propagation with respect to w = (first node, last controls, frees)."""

    def __init__(
        self, propagator: Propagator, propagation: Propagation, controls: int, frees: int
    ) -> None:
        self._propagator, self._propagation = propagator, propagation
        self._structure = structure_of(propagator.rates, controls)
        self._tape: list[tuple[Array, Array]] = []
        steps: Any = propagation.steps
        is_native = isinstance(steps, Records) and steps.integrator.differentiating
        self._records = steps if is_native else None
        if is_native:
            self._by_colour = steps.integrator.derivatives(steps, len(propagation.ends))
        else:
            self._by_colour = self._pushed_forward(controls, frees)

    @cached_property
    def matrices(self) -> Array:
        """(segments, flowing, w): the derivatives of each segment's end. A caller may add to them.

        The columns are the first node's flowing variables, its controls, the last node's controls,
        and the frees.
        """
        reach = self._structure.reach[: self._by_colour.shape[1]]
        matrices = self._by_colour.take(self._structure.colours, axis=2)
        np.copyto(matrices, 0.0, where=~reach)
        return matrices

    def entries(self, rows: Indices, columns: Indices) -> Array:
        """`matrices[:, rows, columns]`, without the cost of all the zeros of a large model."""
        if "matrices" in vars(self):
            return self.matrices[:, rows, columns]
        found = self._by_colour[:, rows, self._structure.colours[columns]]
        return np.where(self._structure.reach[rows, columns], found, 0.0)

    def curvature(self, adjoints: Array) -> Array:
        """(segments, w, w) Hessians of `adjoints · ends`."""
        return self.curvature_in(np.arange(len(self._structure.colours)), adjoints)

    def curvature_in(self, columns: Indices, adjoints: Array) -> Array:
        """These rows and columns of the flow's Hessians. They must include all that are curved."""
        curved, steps, count = self._structure.curved, self._records, len(adjoints)
        if not len(curved):
            return np.zeros((count, len(columns), len(columns)))
        if steps is not None:
            own = steps.integrator.derivatives(steps, count, adjoints)
        else:
            own = self._pulled_back(adjoints.copy())
        if len(curved) == len(columns):
            return own
        total, places = np.zeros((count, len(columns), len(columns))), columns.searchsorted(curved)
        total[:, places[:, None], places] = own
        return total

    def _pushed_forward(self, controls: int, frees: int) -> Array:
        """(segments, flowing, colours): the first derivatives, with one column for each colour.

        Each step's Jacobians and curved tangents are kept in `_tape`, for `_pulled_back`.
        """
        propagation, rates, structure = self._propagation, self._propagator.rates, self._structure
        (count, flowing), colours = propagation.ends.shape, structure.colours
        width, curved = flowing + controls, rates.curved_inputs
        held, constant = np.arange(flowing, width), np.arange(width, width + frees)
        by_colour = np.zeros((count, flowing, colours.max() + 1))
        by_colour[:, np.arange(flowing), colours[:flowing]] = 1.0
        for step in propagation.steps:
            stages = step.stages
            jacobians = rates.dense_jacobian(stages.inputs, stages.fractions, stages.length)
            tangents = np.zeros((*stages.shares.shape, width + frees, by_colour.shape[2]))
            weights = self._propagator.holds.weights(stages.shares)
            tangents[..., held, colours[held]] = 1.0 - weights
            tangents[..., held, colours[held + controls]] = weights
            tangents[..., constant, colours[constant + controls]] = 1.0
            by_colour[step.segments] = propagation.stepper.push_forward(
                jacobians, tangents, by_colour[step.segments]
            )
            bending = tangents[:, :, curved[:, None], colours[structure.curved]]
            self._tape.append((jacobians, bending * structure.reach[curved][:, structure.curved]))
        return by_colour

    def _pulled_back(self, adjoints: Array) -> Array:
        """The Hessians' curved rows and columns."""
        rates, columns = self._propagator.rates, len(self._structure.curved)
        total, curved = np.zeros((len(adjoints), columns, columns)), rates.curved_inputs
        rows = np.searchsorted(curved, rates.hessian_rows)
        others = np.searchsorted(curved, rates.hessian_columns)
        for step, (jacobians, tangents) in zip(
            reversed(list(self._propagation.steps)), reversed(self._tape), strict=True
        ):
            stages, chosen = step.stages, step.segments
            adjoints[chosen], weights = self._propagation.stepper.pull_back(
                jacobians, adjoints[chosen]
            )
            weights = weights.transpose(2, 0, 1) * stages.length
            entries = rates.hessian(stages.inputs, stages.fractions, weights).T
            local = np.zeros((*entries.shape[:2], len(curved), len(curved)))
            local[..., rows, others] = local[..., others, rows] = entries
            stacked = tangents.swapaxes(0, 1)
            bent = (local @ stacked).reshape(len(entries), -1, columns)
            total[chosen] += stacked.reshape(bent.shape).swapaxes(1, 2) @ bent
        return total
