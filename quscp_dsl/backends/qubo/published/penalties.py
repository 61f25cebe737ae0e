"""The paper's Problem 2: a subproblem whose rows and trust region have become penalties.

For the step d, the virtual controls ν and the slacks σ >= 0 and σ_R >= 0, the energy is

    gᵀ d + w |ν|² + ρ1 |defects - ν|² + ρ2 |other rows - σ|² + ρ3 (|W d|² + R² σ_R - R²).

Here g is the objective's gradient, w is `virtual_weight`, and `|W d| <= R` is the trust region.
Each row is linearised and divided by its range over the first box. Equalities have no slack.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from quscp_dsl.backends.qubo.form import PenaltyForm, PenaltyTerm
from quscp_dsl.core.arrays import Array, Indices
from quscp_dsl.core.cones import Cones
from quscp_dsl.core.layout import DEFECT
from quscp_dsl.core.subproblem import Subproblem
from quscp_dsl.core.trust_box import find_trust_box
from quscp_dsl.options import Options


@dataclass(frozen=True)
class Weights:
    """The penalty weights of the defects, of the other rows, and of the trust region."""

    dynamics: float  # the paper's ρ1
    constraints: float  # ρ2
    trust: float  # ρ3


class PenaltyProblem:
    """Over y = (step, virtual controls ν, slacks σ, the trust region's slack σ_R).

    The step leaves out pinned variables. Each row reads `matrix @ y + offset = 0`: a defect has
    a virtual control, an inequality has a slack, and a cone is an inequality on its tangent plane.
    Everything is divided by the objective's factor, so that the objective is the engine's own.
    """

    def __init__(self, subproblem: Subproblem, options: Options) -> None:
        assert subproblem.ball is not None
        self.subproblem = subproblem
        layout, cones, ball = subproblem.layout, subproblem.cones, subproblem.ball
        self.moving = np.flatnonzero(subproblem.lower < subproblem.upper)
        self.planes = tangent_planes(cones, subproblem.offsets)
        self.leaders = leaders = np.concatenate([np.arange(cones.linear), cones.heads])
        self.is_defect = layout.row_kinds[leaders] == DEFECT
        self.with_virtual = np.flatnonzero(
            self.is_defect & np.isfinite(subproblem.penalties[leaders])
        )
        self.with_slack = np.arange(cones.equalities, len(leaders))
        counts = len(self.moving), len(self.with_virtual), len(self.with_slack)
        first_virtual, first_slack, last = np.cumsum(counts).tolist()
        self.steps, self.virtuals = slice(first_virtual), slice(first_virtual, first_slack)
        self.slacks, self.size = slice(first_slack, last), last + 1

        self.slopes = sparse.csr_array((self.planes @ subproblem.rows)[:, self.moving])
        self.offset = self.planes @ subproblem.offsets
        absorbed = np.concatenate([self.with_virtual, self.with_slack])
        absorbing = -sparse.eye_array(len(leaders), format="csc")[:, absorbed]
        self.matrix = sparse.hstack(
            [self.slopes, absorbing, sparse.csr_array((len(leaders), 1))], format="csr"
        )
        self.lower, self.upper = np.zeros(self.size), np.full(self.size, np.inf)
        self.lower[self.steps] = subproblem.lower[self.moving]
        self.upper[self.steps] = subproblem.upper[self.moving]
        self.lower[self.virtuals] = -np.inf
        self.gradient = np.zeros(self.size)
        self.gradient[self.steps] = subproblem.gradient[self.moving]
        self.virtual_weight = options.defect_price**2 / options.penalty_cost_weight

        linear_model = layout, cones, subproblem.rows, subproblem.offsets
        trust_box = find_trust_box(*linear_model, ball.weights, ball.radius, options.first_box)
        self.trust_weights, self.radius = ball.weights[self.moving], trust_box.radius
        self._trust_box = trust_box
        self.row_ranges = trust_box.row_ranges[leaders]
        self.first_widths = np.concatenate(
            [trust_box.widths[self.moving], self.row_ranges[absorbed], [1.0]]
        )

    @property
    def names(self) -> tuple[str, ...]:
        """Such as "r[0]@3", "virtual r[0]@3" for the segment from node 3, and "slack#7@3"."""
        layout = self.subproblem.layout
        virtuals = (divmod(row, layout.defects) for row in self.leaders[self.with_virtual])
        slacks = ((row, layout.row_nodes[row]) for row in self.leaders[self.with_slack])
        return (
            *(layout.names[index] for index in self.moving),
            *(f"virtual {layout.node_names[state]}@{node}" for node, state in virtuals),
            *(f"row slack#{row}" + f"@{node}" * int(node >= 0) for row, node in slacks),
            "trust slack",
        )

    def reference(self) -> Array:
        """The y of no step, with the slacks that fit it best."""
        point = np.zeros(self.size)
        point[self.slacks] = np.maximum(self.offset[self.with_slack], 0.0)
        return point

    def full_step(self, point: Array) -> Array:
        """(n,) the subproblem's step."""
        step = np.zeros(len(self.subproblem.gradient))
        step[self.moving] = point[self.steps]
        return step

    def respects_trust_region(self, point: Array) -> bool:
        """The paper's δ_R <= 0."""
        return bool(np.linalg.norm(self.trust_weights * point[self.steps]) <= self.radius)

    def residuals(self, points: Array) -> Array:
        """(..., rows) for (..., size) points, in the rows' ranges."""
        return ((self.matrix @ points.T).T + self.offset) / self.row_ranges

    def objective(self, point: Array, trust: float) -> float:
        """The energy without the rows' penalties, up to a constant, with `trust` as ρ3."""
        virtuals, step = point[self.virtuals], self.trust_weights * point[self.steps]
        proximal = trust * (step @ step + self.radius**2 * point[-1])
        return float(self.gradient @ point + self.virtual_weight * virtuals @ virtuals + proximal)

    def share_of_step(self, point: Array) -> float:
        """The share of the first box that a box about no step needs, to hold `point`."""
        steps = self.steps
        return float((2 * np.abs(point[steps]) / self.first_widths[steps]).max(initial=0.0))

    def is_resolved(self, point: Array, tolerance: float) -> bool:
        """Do the residuals cost at most `tolerance` times what the step is predicted to gain?

        Both are as the ratio test will count them, and the gain is that without the residuals.
        """
        subproblem = self.subproblem
        now = subproblem.cones.violations(subproblem.offsets)
        residuals, virtuals = np.zeros((2, len(now)))
        residuals[self.leaders] = self.matrix @ point + self.offset
        virtuals[self.leaders[self.with_virtual]] = point[self.virtuals]
        is_soft = np.isfinite(subproblem.penalties)
        penalties = np.minimum(subproblem.penalties, subproblem.penalties[is_soft].max(initial=1.0))
        before, after, error = self._trust_box.violation_cost(
            np.array([now, virtuals, residuals]), penalties
        )
        return bool(error <= tolerance * abs(before - after - self.gradient @ point))

    def objective_range(self, share: float) -> float:
        """The paper's Δw over a share of the first box. Without an objective, any size will do."""
        return share * float(np.abs(self.gradient) @ self.first_widths or 1.0)

    def first_trust_weight(self, margin: float) -> float:
        """ρ3 by the penalty rule, with the radius as δ."""
        return margin * self.objective_range(1.0) / self.radius**2

    def form(self, weights: Weights) -> PenaltyForm:
        """Rows are measured in their ranges, and σ_R in squared radii."""
        identity = sparse.eye_array(self.size, format="csr")
        trust = sparse.diags_array(self.trust_weights) @ identity[self.steps]
        terms = [
            PenaltyTerm(
                "virtual controls",
                self.virtual_weight,
                identity[self.virtuals],
                np.zeros(len(self.with_virtual)),
            ),
            self._term("dynamics", weights.dynamics, np.flatnonzero(self.is_defect)),
            self._term("constraints", weights.constraints, np.flatnonzero(~self.is_defect)),
            PenaltyTerm(
                "trust region", weights.trust, sparse.csr_array(trust), np.zeros(len(self.moving))
            ),
        ]
        whole_region = weights.trust * self.radius**2
        return PenaltyForm(
            self.names,
            sparse.csr_array((self.size, self.size)),
            np.append(self.gradient[:-1], whole_region),
            -whole_region,
            tuple(term for term in terms if len(term.offset)),
        )

    def _term(self, label: str, weight: float, rows: Indices) -> PenaltyTerm:
        units = 1 / self.row_ranges[rows]
        matrix = sparse.csr_array(sparse.diags_array(units) @ self.matrix[rows])
        return PenaltyTerm(label, weight, matrix, units * self.offset[rows])


def tangent_planes(cones: Cones, values: Array) -> sparse.csr_array:
    """(linear rows + cones, m): each linear row itself, then each cone's plane at `values`."""
    sizes = np.array(cones.sizes, dtype=np.intp)
    weights = np.ones(len(values))
    lengths = np.repeat(np.maximum(cones.tail_norms(values), 1e-300), sizes)
    weights[cones.linear :] = -values[cones.linear :] / lengths
    weights[cones.heads] = 1.0
    starts = np.concatenate([np.arange(cones.linear), cones.heads, [len(values)]])
    shape = len(starts) - 1, len(values)
    return sparse.csr_array((weights, np.arange(len(values)), starts), shape=shape)
