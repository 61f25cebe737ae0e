"""A few steps of a primal active-set method, from the constraints that are active at the iterate.

Near an optimum the active set hardly changes, and one factorisation then does the work of a dozen
interior-point iterations. Each step minimises the cost with the constraints of the working set held
as equalities, and moves towards that minimum as far as the first constraint that blocks the way
(Nocedal and Wright, Numerical Optimization, section 16.5).

Unlike the textbook's, a step changes many constraints at once: all that the move would meet soon
join the working set, and all whose multipliers have the wrong sign leave it. That may cycle, so the
search is short, and an answer is returned only if it passes `certificates.is_optimal`.
"""

import numpy as np

from quscp_dsl.backends.convex.auto.kkt import KktSystem
from quscp_dsl.backends.convex.certificates import is_optimal
from quscp_dsl.backends.convex.settings import WORKING_SET
from quscp_dsl.backends.convex.standard_form import ConicProgram
from quscp_dsl.core.arrays import Array
from quscp_dsl.core.deadline import check_deadline
from quscp_dsl.core.subproblem import Solution

_LEAST_MULTIPLIER = 1e-10  # a multiplier of smaller size is rounding, and has no sign
_VIOLATION = 1e-10  # a constraint that is broken by less than this holds
_MOST_SOLVES = 5  # with one factorisation, in iterative refinement
_RESIDUAL = 1e-12  # of the KKT equations, at which refinement ends
_CLEAR_VIOLATION = 1e-4  # refinement cannot remove a violation this large, so it ends there too


class ActiveSetSolver:
    """For programs without cones. It keeps its ordering while their pattern stays the same."""

    name = "active-set steps"

    def __init__(self) -> None:
        self._system: KktSystem | None = None

    def solve(self, program: ConicProgram, estimate: Array) -> Solution | None:
        """The optimum, if it is found soon from the multipliers' `estimate`."""
        if self._system is None or not program.has_pattern(self._system.pattern):
            self._system = KktSystem(program)
        self._system.load(program)
        search = _Search(program, self._system, estimate)
        for left in reversed(range(WORKING_SET.most_steps)):
            check_deadline()
            changes = search.step()
            if not changes and is_optimal(program, search.point, search.multipliers):
                return program.solution(search.point, search.multipliers)
            if not 0 < changes <= WORKING_SET.changes_per_step * left:
                break
        return None


class _Search:
    """The state of one search. The constraints are the n variables and then the m rows.

    Each constraint has a value between `_lower` and `_upper`. `_at_lower` and `_at_upper` mark the
    working set, and `_inside` holds the values at a point within all those limits.

    Attributes:
        point: (n,) the minimum on the last working set, which may break other constraints.
        multipliers: (m,) those of the rows at `point`.
    """

    def __init__(self, program: ConicProgram, system: KktSystem, estimate: Array) -> None:
        self._program, self._system, self._columns = program, system, program.rows.T
        self._size = size = len(program.gradient)
        is_equality = np.arange(len(estimate)) < program.cones.equalities
        self._lower = np.append(program.lower, np.zeros(len(estimate)))
        self._upper = np.append(program.upper, np.where(is_equality, 0.0, np.inf))
        self._inside = np.clip(np.append(np.zeros(size), program.offsets), self._lower, self._upper)
        self._at_lower = self._inside - self._lower < WORKING_SET.touching
        self._at_upper = self._upper - self._inside < WORKING_SET.touching
        self._at_lower[size:] &= estimate > _LEAST_MULTIPLIER
        self.point, self.multipliers = self._inside[:size], estimate

    def step(self) -> int:
        """Solve on the working set and correct it; the number of constraints that were wrong."""
        values, duals, beyond = self._minimise()
        least = _LEAST_MULTIPLIER
        leaving = np.where(self._at_lower, duals < -least, self._at_upper & (duals > least))
        leaving &= self._lower < self._upper
        broken = np.flatnonzero(beyond > _VIOLATION)
        change = values - self._inside
        shares = 1 - beyond[broken] / np.abs(change[broken])
        first = shares.min(initial=1.0)
        joining = broken[shares <= WORKING_SET.soon * max(first, 0.0)]
        self._at_lower[leaving] = self._at_upper[leaving] = False
        self._at_lower[joining], self._at_upper[joining] = change[joining] < 0, change[joining] > 0
        self._inside = np.clip(self._inside + first * change, self._lower, self._upper)
        return len(broken) + int(leaving.sum())

    def _minimise(self) -> tuple[Array, Array, Array]:
        """Each constraint's value, multiplier and violation at the working set's minimum."""
        program, size, held = self._program, self._size, self._at_lower | self._at_upper
        limits = np.where(self._at_lower, self._lower, self._upper)
        point, multipliers = (
            np.where(held, limits, self._inside)[:size],
            self.multipliers * held[size:],
        )
        is_unknown = np.append(~held[:size], held[size:])
        self._system.factorise(is_unknown)
        for done in range(_MOST_SOLVES + 1):  # iterative refinement undoes the shift
            slope = program.hessian @ point + program.gradient - self._columns @ multipliers
            rows = program.rows @ point + program.offsets
            residual = np.concatenate([slope, rows]) * is_unknown
            if done:
                values = np.concatenate([point, rows])
                beyond = np.maximum(self._lower - values, values - self._upper) * ~held
                is_exact = np.abs(residual).max() < _RESIDUAL
                if is_exact or beyond.max() > _CLEAR_VIOLATION or done == _MOST_SOLVES:
                    break
            move = self._system.solve(-residual) * is_unknown
            point, multipliers = point + move[:size], multipliers - move[size:]
        self.point, self.multipliers = point, multipliers
        return values, np.concatenate([slope, multipliers]), beyond
