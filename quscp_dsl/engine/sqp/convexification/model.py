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
        self._variables = derivatives.block_variables[0], derivatives.block_variables[1][None]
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
        of_segments, of_ends = self._derivatives.hessian_blocks(linearisation, multipliers)
        if self.secant is not None:
            of_segments += self.secant
        blocks, sizes = [of_segments, of_ends[None]], self._local_sizes(multipliers)
        kinds = list(zip(blocks, self._variables, strict=True))
        for own, variables in kinds:
            _uncouple(own, active.variables[variables])
        if newton:
            lowest = [_lowest_eigenvalue(own, sizes[variables]) for own, variables in kinds]
            if -min(lowest) > CONVEXIFICATION.negligible * damping.min():
                usual = max(-lowest[0] * len(of_segments), -lowest[1])
                stages = self._stages
                augmentation = Augmentation(stages, linearisation, multipliers, active, usual)
                normals = augmentation.normals(stages.jacobian(linearisation))
                forms, last = stages.forms(blocks, normals, damping + augmentation.of_variables)
                floors = self._problem.index.at_nodes(damping)[1:, -1]
                maps = stages.maps(linearisation)
                if moved := transfer(forms, maps, last, floors, usual, sizes[stages.staged]):
                    return self._transferred(moved, augmentation, damping)
        for own, variables in kinds:
            _rescale(own, sizes[variables])
            clip(own)
            _rescale(own, 1 / sizes[variables])
        hessian = self._assembly.matrix(kinds, damping)
        return QuadraticModel(hessian, np.zeros(len(damping)), 0.0, linearisation.rows)

    def _local_sizes(self, multipliers: Array) -> Array:
        """(n,) below 1 where a costate is far larger than usual, as early in a growth.

        Clipping in the common scales would move its curvature to the controls, and freeze them.
        """
        flowing, count = self._problem.program.flowing, self._problem.segments
        costates = np.abs(multipliers[: count * flowing]).reshape(count, -1)
        sizes = np.ones(len(self._problem.scale))
        if costates.max() > CONVEXIFICATION.large_costate:
            usual = CONVEXIFICATION.large_costate * max(1.0, costates.max(axis=1).min())
            nodes = self._problem.index.at_nodes(sizes)
            nodes[:, :flowing] = usual / np.maximum(np.vstack([costates[:1], costates]), usual)
        return sizes

    def _transferred(
        self, moved: Transfer, augmentation: Augmentation, damping: Array
    ) -> QuadraticModel:
        stages = self._stages
        first = stages.merge.T @ moved.values[0] @ stages.merge
        variables = stages.passed[:1, : len(first) - 1]
        shares = moved.factors.swapaxes(1, 2) @ moved.factors
        sums = np.bincount(stages.staged.ravel(), shares[:, :-1, -1].ravel(), len(damping))
        shift = sums.astype(float, copy=False)
        shift[variables[0]] += first[:-1, -1]
        clip(first[None, :-1, :-1])
        diagonal = damping.copy()  # the stages hold their own variables' already
        diagonal[stages.passed] = CONVEXIFICATION.negligible * damping[stages.passed]
        kinds = (shares[:, :-1, :-1], stages.staged), (first[None, :-1, :-1], variables)
        return QuadraticModel(
            self._assembly.matrix(kinds, diagonal),
            shift,
            float(shares[:, -1, -1].sum() + first[-1, -1]),
            augmentation.rows,
            Newton(stages, augmentation, moved.values[1:, : len(stages.kept)]),
        )


def _lowest_eigenvalue(blocks: Array, sizes: Array) -> float:
    every = 1 + len(blocks) // CONVEXIFICATION.sampled_blocks
    sample = blocks[::every].copy()
    _rescale(sample, sizes[::every])
    return clip(sample)


def _rescale(blocks: Array, sizes: Array) -> None:
    if (sizes != 1.0).any():
        blocks *= sizes[:, :, None]
        blocks *= sizes[:, None, :]


def _uncouple(blocks: Array, held: Mask) -> None:
    """A variable held at its bound will not move, so only its own curvature is kept."""
    block, variable = np.nonzero(held)
    own = np.abs(blocks[block, variable, variable])
    blocks[block, variable] = blocks[block, :, variable] = 0.0
    blocks[block, variable, variable] = own
