"""The box that a QUBO encodes, and the penalty weights that go with its grid.

A point of the grid can meet the rows only to within δ, a few grid steps. The paper's rule sets the
weight ρ so that a residual of δ costs ζ times the objective's whole range Δw over the box: `ρ = ζ
Δw / δ²`. So the weights rise as the box shrinks.
"""

from dataclasses import dataclass

import numpy as np

from quscp_dsl.backends.qubo.form import Encoding
from quscp_dsl.backends.qubo.published.penalties import PenaltyProblem, Weights
from quscp_dsl.backends.qubo.published.settings import box_settings
from quscp_dsl.core.arrays import Array, Mask
from quscp_dsl.options import Options


def centred(centre: Array, widths: Array, lower: Array, upper: Array, bits: int) -> Encoding:
    """A grid of the given widths within the bounds, with `centre` on it, at the paper's index γ.

    Near a bound γ changes, and the grid stays whole steps from the centre.
    """
    last = 2**bits - 1
    step = np.minimum(widths, upper - lower) / last
    below, above = (np.floor(slack / step + 1e-9) for slack in (centre - lower, upper - centre))
    cramped = below + above < last  # both bounds are near: one step less of width always fits
    step = np.where(cramped, step * last / (last + 1), step)
    below, above = (np.floor(slack / step + 1e-9) for slack in (centre - lower, upper - centre))
    index = np.minimum(np.maximum(last // 2, last - above), below)
    return Encoding(centre - index * step, step, bits)


@dataclass(frozen=True)
class Box:
    """One call's grid over the variables of `problem`, with its tolerance and weights."""

    problem: PenaltyProblem
    encoding: Encoding
    tolerance: float  # the paper's δ, in row ranges: a larger residual makes a sample infeasible
    weights: Weights

    @classmethod
    def around(
        cls,
        centre: Array,
        share: float,
        trust: float,
        problem: PenaltyProblem,
        options: Options,
        bits: int,
    ) -> "Box":
        """A share of the first box, with ρ1 = ρ2 = ζ Δw / δ², and `trust` as ρ3."""
        tolerance = box_settings(options).feasible_steps * share / (2**bits - 1)
        penalty = options.penalty_margin * problem.objective_range(share) / tolerance**2
        widths = share * problem.first_widths
        # A wider range would hold only values of ν that cost more than any residual they remove.
        useful = share * np.sqrt(penalty / problem.virtual_weight)
        widths[problem.virtuals] = np.minimum(widths[problem.virtuals], useful)
        encoding = centred(centre, widths, problem.lower, problem.upper, bits)
        return cls(problem, encoding, tolerance, Weights(penalty, penalty, trust))

    def feasible(self, points: Array) -> Mask:
        """(...) for (..., size) points."""
        return np.asarray((np.abs(self.problem.residuals(points)) <= self.tolerance).all(axis=-1))

    def prefers(self, point: Array, other: Array) -> bool:
        """Has `point` the lower energy, or is it feasible with the lower objective?

        Between feasible points the row penalties are rounding noise, which can hide a real gain.
        """
        problem, both = self.problem, (point, other)
        own, others = (problem.objective(each, self.weights.trust) for each in both)
        if own < others and self.feasible(point):
            return True
        squares = [np.square(problem.residuals(each)).sum() for each in both]
        return bool(own - others < self.weights.dynamics * (squares[1] - squares[0]))

    def is_at_edge(self, point: Array) -> bool:
        """Is a variable of the step at an end of its grid, but not at its bound?"""
        problem, step = self.problem, self.encoding.step
        index = np.rint((point - self.encoding.lower) / step)
        low = (index == 0) & (point - step >= problem.lower)
        high = (index == 2**self.encoding.bits - 1) & (point + step <= problem.upper)
        return bool((low | high)[problem.steps].any())
