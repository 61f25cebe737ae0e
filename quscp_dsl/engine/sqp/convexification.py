"""A convex quadratic model whose step is Newton's wherever Newton's is a minimiser.

The Lagrangian's Hessian is indefinite even at an optimum, and clipping its eigenvalues block by
block costs hundreds of iterations. So squares of the active constraints are added, which changes no
step that keeps them active, and `riccati` then spreads the curvature so that each block is convex.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from quscp_dsl.core.arrays import Array, Indices, Mask
from quscp_dsl.core.cones import Cones
from quscp_dsl.core.sparsity import Pattern
from quscp_dsl.engine.optimality import ActiveSet
from quscp_dsl.engine.sqp.augmentation import Augmentation, augment
from quscp_dsl.engine.sqp.riccati import Transfer, convex_part, transfer
from quscp_dsl.engine.sqp.settings import (
    CONVEXIFICATION,
)
from quscp_dsl.transcription.derivatives import Derivatives, Linearisation


@dataclass(frozen=True)
class QuadraticModel:
    """The curvature of a step d is `dᵀ hessian d + 2 shift · d + constant`."""

    hessian: sparse.csc_array
    shift: Array
    constant: float
    rows: sparse.csr_array  # as linearised, but with some cones made flatter
    augmentation: Augmentation | None = None
    costate_maps: Array | None = None  # (segments, flowing, passed)
    passed: Indices | None = None  # (segments, passed - 1): the variables that each map takes

    def curvature(self, step: Array) -> float:
        return float(step @ (self.hessian @ step + 2 * self.shift) + self.constant)

    def own_multipliers(
        self, multipliers: Array, step: Array, rows: sparse.csr_array, cones: Cones
    ) -> Array:
        """The problem's multipliers, from the subproblem's. `rows` are the true ones."""
        if self.augmentation is None or self.costate_maps is None:
            return multipliers
        own = self.augmentation.own_multipliers(multipliers, rows @ step)
        maps = self.costate_maps
        moved = np.einsum("kij,kj->ki", maps[:, :, :-1], step[self.passed]) + maps[:, :, -1]
        own[: moved.size] += moved.ravel()
        one_sided = slice(cones.equalities, cones.linear)
        own[one_sided] = np.maximum(own[one_sided], 0.0)
        own[cones.heads] = np.maximum(own[cones.heads], cones.tail_norms(own))
        return own


class Convexifier:
    """A stage holds (next controls, node, frees, carried, 1). Carried are the variables of the
    first node that the ends' functions use, since those may tie them to the last node."""

    def __init__(self, derivatives: Derivatives) -> None:
        self._derivatives = derivatives
        self.secant: Array | None = None  # added to each segment's Hessian
        self._problem = problem = derivatives.problem
        program, layout, count = problem.program, problem.layout, problem.segments
        width, controls, frees = program.width, program.controls, program.frees
        used = np.flatnonzero(np.bincount(problem.ends.jacobian_columns))
        used = used[used < width]
        self._carried = used[layout.lower[used] < layout.upper[used]]
        nodes = problem.index.node_indices()
        shared = np.concatenate([problem.index.free_indices, self._carried])
        self._passed = np.hstack([nodes, np.tile(shared, (count + 1, 1))])
        self._staged = np.hstack([nodes[1:, program.flowing :], self._passed[:-1]])
        self._segment_slots = np.concatenate(
            [controls + np.arange(width), np.arange(controls), controls + width + np.arange(frees)]
        )
        self._end_inputs = np.concatenate([width + np.arange(width + frees), self._carried])
        size, whole = len(problem.scale), self._staged.shape[1]
        first = self._passed[0, : width + frees]
        rows = [np.repeat(self._staged, whole, axis=1).ravel(), np.repeat(first, len(first))]
        columns = [np.tile(self._staged, whole).ravel(), np.tile(first, len(first))]
        last = self._passed[-1]
        rows += [np.repeat(last, len(last)), np.arange(size)]
        columns += [np.tile(last, len(last)), np.arange(size)]
        self._pattern = Pattern(np.concatenate(rows), np.concatenate(columns), (size, size))

    def model(
        self,
        linearisation: Linearisation,
        multipliers: Array,
        active: ActiveSet,
        damping: Array,
        newton: bool,
    ) -> QuadraticModel:
        """`damping` is added to the diagonal. Without `newton`, each block is simply clipped."""
        program = self._problem.program
        stages, last = self._blocks(linearisation, multipliers, active.variables)
        blocks = stages[:, :-1, :-1], last[None, :-1, :-1]
        sizes = self._local_sizes(multipliers)
        balances = [
            sizes[own][:, :, None] * sizes[own][:, None]
            for own in (self._staged, self._passed[-1:])
        ]
        blocks = blocks[0] * balances[0], blocks[1] * balances[1]
        lowest = [_lowest_eigenvalue(each) if newton else 0.0 for each in blocks]
        if -min(lowest) <= CONVEXIFICATION.negligible * damping.min():
            first = np.zeros((program.width + program.frees,) * 2)
            parts = (
                _clipped(blocks[0]) / balances[0],
                first,
                _clipped(blocks[1]) / balances[1],
                damping,
            )
            return QuadraticModel(
                self._matrix(*parts), np.zeros(len(damping)), 0.0, linearisation.rows
            )
        usual = max(-lowest[0] * len(stages), -lowest[1])
        augmentation = augment(self._problem, linearisation, multipliers, active, usual)
        self._add(augmentation, damping, stages, last)
        floors = self._problem.index.at_nodes(damping)[1:, -1]
        moved = transfer(stages, self._maps(linearisation), last, floors, usual, balances[0])
        if moved is None:
            return self.model(linearisation, multipliers, active, damping, newton=False)
        return self._transferred(moved, augmentation, damping)

    def _local_sizes(self, multipliers: Array) -> Array:
        """(n,) below 1 where a costate is far larger than usual, as early in a growth.

        Clipping in the common scales would move its curvature to the controls, and freeze them.
        """
        program, count = self._problem.program, self._problem.segments
        costates = np.abs(multipliers[: count * program.flowing]).reshape(count, -1)
        usual = max(
            CONVEXIFICATION.large_costate,
            CONVEXIFICATION.large_costate * costates.max(axis=1).min(),
        )
        sizes = np.ones(len(self._problem.scale))
        nodes = self._problem.index.at_nodes(sizes)
        nodes[:, : program.flowing] = usual / np.maximum(np.vstack([costates[:1], costates]), usual)
        return sizes

    def _blocks(
        self, linearisation: Linearisation, multipliers: Array, held: Mask
    ) -> tuple[Array, Array]:
        of_segments, of_ends = self._derivatives.hessian_blocks(linearisation, multipliers)
        if self.secant is not None:
            of_segments += self.secant
        stages = np.zeros((len(of_segments), *(self._staged.shape[1] + 1,) * 2))
        stages[:, self._segment_slots[:, None], self._segment_slots] = of_segments
        last = np.zeros((self._passed.shape[1] + 1,) * 2)
        last[:-1, :-1] = of_ends[self._end_inputs[:, None], self._end_inputs]
        _uncouple(stages[:, :-1, :-1], held[self._staged])
        _uncouple(last[None, :-1, :-1], held[self._passed[-1:]])
        return stages, last

    def _add(self, augmentation: Augmentation, damping: Array, stages: Array, last: Array) -> None:
        """Put the augmentation and the damping into the stage of their node."""
        problem, program = self._problem, self._problem.program
        width, passed = program.width, len(last)
        normals = augmentation.normals
        rows, columns = (
            np.repeat(np.arange(normals.shape[0]), np.diff(normals.indptr)),
            normals.indices,
        )
        node = np.where(augmentation.nodes < 0, len(stages), augmentation.nodes)
        slots = problem.index.repeated([np.arange(width)], width + np.arange(program.frees))
        carried = np.full(width, -1)
        carried[self._carried] = width + program.frees + np.arange(len(self._carried))
        from_afar = (columns < width) & (node[rows] > 0)
        slot = np.where(from_afar, carried[slots[columns] % width], slots[columns])
        dense = np.zeros((len(node), passed))
        dense[rows, slot] = normals.data  # a pinned variable's slot, -1, is overwritten
        dense[:, -1] = augmentation.offsets
        dense *= np.sqrt(augmentation.weights)[:, None]
        order = np.argsort(node, kind="stable")
        rank = np.arange(len(node)) - np.searchsorted(node[order], node[order])
        grouped = np.zeros((len(stages) + 1, rank.max(initial=-1) + 1, passed))
        grouped[node[order], rank] = dense[order]
        squares = grouped.swapaxes(1, 2) @ grouped
        diagonal, own = damping + augmentation.of_variables, np.arange(width)
        squares[:, own, own] += problem.index.at_nodes(diagonal)
        frees = width + np.arange(program.frees)
        squares[0, frees, frees] += diagonal[problem.index.frees]
        stages[:, program.controls :, program.controls :] += squares[:-1]
        last += squares[-1]

    def _maps(self, linearisation: Linearisation) -> Array:
        problem, program = self._problem, self._problem.program
        flowing, controls = program.flowing, program.controls
        count, passed = problem.segments, self._passed.shape[1] + 1
        columns = problem.scale[self._derivatives.block_variables[0]]
        rows = problem.row_scale[: count * flowing].reshape(count, flowing)
        maps = np.zeros((count, passed, controls + passed))
        maps[:, :flowing, self._segment_slots] = linearisation.sensitivity.matrices * (
            columns[:, None] / rows[:, :, None]
        )
        maps[:, flowing : program.width, :controls] = np.eye(controls)
        kept = np.arange(program.width, passed)
        maps[:, kept, controls + kept] = 1.0
        maps[:, :flowing, -1] = -linearisation.evaluation.rows[: count * flowing].reshape(
            count, flowing
        )
        return maps

    def _transferred(
        self, moved: Transfer, augmentation: Augmentation, damping: Array
    ) -> QuadraticModel:
        program, layout = self._problem.program, self._problem.layout
        own = program.width + program.frees
        merge = np.eye(own + len(self._carried) + 1)[:, [*range(own), -1]]
        merge[own + np.arange(len(self._carried)), self._carried] = 1.0
        variables = self._passed[0, :own]
        merge[:, :-1] *= (layout.lower < layout.upper)[variables]
        first = merge.T @ moved.values[0] @ merge
        shares = moved.factors.swapaxes(1, 2) @ moved.factors
        sums = np.bincount(self._staged.ravel(), shares[:, :-1, -1].ravel(), len(damping))
        shift = sums.astype(float)
        shift[variables] += first[:-1, -1]
        last = np.zeros((self._passed.shape[1],) * 2)
        return QuadraticModel(
            self._matrix(
                shares[:, :-1, :-1],
                convex_part(first[:-1, :-1]),
                last,
                CONVEXIFICATION.negligible * damping,
            ),
            shift,
            float(shares[:, -1, -1].sum() + first[-1, -1]),
            augmentation.rows,
            augmentation,
            moved.values[1:, : program.flowing],
            self._passed[1:],
        )

    def _matrix(self, *parts: Array) -> sparse.csc_array:
        """From the blocks of the stages, the first node and the last, and a diagonal."""
        summed = self._pattern.summed(np.concatenate([part.ravel() for part in parts]))
        return self._pattern.symmetric(summed)


def _used(blocks: Array) -> tuple[slice, Indices, Indices]:
    """An index of the rows and columns that are not zero in every block."""
    used = np.flatnonzero(blocks.any(axis=(0, 1)))
    return slice(None), used[:, None], used


def _lowest_eigenvalue(blocks: Array) -> float:
    sample = blocks[:: 1 + len(blocks) // CONVEXIFICATION.sampled_blocks]
    lowest = np.linalg.eigvalsh(sample[_used(sample)]).min(initial=0.0)
    return float(lowest)


def _clipped(blocks: Array) -> Array:
    used = _used(blocks)
    blocks[used] = convex_part(blocks[used])
    return blocks


def _uncouple(blocks: Array, held: Mask) -> None:
    """A variable held at its bound will not move, so only its own curvature is kept."""
    own = np.abs(np.einsum("kii->ki", blocks)) * held
    blocks *= ~held[:, :, None] & ~held[:, None, :]
    np.einsum("kii->ki", blocks)[:] += own
