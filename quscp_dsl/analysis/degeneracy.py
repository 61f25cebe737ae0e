"""Multipliers that are not unique, because the active constraints' gradients are dependent.

That is so when a condition is stated twice, when a limit is met at a fixed end, or when a cone
sits at its apex. Any multipliers of an unbounded set then prove the optimum, and an interior-point
solver drifts far into that set. Here:

1. A random vector is projected on the null space of the active gradients. The constraints that it
   does not vanish on are the dependent ones.
2. Their multipliers are replaced by the least, in the scaled 2-norm, that have the same effect on
   the Lagrangian's gradient and keep their signs. Inequalities weigh most, so that one which an
   equality implies gets zero: loosening it would gain nothing.
"""

from dataclasses import dataclass

import numpy as np
import qdldl
from scipy import sparse

from quscp_dsl.backends.convex.clarabel_backend import solve_conic
from quscp_dsl.backends.convex.standard_form import ConicProgram
from quscp_dsl.core.arrays import Array, Indices, Mask
from quscp_dsl.core.cones import Cones
from quscp_dsl.core.subproblem import Outcome
from quscp_dsl.engine.stages.state import SolverState


@dataclass(frozen=True)
class DegeneracySettings:
    active: float = 1e-7  # the scaled slack below which a constraint or a bound is active
    regularisation: float = 1e-11  # gradients are dependent if a singular value is below its root
    dependent: float = 1e-5  # the least share in the null vector of a dependent constraint
    weight: float = 1e6  # in the norm, of an inequality's multiplier over an equality's
    zero: float = 1e-5  # of their effect: the solver leaves a least multiplier of 0 this far off


DEGENERACY = DegeneracySettings()


@dataclass(frozen=True)
class LeastMultipliers:
    values: Array  # (m,)
    free_direction: Array | None  # (m,) a change that the optimum does not rule out


def least_multipliers(solution: SolverState) -> LeastMultipliers:
    """The multipliers of `solution`, with the least values for those that are not unique."""
    problem, multipliers = solution.problem, solution.rule.multipliers
    layout, point, rows = problem.layout, solution.evaluation.point, solution.linearisation.rows
    active = _ActiveConstraints(problem.cones, solution.evaluation.rows)
    low, high = (gap < DEGENERACY.active for gap in (point - layout.lower, layout.upper - point))
    gradients = sparse.csc_array(active.planes @ rows)
    direction = _null_vector(sparse.csr_array(gradients[:, ~(low | high)]))
    dependent = active.whole_cones(np.abs(direction) > DEGENERACY.dependent)
    if not dependent.any():
        return LeastMultipliers(multipliers, None)

    # A bound takes up a change in the gradient, as long as its own multiplier keeps its sign.
    planes, own = active.planes[dependent], sparse.csc_array(gradients[dependent])
    present = multipliers[active.leaders[dependent]]
    others = np.where(abs(planes).sum(axis=0) > 0, 0.0, multipliers)
    touched = np.diff(own.indptr) > 0
    inner, bounded = touched & ~(low | high), touched & (low != high)
    signs = np.where(low, 1.0, -1.0)[bounded]
    without = signs * (solution.linearisation.gradient - others @ rows)[bounded]
    least = _least(
        own[:, inner].T,
        present @ own[:, inner],
        sparse.diags_array(signs) @ own[:, bounded].T,
        np.maximum(without, signs * (present @ own[:, bounded])),
        active.kinds[dependent],
        active.cone_sizes(dependent),
    )
    values = multipliers if least is None else others + least @ planes
    return LeastMultipliers(values, direction[dependent] @ planes)


_EQUALITY, _INEQUALITY, _APEX = range(3)


class _ActiveConstraints:
    """Each is a row of `planes`: a row itself, a cone's tangent plane, or a row of an apex."""

    def __init__(self, cones: Cones, values: Array) -> None:
        sizes, tails = np.array(cones.sizes, dtype=np.intp), cones.tail_norms(values)
        at_apex = values[cones.heads] < DEGENERACY.active
        on_boundary = (values[cones.heads] - tails < DEGENERACY.active) & ~at_apex
        tight = values[: cones.linear] < DEGENERACY.active
        tight[: cones.equalities] = True
        owners = np.repeat(np.arange(len(sizes)), sizes)
        in_cones = cones.linear + np.arange(len(owners))
        single = np.flatnonzero(tight)
        self.leaders = np.concatenate([single, cones.heads[on_boundary], in_cones[at_apex[owners]]])
        self.kinds = np.where(self.leaders < cones.equalities, _EQUALITY, _INEQUALITY)
        self.kinds[len(single) + np.count_nonzero(on_boundary) :] = _APEX
        self._apexes = owners[at_apex[owners]]

        # A tangent plane has 1 at the cone's head, and minus the tail's direction on its tail.
        in_tails = in_cones[on_boundary[owners] & ~np.isin(in_cones, cones.heads)]
        of_tails = owners[in_tails - cones.linear]
        entries = np.append(
            np.ones(len(self.leaders)), -values[in_tails] / tails[of_tails].clip(1e-300)
        )
        places = np.append(
            np.arange(len(self.leaders)), len(single) + (np.cumsum(on_boundary) - 1)[of_tails]
        )
        self.planes = sparse.csr_array(
            (entries, (places, np.append(self.leaders, in_tails))),
            shape=(len(self.leaders), len(values)),
        )

    def whole_cones(self, chosen: Mask) -> Mask:
        """`chosen`, with every row of each apex that it touches."""
        is_apex, chosen = self.kinds == _APEX, chosen.copy()
        chosen[is_apex] = np.isin(self._apexes, self._apexes[chosen[is_apex]])
        return chosen

    def cone_sizes(self, chosen: Mask) -> tuple[int, ...]:
        counts = np.unique(self._apexes[chosen[self.kinds == _APEX]], return_counts=True)[1]
        return tuple(counts.tolist())


def _null_vector(gradients: sparse.csr_array) -> Array:
    """A random y with `y @ gradients = 0`, of about unit size where it need not be zero."""
    count, size = gradients.shape
    if not count:
        return np.zeros(0)
    owners, ends = np.arange(count).repeat(np.diff(gradients.indptr)), gradients.indptr[1:]
    lengths = np.sqrt(np.bincount(owners, gradients.data**2, count))
    unit = gradients.data / np.where(lengths > 1e-12, lengths, 1.0)[owners]
    small, diagonal = DEGENERACY.regularisation, np.arange(size + count)
    # The upper triangle of [[I, Uᵀ], [U, -small I]] by columns, where U has the unit gradients.
    entries = np.append(np.ones(size), np.insert(unit, ends, -small))
    rows = np.append(diagonal[:size], np.insert(gradients.indices, ends, diagonal[size:]))
    starts = np.append(np.arange(size + 1), ends + diagonal[size:] + 1)
    system = sparse.csc_array((entries, rows, starts), shape=(size + count,) * 2)
    try:  # without pivoting, since a free variable's dense column would then fill the factors
        factor = qdldl.Solver(system, upper=True)
    except RuntimeError:  # a pivot cancelled to exactly zero
        return np.zeros(count)
    vector = np.random.default_rng(0).uniform(1.0, 2.0, count)
    for _ in range(3):  # each pass multiplies a singular direction by small / (small + σ²)
        vector = -small * factor.solve(np.append(np.zeros(size), vector))[size:]
    return vector / np.where(lengths > 1e-12, lengths, 1.0).clip(1e-3, 1e3)


def _least(
    equal: sparse.sparray,
    targets: Array,
    limited: sparse.sparray,
    limits: Array,
    kinds: Indices,
    cone_sizes: tuple[int, ...],
) -> Array | None:
    """The shortest y in its cones with `equal @ y = targets` and `limited @ y <= limits`."""
    count, size = len(kinds), max(np.abs(targets).max(initial=0.0), -limits.min(initial=0.0))
    if not size:
        return np.zeros(count)
    identity = sparse.eye_array(count, format="csr")
    conic = identity[kinds == _APEX]
    program = ConicProgram(
        sparse.diags_array(np.where(kinds == _EQUALITY, 1.0, DEGENERACY.weight), format="csc"),
        np.zeros(count),
        sparse.vstack([equal, -limited, conic], format="csr"),
        np.concatenate([-targets / size, (limits / size).clip(max=1e6), np.zeros(conic.shape[0])]),
        Cones(len(targets), len(limits), cone_sizes),
        np.where(kinds == _INEQUALITY, 0.0, -np.inf),
        np.full(count, np.inf),
        count,
        np.arange(0),
    )
    found = solve_conic(program)
    if found.status is not Outcome.SOLVED:
        return None
    return size * np.where(np.abs(found.step) < DEGENERACY.zero, 0.0, found.step)
