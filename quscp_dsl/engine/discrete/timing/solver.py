"""The best switching times and continuous variables of one sequence of values.

This is Fletcher's Sl1QP with a trust region and a second-order correction (Nocedal and Wright,
Numerical Optimization, 2nd edition, section 18.5). Each step d minimises

    gradient · d + ½ dᵀ B d + penalty · Σ violations of the linearised rows.

A switching time is coupled with every state after it, which the stagewise convexification of
`engine.sqp` cannot hold. So the Hessian H is condensed: with Z the response of all variables to the
independent ones through the dynamics, B is Zᵀ H Z on those alone. It is made convex by adding
curvature across the active constraints, and then reversing any negative eigenvalues.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.deadline import check_deadline
from quscp_dsl.core.layout import DEFECT, INTEGRAL
from quscp_dsl.core.subproblem import Backend, Outcome, Subproblem
from quscp_dsl.engine.discrete.model.flow import Flow
from quscp_dsl.engine.discrete.settings import TIMING
from quscp_dsl.engine.discrete.timing.timed_problem import TimedPoint, TimedProblem
from quscp_dsl.engine.discrete.timing.timetable import Placed
from quscp_dsl.engine.optimality import FEASIBLE
from quscp_dsl.engine.sqp.step_limits import step_limits

_MET = FEASIBLE / 10  # the violation that a solve aims for
_TOLERATED = FEASIBLE / 2  # the violation that still counts as none, if no step lowers it
_ACTIVE = 1e-6  # the scaled slack below which a constraint counts as active
_LEAST_RADIUS = 1e-7
_ACCEPTED, _POOR, _GOOD = 0.01, 0.25, 0.75  # ratios of the actual to the predicted gain
_FINAL_STEPS = 8  # that seek feasibility alone, after a solve that ended without it


@dataclass(frozen=True)
class Timed:
    """Where a solve ended. `cost` is in SI, and `violation` is 0 if it is feasible."""

    placed: Placed
    cost: float
    violation: float
    is_converged: bool
    broken_at: Array  # the fractions of the nodes whose path rows are broken

    def betters(self, other: "Timed", margin: float) -> bool:
        """Whether it is nearer to feasible, or else costs less by the share `margin`."""
        if self.violation or other.violation:
            return self.violation < other.violation
        return self.cost < other.cost - margin * abs(other.cost)


def solve_times(
    placed: Placed, backend: Backend, to_beat: float, keeps_order: bool = True
) -> Timed:
    """It moves the nodes of the problem of `placed`. One that is too large is not solved.

    The solve is given up if it falls too slowly to reach the cost `to_beat`, which is in SI. For
    `keeps_order`, see `TimedProblem`.
    """
    solver = _Solver(placed, backend, to_beat / placed.decisions.problem.scales.cost, keeps_order)
    is_usable = solver.here.own.is_finite and len(solver.timed.independent) <= TIMING.most_variables
    is_converged = is_usable and solver.run(TIMING.iterations, with_cost=True)
    if is_usable and _MET < solver.here.violations.max() < TIMING.nearly_feasible:
        solver.run(_FINAL_STEPS, with_cost=False)
    here, problem = solver.timed.evaluate(solver.here.variables), solver.timed.problem
    point, layout = here.own.point, problem.layout
    beyond = np.maximum(layout.lower - point, point - layout.upper)  # a fixed first value, say
    beyond[placed.decisions.variables[placed.decisions.counts]] = 0.0  # their range may be 0 .. 0
    worst = max(here.violations.max(), beyond.max()) if here.own.is_finite else np.inf
    broken = problem.by_family(here.own.violations)[1].max(axis=1, initial=0.0) > FEASIBLE
    multipliers = np.delete(solver.multipliers, solver.timed.added)
    return Timed(
        replace(placed, point=point, multipliers=multipliers),
        here.own.cost * problem.scales.cost,
        float(worst) if worst > _TOLERATED else 0.0,
        is_converged,
        problem.trajectory(point).mesh[broken],
    )


class _Solver:
    def __init__(self, placed: Placed, backend: Backend, to_beat: float, keeps_order: bool) -> None:
        self.timed = TimedProblem(placed, keeps_order)
        self._backend, self._to_beat = backend, to_beat
        timed = self.timed
        self.here = timed.evaluate(np.append(placed.point, np.zeros(timed.switches)))
        added = np.zeros(timed.added.stop - timed.added.start)
        self.multipliers = timed.with_added(placed.multipliers, added)
        self._radius, self._penalty = TIMING.radii[0], TIMING.penalties[0]
        self._factors = np.where(timed.layout.row_kinds == DEFECT, TIMING.defect_factor, 1.0)
        self._cost_weight = 1.0
        self._flow: Flow

    def run(self, iterations: int, with_cost: bool) -> bool:
        """Returns whether it has converged to a feasible point."""
        self._cost_weight, self._radius = float(with_cost), TIMING.radii[0]
        model: Subproblem | None = None
        iterates: list[TimedPoint] = []
        for _ in range(iterations):
            check_deadline()
            iterates.append(self.here)
            if len(iterates) > TIMING.window and self._is_hopeless(iterates[-1 - TIMING.window]):
                break
            if (model := model or self._model()) is None or self._radius < _LEAST_RADIUS:
                break
            subproblem, violation = self._bounded(model), self.here.violations.max()
            solution = self._backend.solve(subproblem)
            if solution.status is not Outcome.SOLVED:
                self._radius /= 10
                continue
            step = solution.step
            predicted = subproblem.cost(0 * step) - subproblem.cost(step)
            size, cost_size = self._size(step), abs(self.here.own.cost) + 1e-3
            if violation <= _TOLERATED and predicted <= TIMING.stationary * cost_size:
                self.multipliers = solution.multipliers if with_cost else self.multipliers
                return True
            if self._needs_higher_penalty(subproblem, step, predicted):
                if self._penalty >= TIMING.penalties[1]:
                    break
                self._penalty *= 10
                continue
            trial = self._corrected(subproblem, step, predicted)
            ratio = (self._merit(self.here) - self._merit(trial)) / max(predicted, 1e-300)
            if ratio > _ACCEPTED:
                self.here, model = trial, None
                self.multipliers = solution.multipliers if with_cost else self.multipliers
            if not ratio > _POOR:
                self._radius = size / 3
            elif ratio > _GOOD:
                self._radius = min(max(self._radius, 2 * size), TIMING.radii[1])
        return bool(self._radius < _LEAST_RADIUS and self.here.violations.max() <= FEASIBLE)

    def _is_hopeless(self, earlier: TimedPoint) -> bool:
        """Whether the merit, at its pace since `earlier`, would take too long to reach its goal.

        The goal is the cost to beat, or without one, to be rid of the violations.
        """
        merit = self._merit(self.here)
        goal = self._to_beat if self._to_beat < np.inf else self.here.own.cost
        is_far = merit - goal > TIMING.loss_by_merging * abs(goal)
        return is_far and merit - goal > TIMING.windows * (self._merit(earlier) - merit)

    def _needs_higher_penalty(self, subproblem: Subproblem, step: Array, predicted: float) -> bool:
        """Whether the merit is nearly at a minimum that is not feasible."""
        before = self._factors @ self.here.violations
        after = self._factors @ self.timed.cones.violations(subproblem.rows @ step + self.here.rows)
        is_settled = predicted < TIMING.settled * self._penalty * before * min(10 * self._radius, 1)
        return bool(self.here.violations.max() > _MET and after > before / 2 and is_settled)

    def _size(self, step: Array) -> float:
        """The least trust radius that holds `step`."""
        is_state = self.timed.layout.kinds[self.timed.states] != INTEGRAL
        of_states = np.abs(step[self.timed.states[is_state]]).max(initial=0.0) / TIMING.state_reach
        return float(np.abs(step[self.timed.independent]).max(initial=of_states))

    def _merit(self, at: TimedPoint) -> float:
        penalty = self._penalty * float(self._factors @ (at.violations * ~self.timed.is_hard))
        return self._cost_weight * at.own.cost + penalty if at.own.is_finite else np.inf

    def _corrected(self, subproblem: Subproblem, step: Array, predicted: float) -> TimedPoint:
        """The end of `step`, or of one that allows for the rows' curvature if that is better."""
        straight = self.timed.evaluate(self.here.variables + step)
        trial = self._closed(straight)
        is_good = self._merit(self.here) - self._merit(trial) > _GOOD * predicted
        if is_good or not straight.own.is_finite:
            return trial
        # The running integrals' defects are closed by `evaluate`, so their error is in the others.
        offsets = np.where(
            self.timed.is_hard, self.here.rows, straight.rows - subproblem.rows @ step
        )
        solution = self._backend.solve(replace(subproblem, offsets=offsets))
        if solution.status is not Outcome.SOLVED:
            return trial
        bent = self._closed(self.timed.evaluate(self.here.variables + solution.step))
        return min(trial, bent, key=self._merit)

    def _closed(self, at: TimedPoint) -> TimedPoint:
        """The best point that Newton steps on the defects alone reach from `at`."""
        best, count = at, len(self.timed.states)
        for _ in range(TIMING.closing_steps):
            if not (at.own.is_finite and np.abs(at.rows[:count]).max(initial=0.0) > _MET / 100):
                break
            variables = at.variables.copy()
            variables[self.timed.states] -= self._flow.forward(at.rows[:count, None])[:, 0]
            at = self.timed.evaluate(variables)
            best = min(best, at, key=self._merit)
        return best

    def _model(self) -> Subproblem | None:
        """The subproblem without its bounds and penalties. None if a derivative is not finite."""
        timed, here = self.timed, self.here
        gradient, rows, hessian = timed.expand(here, self.multipliers)
        if not np.isfinite(gradient.sum() + rows.data.sum() + hessian.data.sum()):
            return None
        states, independent, size = timed.states, timed.independent, len(gradient)
        dynamics = rows[: len(states)]
        self._flow = Flow(dynamics[:, states], timed.problem.segments)
        response = np.zeros((size, len(independent)))
        response[independent, np.arange(len(independent))] = 1.0
        response[states] = -self._flow.forward(dynamics[:, independent].toarray())
        if not np.isfinite(response.sum()):
            return None
        condensed = self._cost_weight * response.T @ (hessian @ response)
        block = _convexified(condensed, self._active_slopes(rows, response))
        block += (TIMING.damping if self._cost_weight else 1.0) * np.eye(len(block))
        places = np.repeat(independent, len(independent)), np.tile(independent, len(independent))
        return Subproblem(
            hessian=sparse.csc_array((block.ravel(), places), (size, size)),
            gradient=self._cost_weight * gradient,
            rows=rows,
            offsets=here.rows,
            cones=timed.cones,
            penalties=self._factors,
            lower=timed.layout.lower,
            upper=timed.layout.upper,
            layout=timed.layout,
            point=here.variables,
            multipliers=np.zeros(len(here.rows)),
        )

    def _active_slopes(self, rows: sparse.csr_array, response: Array) -> Array:
        """(constraints, independent): the gradients of the active rows and bounds."""
        timed, variables, cones = self.timed, self.here.variables, self.timed.cones
        is_active = np.abs(self.multipliers) > _ACTIVE
        is_active[: cones.equalities], is_active[cones.linear :] = True, False
        is_active[: len(timed.states)] = False
        slack = np.minimum(variables - timed.layout.lower, timed.layout.upper - variables)
        on_bounds = np.eye(len(timed.independent))[slack[timed.independent] < _ACTIVE]
        return np.vstack([rows[is_active] @ response, on_bounds])

    def _bounded(self, model: Subproblem) -> Subproblem:
        timed, problem = self.timed, self.timed.problem
        limits = step_limits(problem, self.here.own.point)
        least, most = (np.append(it, np.zeros(timed.switches)) for it in limits)
        least[len(limits[0]) :], most[len(limits[0]) :] = -np.inf, np.inf
        lower, upper = np.zeros((2, len(least)))
        lower[timed.independent] = least[timed.independent].clip(-self._radius, 0.0)
        upper[timed.independent] = most[timed.independent].clip(0.0, self._radius)
        is_running = timed.layout.kinds[timed.states] == INTEGRAL
        upper[timed.states] = np.where(is_running, np.inf, TIMING.state_reach * self._radius)
        lower[timed.states] = -upper[timed.states]
        penalties = np.where(timed.is_hard, np.inf, self._penalty * self._factors)
        return replace(model, lower=lower, upper=upper, penalties=penalties)


def _convexified(hessian: Array, active: Array) -> Array:
    """A positive semidefinite matrix that equals `hessian` along the `active` constraints, if the
    curvature is positive there."""
    hessian = (hessian + hessian.T) / 2
    sizes = np.linalg.eigvalsh(hessian)
    if sizes.min(initial=0.0) >= 0:
        return hessian
    if len(active):
        active = active / (np.linalg.norm(active, axis=1, keepdims=True) + 1e-12)
        _, singular, across = np.linalg.svd(active, full_matrices=False)
        across = across[singular > 1e-6]
        hessian = hessian - TIMING.across * sizes.min() * across.T @ across
    sizes, axes = np.linalg.eigh(hessian)
    return (axes * np.abs(sizes)) @ axes.T
