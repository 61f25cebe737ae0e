"""A convex quadratic model whose step is Newton's wherever Newton's is a minimiser.

The Lagrangian's Hessian is indefinite even at an optimum, and clipping its eigenvalues block by
block costs hundreds of iterations. So squares of the active constraints are added, which changes no
step that keeps them active, and `riccati` then spreads the curvature so that each block is convex.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from quscp_dsl.core.arrays import Array, Mask
from quscp_dsl.engine.optimality import ActiveSet
from quscp_dsl.engine.sqp.convexification.assembly import Assembly
from quscp_dsl.engine.sqp.convexification.augmentation import Augmentation
from quscp_dsl.engine.sqp.convexification.eigenvalues import clip
from quscp_dsl.engine.sqp.convexification.riccati import Transfer, transfer
from quscp_dsl.engine.sqp.convexification.stages import Stages
from quscp_dsl.engine.sqp.settings import CONVEXIFICATION
from quscp_dsl.transcription.derivatives import Derivatives, Linearisation


@dataclass(frozen=True)
class Newton:
    """What was done to the Hessian to make it convex without changing Newton's step."""

    stages: Stages
    augmentation: Augmentation
    costate_maps: Array  # (segments, kept, passed)


@dataclass(frozen=True)
class QuadraticModel:
    """The curvature of a step d is `dᵀ hessian d + 2 shift · d + constant`."""

    hessian: sparse.csc_array
    shift: Array
    constant: float
    rows: sparse.csr_array  # as linearised, but with some cones made flatter
    newton: Newton | None = None  # None if the blocks were simply clipped

    def curvature(self, step: Array) -> float:
        return float(step @ (self.hessian @ step + 2 * self.shift) + self.constant)

    def own_multipliers(self, multipliers: Array, step: Array, rows: sparse.csr_array) -> Array:
        """The problem's multipliers, from the subproblem's. `rows` are the true ones."""
        if self.newton is None:
            return multipliers
        stages, maps = self.newton.stages, self.newton.costate_maps
        own = self.newton.augmentation.own_multipliers(multipliers, rows @ step)
        moved = np.einsum("kij,kj->ki", maps[:, :, :-1], step[stages.passed[1:]]) + maps[:, :, -1]
        own[: stages.problem.order.path_start].reshape(len(maps), -1)[:, stages.kept] += moved
        cones = stages.problem.cones
        one_sided = slice(cones.equalities, cones.linear)
        own[one_sided] = np.maximum(own[one_sided], 0.0)
        own[cones.heads] = np.maximum(own[cones.heads], cones.tail_norms(own))
        return own


class Convexifier:
    """Makes the models of one problem."""

    def __init__(self, derivatives: Derivatives) -> None:
        self._derivatives, self._problem = derivatives, derivatives.problem
        self.secant: Array | None = None  # added to each segment's Hessian
        self._variables = derivatives.block_variables
        self._assembly = Assembly()

    @cached_property
    def _stages(self) -> Stages:
        return Stages(self._derivatives)

    def model(
        self,
        linearisation: Linearisation,
        multipliers: Array,
        active: ActiveSet,
        damping: Array,
        newton: bool,
    ) -> QuadraticModel:
        """`damping` is added to the diagonal. Without `newton`, each block is simply clipped."""
        blocks = self._derivatives.hessian_blocks(linearisation, multipliers)
        if self.secant is not None:
            blocks[0] += self.secant
        kinds = list(zip(blocks, self._variables, strict=True))
        for own, variables in kinds:
            _uncouple(own, active.variables[variables])
        if newton:
            lowest = [
                clip(blocks[0][:: 1 + len(blocks[0]) // CONVEXIFICATION.sampled_blocks].copy()),
                clip(blocks[1].copy()),
            ]
            if -min(lowest) > CONVEXIFICATION.negligible * damping.min():
                usual = max(-lowest[0] * len(blocks[0]), -lowest[1])
                stages = self._stages
                augmentation = Augmentation(stages, linearisation, multipliers, active, usual)
                normals = augmentation.normals(stages.jacobian(linearisation))
                forms, last = stages.forms(blocks, normals, damping + augmentation.of_variables)
                floors = self._problem.index.at_nodes(damping)[1:, -1]
                maps = stages.maps(linearisation)
                if moved := transfer(forms, maps, last, floors, usual):
                    return self._transferred(moved, augmentation, damping)
        for own in blocks:
            clip(own)
        hessian = self._assembly.matrix(kinds, damping)
        return QuadraticModel(hessian, np.zeros(len(damping)), 0.0, linearisation.rows)

    def _transferred(
        self, moved: Transfer, augmentation: Augmentation, damping: Array
    ) -> QuadraticModel:
        stages = self._stages
        first = moved.values[0] * np.outer(stages.first_moving, stages.first_moving)
        variables = stages.passed[:1]
        factors = moved.factors * stages.is_used[:, : stages.chosen, None]
        shares = factors.swapaxes(1, 2) @ factors
        sums = np.bincount(stages.staged.ravel(), shares[:, :-1, -1].ravel(), len(damping))
        shift = sums.astype(float, copy=False)
        np.add.at(shift, variables[0], first[:-1, -1])
        clip(first[None, :-1, :-1])
        # The stages already hold the damping of their own variables.
        diagonal = damping * np.where(stages.is_held, CONVEXIFICATION.negligible, 1.0)
        kinds = (shares[:, :-1, :-1], stages.staged), (first[None, :-1, :-1], variables)
        return QuadraticModel(
            self._assembly.matrix(kinds, diagonal),
            shift,
            float(shares[:, -1, -1].sum() + first[-1, -1]),
            augmentation.rows,
            Newton(stages, augmentation, moved.values[1:, : len(stages.kept)]),
        )


def _uncouple(blocks: Array, held: Mask) -> None:
    """A variable held at its bound will not move, so only its own curvature is kept."""
    block, variable = np.nonzero(held)
    own = np.abs(blocks[block, variable, variable])
    blocks[block, variable] = blocks[block, :, variable] = 0.0
    blocks[block, variable, variable] = own
