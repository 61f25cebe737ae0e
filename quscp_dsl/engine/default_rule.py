"""The default method: trust-region SQP on an l1 merit function, with second-order corrections."""

import os
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from quscp_dsl.engine.correction import Corrector
from quscp_dsl.engine.curvature import Convexifier, QuadraticModel
from quscp_dsl.engine.optimality import FEASIBLE, ActiveSet, active_set, stationarity
from quscp_dsl.engine.restoration import NEAR_ENOUGH, proximity_metric, restored, step_budget
from quscp_dsl.engine.rule import Stop, Verdict
from quscp_dsl.subproblem import Solution, Subproblem
from quscp_dsl.transcription.derivatives import Derivatives, Linearisation
from quscp_dsl.transcription.layout import DEFECT, FREE, INTEGRAL, Array
from quscp_dsl.transcription.problem import Evaluation
from quscp_dsl.transcription.trajectory import node_weights
P=lambda k,d: float(os.environ.get(k,d))

_LARGEST_PENALTY = 1e7
_DEFECT_PREMIUM = P("PREM",10.0)  # when something must give, let it be the user's constraints
_LEAST_DAMPING = 1e-9
_CORRECTIONS = 4
_RESTORATIONS = 3
_SHARES = (1.0, 0.5, 0.2)  # of a step, to try before solving another subproblem
_ACCEPTED, _POOR, _GOOD = 0.02, 0.25, 0.7  # ratios


@dataclass(frozen=True)
class Targets:
    stationarity: float = 1e-6
    acceptable_stationarity: float = 1e-4  # enough once no step makes progress
    violation: float = 1e-10
    idle_iterations: int = 5


@dataclass
class RuleState:
    radius: float = P("RAD",1.0)
    damping: float = P("DAMP",0.3)
    penalty: float = P("PEN",10.0)  # the price of a violation in an elastic subproblem
    weight: float = 0.0  # of the violation in the merit function otherwise
    elastic: bool = False
    settled: bool = False  # was the last step whole and inside the trust region?
    idle: int = 0
    restorations: int = 0
    failures: int = 0
    unsolved: bool = False


class DefaultRule:
    def __init__(self, derivatives: Derivatives, multipliers: Array, targets: Targets, warm: bool) -> None:
        self._derivatives, self._targets = derivatives, targets
        self._problem = problem = derivatives.problem
        self._layout, self._cones = problem.layout, problem.cones
        self._convexifier = Convexifier(derivatives)
        self.multipliers = multipliers
        self.state = RuleState()
        if warm:
            self.state.damping, self.state.settled = P('WD',1e-3), True
            self.state.penalty = max(self.state.penalty, 2*np.abs(multipliers).max())
        self._failure = ""
        self.undefined: Evaluation | None = None
        kinds, nodes = self._layout.kinds, self._layout.nodes
        self._limited = kinds != INTEGRAL
        self._stretch = np.where(kinds == 2, P('ST',1), 1.0)
        self._metric = proximity_metric(problem)
        self._prices = np.where(self._layout.row_kinds == DEFECT, _DEFECT_PREMIUM, 1.0)
        of_integral = np.arange(problem.order.path_start) % self._layout.defects
        self._always_hard = np.flatnonzero(of_integral >= problem.program.states)
        self._model: QuadraticModel

    def snapshot(self) -> dict[str, Any]:
        return asdict(self.state)

    def restore(self, snapshot: dict[str, Any]) -> None:
        self.state = RuleState(**snapshot)

    def stop(self, at: Linearisation) -> Stop | None:
        state, targets, violation = self.state, self._targets, at.at.violation
        gap = stationarity(at, self.multipliers, self._layout, self._cones)
        allowed = max(targets.violation, FEASIBLE * (state.idle > 0))
        if violation <= allowed and gap <= targets.stationarity:
            return Stop("converged", "stationary")
        if state.failures >= 8:
            return Stop("failed", "subproblem_failed", self._failure)
        if state.idle < targets.idle_iterations and state.radius > 1e-11:
            return None
        if violation > max(FEASIBLE, targets.violation):
            if state.elastic and state.penalty >= _LARGEST_PENALTY:
                return Stop("infeasible", "least_violation")
        elif gap <= targets.acceptable_stationarity:
            return Stop("converged", "nearly_stationary")
        return Stop("stalled", "no_progress")

    def subproblem(self, at: Linearisation) -> Subproblem:
        state, layout, point = self.state, self._layout, at.at.point
        slope = at.gradient - self.multipliers @ at.rows
        active = active_set(point, at.at.rows, self.multipliers, slope, layout, self._cones)
        damping = self._metric * max(state.damping, _LEAST_DAMPING)
        mode = P("MODE",0)
        exact = [state.settled and not state.elastic, not state.elastic, state.settled, True][int(mode)] and not (state.failures and state.unsolved)
        self._model = self._convexifier.model(at, self.multipliers, active, damping, not state.elastic, exact)
        penalties = self._prices * (state.penalty if state.elastic else np.inf)
        penalties[self._always_hard] = np.inf
        reach = np.where(self._limited, state.radius * self._stretch, np.inf)
        least, most = self._problem.step_limits(point)
        lower, upper = np.maximum(least, -reach), np.minimum(most, reach)
        return Subproblem(
            self._model.hessian,
            at.gradient + self._model.shift,
            self._model.rows,
            at.at.rows,
            self._cones,
            penalties,
            lower,
            upper,
            layout,
            point,
            self.multipliers,
        )

    def judge(self, at: Linearisation, subproblem: Subproblem, solution: Solution) -> Verdict:
        state = self.state
        if solution.status != "solved":
            return self._unsolved(at, solution)
        state.failures = 0
        step, here = solution.step, at.at
        size = float(np.abs((step/self._stretch)[self._limited]).max())
        change = at.rows @ step
        multipliers = self._model.own_multipliers(solution.multipliers, step, change, self._cones)
        largest = float(np.abs(multipliers / self._prices).max())
        if not state.elastic and largest > 100 * state.penalty and here.violation > 1e-4:
            return self._out_of_reach(at)  # they can barely be met, at any cost
        self.bound_forces = subproblem.gradient + subproblem.hessian @ step - solution.multipliers @ subproblem.rows
        search = _LineSearch(self, at, step, change, multipliers)
        trial, share, ratio = search.run()
        self.undefined = search.undefined
        moved_to = self._derivatives.linearise(trial) if trial is not None else None
        if moved_to is not None and not moved_to.is_finite:
            moved_to = None
        if os.environ.get("V"): print(f"  el={state.elastic:d} pen={state.penalty:.0e} w={state.weight:.1e} y={largest:.1e} newton={self._model.stiffening is not None:d} rep={self._model.repairs} damp={state.damping:.1e} share={share} pred={search.predicted(1.0):.1e} soc={search.evals}")
        self._update(size, share if moved_to else 0.0, ratio, search.gain if moved_to else 0.0, search)
        if moved_to is not None or not self.multipliers.any() or search.is_negligible:
            self.multipliers = multipliers
        if state.elastic:
            self._steer(here, search.left_over, size)
        return Verdict(moved_to, size * (share or 1.0), state.radius, ratio)

    def _unsolved(self, at: Linearisation, solution: Solution) -> Verdict:
        state = self.state
        state.failures += 1
        self._failure = solution.message
        if os.environ.get("V"): print("  ",solution.message)
        state.unsolved = solution.status == "failed"
        if self._model.stiffening and solution.status == "failed":
            pass
        elif state.elastic:
            state.radius /= 3
            state.damping = max(10 * state.damping, 1e-3)
        else:
            return self._out_of_reach(at)
        return Verdict(None, 0.0, state.radius, None)

    def _out_of_reach(self, at: Linearisation) -> Verdict:
        """The rows cannot all be met: come nearer to them, or else let them give."""
        state, nearer = self.state, at
        if state.restorations < _RESTORATIONS and at.at.violation > 10 * NEAR_ENOUGH:
            state.restorations += 1
            nearer = restored(self._derivatives, at)
        state.elastic = nearer is at or nearer.at.violation > 10 * NEAR_ENOUGH
        if nearer is at:
            return Verdict(None, 0.0, state.radius, None)
        state.radius = max(state.radius, 0.3)
        if state.elastic:  # a low price would give away what was just gained
            state.penalty = max(state.penalty, 1e3)
        return Verdict(nearer, float(np.abs(nearer.at.point - at.at.point).max()), state.radius, None)

    def _update(self, size: float, share: float, ratio: float, gain: float, search: "_LineSearch") -> None:
        state = self.state
        state.settled = share == 1.0 and size < 0.9 * state.radius
        if share == 1.0 and ratio >= _GOOD:
            state.radius = max(state.radius, 2.5 * size)
            state.damping = max(state.damping / P("DD",10), _LEAST_DAMPING)
        elif share == 1.0 and ratio >= _POOR:
            state.damping /= 2
        elif not search.is_negligible:
            state.radius = size * (max(share, 0.3) * (0.5 if ratio < _POOR else 1.0) if share else 0.1)
        state.idle = state.idle + 1 if gain <= search.idle_gain else 0

    def _steer(self, here: Evaluation, left_over: Array, size: float) -> None:
        """Leave elastic mode when no row needs it; raise the price when violations hardly fall."""
        state = self.state
        before, after = self._prices @ here.violations, self._prices @ left_over
        if left_over.max() <= max(1e-9, 1e-6 * here.violation):
            state.elastic, state.weight = False, 0.0
        elif before - after < 0.1 * before * min(1.0, state.radius) and state.penalty < _LARGEST_PENALTY:
            state.penalty *= 10
            state.idle = 0


class _LineSearch:
    """Tries shares of a step, each with corrections, against the merit function."""

    def __init__(
        self, rule: DefaultRule, at: Linearisation, step: Array, change: Array, multipliers: Array
    ) -> None:
        self.rule, self.at, self.step, self.change = rule, at, step, change
        here, state, cones = at.at, rule.state, rule._cones
        self.slope = float(at.gradient @ step)
        self.bend = rule._model.curvature(step)
        self.modelled = rule._model.rows @ step
        self.left_over = cones.violations(here.rows + self.modelled)
        if state.elastic:
            self.prices = state.penalty * rule._prices
        else:
            needed = 1.5 * np.abs(multipliers).max() + 1e-3
            removed = here.violations.sum() - self.left_over.sum()
            if removed > 1e-9:
                needed = max(needed, min((self.slope + max(self.bend, 0) / 2) / (0.7 * removed), 100*needed))
            state.weight = max(needed, (state.weight + needed) / 2 if state.weight < 10*needed else state.weight/5)
            self.prices = np.full(len(change), state.weight)
        self.start = self.merit(here)
        self.noise = 1e-13 * (1 + abs(self.start)) + 1e-15 * self.prices.sum()
        self.idle_gain = 1e-10 + 10 * self.noise + 1e-6 * (self.prices @ here.violations)
        self.is_negligible = self.predicted(1.0) <= 10 * self.noise
        slope = rule.bound_forces
        self.active = active_set(here.point + step, here.rows + self.modelled, multipliers, slope, rule._layout, cones)
        if state.elastic:
            rows = self.active.rows & (self.left_over <= 1e-7)
            self.active = replace(self.active, rows=rows, rims=self.active.rims & (self.left_over[cones.heads] <= 1e-7))
        self.corrector: Corrector | None = None
        self.gain = 0.0
        self.undefined: Evaluation | None = None
        self.evals = 0

    def merit(self, at: Evaluation) -> float:
        return float(at.cost + self.prices @ at.violations) if at.is_finite else np.inf

    def predicted(self, share: float) -> float:
        here = self.at.at
        removed = here.violations - self.rule._cones.violations(here.rows + share * self.modelled)
        return float(self.prices @ removed - share * self.slope - share**2 * self.bend / 2)

    def run(self) -> tuple[Evaluation | None, float, float]:
        ratio = 0.0
        for share in _SHARES:
            predicted = self.predicted(share)
            trial = self.corrected(share, predicted)
            self.gain = self.start - self.merit(trial)
            ratio = (self.gain + 10 * self.noise) / (max(predicted, 0.0) + 10 * self.noise)
            if ratio >= _ACCEPTED:
                return trial, share, ratio
            if self.is_negligible:
                break
        return None, 0.0, ratio

    def corrected(self, share: float, predicted: float) -> Evaluation:
        problem, here = self.rule._problem, self.at.at
        budget = step_budget(here)
        target = here.rows + share * self.modelled
        best = problem.evaluate(here.point + share * self.step, budget)
        self.evals += 1
        if not best.is_finite:
            self.undefined = best
        for _ in range(_CORRECTIONS):
            excess = self.prices @ (best.violations - problem.cones.violations(target))
            finishing = self.rule._targets.violation / 10 < best.violation < 1e-4 and not self.rule.state.elastic
            if not best.is_finite or (excess < 0.1 * predicted and not finishing):
                break
            if self.corrector is None:
                self.corrector = Corrector(problem, self.at, self.active, here.rows + self.change)
            trial = problem.evaluate(self.corrector.corrected(best.point, best.rows, target), budget)
            self.evals += 1
            if not self.merit(trial) < self.merit(best):
                break
            best = trial
        return best
