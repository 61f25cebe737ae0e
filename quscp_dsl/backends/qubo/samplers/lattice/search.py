"""Low points of a convex quadratic over the integers of a box: a closest-vector search.

Penalties make narrow, slanted valleys. Flipping one bit, or moving one integer, climbs their
walls, so annealing stalls far from the bottom. This search moves all the integers together:

1. Minimise over the real numbers in the box. Integers that end on a bound stay there.
2. Factorise the others' Hessian by Cholesky, with the least pivot first. A small ridge keeps
   the rounding from going far along a valley for a negligible gain.
3. Round them one at a time, last pivot first, and after each move those not yet rounded to their
   best real values: Babai's nearest plane. Copies that round with noise give other points.
4. From the best copies, change one integer at a time while that lowers the energy.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from quscp_dsl.backends.convex.clarabel_backend import solve_conic
from quscp_dsl.backends.convex.standard_form import ConicProgram
from quscp_dsl.backends.qubo.samplers.lattice.integers import IntegerProblem
from quscp_dsl.core.arrays import Array, Indices
from quscp_dsl.core.cones import Cones


@dataclass(frozen=True)
class LatticeSettings:
    copies: int = 8  # roundings for each sample that is returned
    noise: float = 0.3  # the largest standard deviation before rounding, in grid steps
    ridge: float = 0.01  # of the median curvature, added to every direction's while rounding
    on_bound: float = 1e-3  # grid steps from a bound, within which a real minimiser is on it
    least_pivot: float = 1e-12  # of the largest curvature: a flatter direction is rounded alone
    moves: int = 4  # of the last descent, for each integer, at most
    most_integers: int = 2000  # the search holds a few dense matrices, of 32 MB each at this size
    annealed_share: float = 0.125  # of the reads: how many more the portfolio makes by annealing
    annealing_sweeps: int = 100  # of each of those, unless the user sets a number


LATTICE = LatticeSettings()


def low_points(problem: IntegerProblem, count: int, random: np.random.Generator) -> Array:
    """(count, n) integer points of low energy. Some may be equal."""
    real = _real_minimiser(problem)
    points = np.tile(np.rint(real), (count * LATTICE.copies, 1))
    free = np.flatnonzero(np.minimum(real, problem.top - real) > LATTICE.on_bound)
    if len(free):
        ridge = LATTICE.ridge * np.median(problem.hessian.diagonal()) * np.eye(len(free))
        order, factor = _sorted_cholesky(problem.hessian[np.ix_(free, free)] + ridge)
        free = free[order]
        points[:, free] = _nearest_plane(factor, real[free], problem.top[free], len(points), random)
    best = np.argsort(problem.energies(points), kind="stable")[:count]
    return _descended(problem, points[best])


def _real_minimiser(problem: IntegerProblem) -> Array:
    """In the box. It is solved about the box's middle, where the cost has no large constant."""
    half, size = problem.top / 2, len(problem.top)
    hessian = problem.hessian * np.outer(half, half)
    gradient = (problem.gradient + problem.hessian @ half) * half
    scale = np.abs(hessian.diagonal()).max() or np.abs(gradient).max() or 1.0
    program = ConicProgram(
        sparse.csc_array(hessian / scale),
        gradient / scale,
        sparse.csr_array((0, size)),
        np.zeros(0),
        Cones(0, 0),
        -np.ones(size),
        np.ones(size),
        size,
        np.arange(0),
    )
    return half * (1 + solve_conic(program).step)  # the middle, if the solver fails


def _sorted_cholesky(hessian: Array) -> tuple[Indices, Array]:
    """An order, and the upper triangle R with `RᵀR = hessian[order][:, order]`.

    Rounding integer k costs up to `R[k, k]² / 8`. The pivots' product is fixed, and taking the
    least first keeps the largest small.
    """
    size = len(hessian)
    left = hessian.diagonal().copy()
    floor = max(LATTICE.least_pivot * left.max(), 1e-300)
    factor, order = np.zeros((size, size)), np.empty(size, dtype=np.intp)
    for row in range(size):
        order[row] = pivot = left.argmin()
        if left[pivot] > floor:
            factor[row] = (hessian[pivot] - factor[:row, pivot] @ factor[:row]) / left[pivot] ** 0.5
            left -= factor[row] ** 2
        else:
            factor[row, pivot] = floor**0.5
        left[pivot] = np.inf
    return order, np.triu(factor[:, order])


def _nearest_plane(
    factor: Array, real: Array, top: Array, copies: int, random: np.random.Generator
) -> Array:
    """(copies, n) roundings of `real`. The first has no noise, and later ones more and more."""
    pivots = factor.diagonal()
    spread = np.minimum(1.0, np.median(pivots) / pivots)  # less where an error costs more
    noise = random.normal(size=(len(real), copies)) * spread[:, None]
    noise *= np.linspace(0.0, LATTICE.noise, copies)
    shifts, errors = factor / pivots[:, None], np.zeros((len(real), copies))
    for index in reversed(range(len(real))):
        wanted = real[index] + noise[index] - shifts[index, index + 1 :] @ errors[index + 1 :]
        errors[index] = np.minimum(np.maximum(np.rint(wanted), 0.0), top[index]) - real[index]
    return np.rint(real + errors.T)


def _descended(problem: IntegerProblem, points: Array) -> Array:
    """Each point after steepest descent, in which a move sets one integer to its best value."""
    curvatures, each = problem.hessian.diagonal(), np.arange(len(points))
    slopes = points @ problem.hessian + problem.gradient
    for _ in range(LATTICE.moves * len(curvatures)):
        moves = np.rint(-slopes / np.maximum(curvatures, 1e-200))
        moves = np.clip(moves, -points, problem.top - points)
        changes = moves * (slopes + 0.5 * curvatures * moves)
        chosen = changes.argmin(axis=1)
        taken = np.where(changes[each, chosen] < 0, moves[each, chosen], 0.0)
        if not taken.any():
            break
        points[each, chosen] += taken
        slopes += taken[:, None] * problem.hessian[chosen]
    return points
