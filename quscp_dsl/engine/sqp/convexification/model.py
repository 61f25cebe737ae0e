"""The convex quadratic model of a subproblem, made from the Hessian H of the Lagrangian.

H is indefinite even at an optimum: it need only be positive on the steps that keep the active
constraints. Setting each block's negative eigenvalues to zero makes it convex, but changes the
step, and convergence is then only linear. So, where it can, the model keeps Newton's step:

1. Squares of the active constraints are added (`augmentation`). They vanish on steps that keep
   those constraints, and make H positive on the other steps that obey the linearised dynamics.
2. A Riccati recursion moves curvature along the dynamics, until each segment's block is a sum of
   squares (`riccati`, on the layout of `stages`).

Both change the subproblem's multipliers, which `QuadraticModel.own_multipliers` corrects. If the
recursion fails, or is not asked for, the blocks' eigenvalues are simply clipped (`eigenvalues`).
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
    """What was added to the Hessian to make it convex, from which the multipliers are corrected.

    Attributes:
        costate_maps: (segments, kept, len(z)) the states' rows of the recursion's P at the end of
            each segment. P z is the part of the costates that the recursion took out.
    """

    stages: Stages
    augmentation: Augmentation
    costate_maps: Array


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
        """The problem's multipliers, from those of the subproblem whose solution is `step`.

        `rows` is the true Jacobian, without flattened cones. The result is put back into the dual
        cones.
        """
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
        self.secant: Array | None = None  # blocks from `secant`, added to the segments' Hessians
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
        """The model at `linearisation`, with `damping` added to the Hessian's diagonal.

        Without `newton`, each block's negative eigenvalues are simply set to zero.
        """
        blocks = self._derivatives.hessian_blocks(linearisation, multipliers)
        if self.secant is not None:
            blocks[0] += self.secant
        kinds = list(zip(blocks, self._variables, strict=True))
        for own, variables in kinds:
            _uncouple(own, active.variables[variables])
        if newton and (model := self._newton(linearisation, multipliers, active, damping, blocks)):
            return model
        for own in blocks:
            clip(own)
        hessian = self._assembly.matrix(kinds, damping)
        return QuadraticModel(hessian, np.zeros(len(damping)), 0.0, linearisation.rows)

    def _newton(
        self,
        linearisation: Linearisation,
        multipliers: Array,
        active: ActiveSet,
        damping: Array,
        blocks: list[Array],
    ) -> QuadraticModel | None:
        """The model that keeps Newton's step. None if the blocks are convex already, or if the
        recursion blows up."""
        of_segments, of_ends = blocks
        every = 1 + len(of_segments) // CONVEXIFICATION.sampled_blocks
        in_segment, at_ends = -clip(of_segments[::every].copy()), -clip(of_ends.copy())
        if max(in_segment, at_ends) <= CONVEXIFICATION.negligible * damping.min():
            return None
        usual = max(in_segment * len(of_segments), at_ends)  # the whole span's negative curvature
        stages = self._stages
        augmentation = Augmentation(stages, linearisation, multipliers, active, usual)
        normals = augmentation.normals(stages.jacobian(linearisation))
        forms, last = stages.forms(blocks, normals, damping + augmentation.of_variables)
        floors = self._problem.index.at_nodes(damping)[1:, -1]
        moved = transfer(forms, stages.maps(linearisation), last, floors, usual)
        if not moved:
            return None
        model = self._transferred(moved, augmentation, damping)
        # No step could offset a far larger shift of the gradient, and solvers fail on the attempt.
        largest = CONVEXIFICATION.largest_shift * np.abs(model.hessian.data).max(initial=1.0)
        return model if np.abs(model.shift).max() <= largest else None

    def _transferred(
        self, moved: Transfer, augmentation: Augmentation, damping: Array
    ) -> QuadraticModel:
        """The model whose blocks are the recursion's sums of squares, and the first node's P.

        No later stage can take over negative curvature in that P, so its eigenvalues are clipped.
        """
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
    """Zero the cross terms of the `held` variables in (count, k, k) `blocks`, in place.

    A variable that is held at its bound will not move, so those terms could only add negative
    eigenvalues. Its diagonal entry is made positive.
    """
    block, variable = np.nonzero(held)
    own = np.abs(blocks[block, variable, variable])
    blocks[block, variable] = blocks[block, :, variable] = 0.0
    blocks[block, variable, variable] = own
