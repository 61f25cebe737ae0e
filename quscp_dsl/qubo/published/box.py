"""The box that a QUBO encodes, and the penalty weights that go with its grid."""

from dataclasses import dataclass

import numpy as np

from quscp_dsl.options import Options
from quscp_dsl.qubo.form import Encoding
from quscp_dsl.qubo.published.penalties import PenaltyProblem, Weights
from quscp_dsl.transcription.layout import Array, Mask


def centred(centre: Array, widths: Array, lower: Array, upper: Array, bits: int) -> Encoding:
    """A grid of the given widths within the bounds, with `centre` on it, at the paper's index γ.

    Near a bound γ changes, and the grid stays whole steps from the centre.
    """
    last = 2**bits - 1
    step = np.minimum(widths, upper - lower) / last
    below, above = (np.floor(room / step + 1e-9) for room in (centre - lower, upper - centre))
    cramped = below + above < last  # both bounds are near: one step less of width always fits
    step = np.where(cramped, step * last / (last + 1), step)
    below, above = (np.floor(room / step + 1e-9) for room in (centre - lower, upper - centre))
    index = np.minimum(np.maximum(last // 2, last - above), below)
    return Encoding(centre - index * step, step, bits)


@dataclass(frozen=True)
class Box:
    problem: PenaltyProblem
    encoding: Encoding
    tolerances: Array  # (rows,) the paper's δ: a larger residual makes a sample infeasible
    weights: Weights

    @classmethod
    def around(
        cls,
        centre: Array,
        width: float,
        trust: float,
        problem: PenaltyProblem,
        options: Options,
        bits: int,
    ) -> "Box":
        """With ρ1 and ρ2 from the penalty rule ρ = ζ Δw / δ², and `trust` as ρ3."""
        last = 2**bits - 1
        widths = np.full(problem.size, width)
        spans = np.minimum(widths, problem.upper - problem.lower)
        gain = options.penalty_margin * problem.objective_range(spans)
        # What one grid step of its strongest variable does to each row.
        jumps = abs(problem.matrix).multiply(spans / last).max(axis=1).toarray().ravel()
        dynamics, constraints = (
            options.feasible_steps * (jumps[rows].max(initial=0.0) or width / last)
            for rows in (problem.is_defect, ~problem.is_defect)
        )
        weights = Weights(gain / dynamics**2, gain / constraints**2, trust)
        # A wider range would hold only values of ν that cost more than any residual they remove.
        widths[problem.virtuals] *= min(1.0, np.sqrt(weights.dynamics / problem.virtual_weight))
        encoding = centred(centre, widths, problem.lower, problem.upper, bits)
        return cls(problem, encoding, np.where(problem.is_defect, dynamics, constraints), weights)

    def feasible(self, points: Array) -> Mask:
        """(reads,) for (reads, size) points."""
        residuals = points @ self.problem.matrix.T + self.problem.offset
        return np.asarray((np.abs(residuals) <= self.tolerances).all(axis=1))

    def is_at_edge(self, point: Array) -> bool:
        """Is a variable of the step at an end of its grid, with room beyond that end?"""
        problem, step = self.problem, self.encoding.step
        index = np.rint((point - self.encoding.lower) / step)
        low = (index == 0) & (point - step >= problem.lower)
        high = (index == 2**self.encoding.bits - 1) & (point + step <= problem.upper)
        return bool((low | high)[problem.steps].any())
