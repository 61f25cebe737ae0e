"""A whole solve of a model with discrete variables, able to stop and resume.

1. Solve the relaxed problem (`relaxation`, `choices`), and round it.
2. On a convex back end, seek the best schedule on the grid by the routes of `exact`.
3. Unless that ends the matter, try the constant schedules, and search with the sampler about each
   promising relaxed optimum, and along tight limits (`search`).
4. Unless the grid is fixed, optimise the switching times of the best sequences (`timing`).
5. If `--tolerance` or a failure calls for it, go back to step 1 on a grid twice as fine.
"""

from collections.abc import Sequence
from dataclasses import asdict, replace
from enum import IntEnum
from typing import Any

import numpy as np

from quscp_dsl.compiler.instance import Instance
from quscp_dsl.core.binary import DiscreteBackend
from quscp_dsl.core.status import Status, Stop, StopRule
from quscp_dsl.core.subproblem import Backend
from quscp_dsl.engine.discrete.answer import Answer
from quscp_dsl.engine.discrete.choices import ChoiceRelaxation, index_variables
from quscp_dsl.engine.discrete.exact.outer import by_outer_approximation
from quscp_dsl.engine.discrete.exact.routes import (
    Finding,
    Proof,
    by_dynamic_programming,
    by_enumeration,
    by_milp,
)
from quscp_dsl.engine.discrete.relaxation import Relaxation, is_unfinished
from quscp_dsl.engine.discrete.rules.conflicts import Conflict, conflict
from quscp_dsl.engine.discrete.rules.dwell import dwells_move
from quscp_dsl.engine.discrete.rules.rounding import rounded
from quscp_dsl.engine.discrete.search.descent import descend
from quscp_dsl.engine.discrete.search.search import Search
from quscp_dsl.engine.discrete.settings import EXACT, SEARCH, TIMING, WALK
from quscp_dsl.engine.discrete.timing.retiming import Retimed, Retiming, breach_of
from quscp_dsl.engine.discrete.trials import Origin
from quscp_dsl.engine.driver import Driver
from quscp_dsl.engine.iteration_log import IterationLog
from quscp_dsl.engine.loop import RunEnded
from quscp_dsl.engine.optimality import FEASIBLE
from quscp_dsl.engine.stages.state import SolverState
from quscp_dsl.options import Options
from quscp_dsl.options.general import CONVEX_BACKENDS
from quscp_dsl.transcription.trajectory import Trajectory

_ENDED = Stop(Status.CONVERGED, StopRule.SEARCH_ENDED)
_NONE_EXISTS = Stop(Status.INFEASIBLE, StopRule.LEAST_VIOLATION)
NONE_FOUND = Stop(Status.STALLED, StopRule.NO_PROGRESS, "No feasible schedule was found")
_UNSETTLED = Stop(
    Status.STALLED,
    StopRule.NO_PROGRESS,
    "The schedule is feasible, but its continuous variables reached no optimum",
)


class _Step(IntEnum):
    """The work that comes next on the present grid. Snapshots hold these numbers."""

    EXACT = 0
    EXPLORE = 1
    SAMPLE = 2
    WALK = 3
    FINISH = 4


class DiscreteDriver(Driver):
    """Every state that it gives is of the model as written.

    Args:
        instance: The model as written.
        convexified: The convexified model, with the same params.
        backend: It must be a `DiscreteBackend`.
        guess: An earlier result's trajectory. Its schedule is tried too.

    Attributes:
        relaxed: The first solution of the relaxed problem, or where its solve ended.
        search: The search on the present grid, once the relaxed problem is solved.
        conflict: The rules that no schedule on that grid can obey together, if there are such.
        proof: What an exact route has shown of that grid, if one has.
        answer: The owner of the last state that this driver gave.
        retimed: The source of `answer`, if its switches are off the grid.
    """

    def __init__(
        self,
        instance: Instance,
        convexified: Instance,
        options: Options,
        backend: Backend,
        log: IterationLog,
        guess: Trajectory | None = None,
    ) -> None:
        is_grid_fixed = options.segments_are_given and not options.tolerance
        options = replace(options, segments_are_given=True)  # only `_refine` changes the grid
        super().__init__(instance, replace(options, tolerance=None), backend, log)
        self.adaptation.is_grid_fixed = is_grid_fixed
        assert instance.model.discrete and isinstance(backend, DiscreteBackend)
        self._discrete, self._sampler = instance.model.discrete, backend
        self._options, self._guess = options, guess
        self._is_convex = options.backend in CONVEX_BACKENDS  # so any classical method may choose
        kind = ChoiceRelaxation if index_variables(self._discrete) else Relaxation
        self._relaxation = kind(convexified, self._discrete, options, backend, log, guess)
        self.adaptation.tolerance = options.tolerance or self.adaptation.tolerance
        self._retiming = Retiming(self._factory.exact, backend, self.adaptation)
        self.relaxed: SolverState | None = None
        self.search: Search | None = None
        self.conflict: Conflict | None = None
        self.proof: Proof | None = None
        self.answer: Answer
        self.retimed: Retimed | None = None
        self.is_within_tolerance = False
        self._step = _Step.EXACT
        self._coarser: list[float] = []  # the best costs on earlier grids, in SI

    def so_far(self) -> SolverState:
        """The best schedule; before there is one, the relaxed iterate at its nearest values."""
        written, search = self._factory.exact, self.search
        if self.retimed:
            self.answer = self.retimed.answer(written)
        elif search and search.pool:
            self.answer = self._on_grid(search)
        else:
            at = self.relaxed or self._relaxation.so_far()
            self.answer = Answer(written, at.problem, at.evaluation.point, at.rule.multipliers)
        return self.answer.state

    def at_hand(self) -> SolverState | None:
        """As `so_far`, which costs one evaluation of the model; None before the first iterate."""
        return self.so_far() if self.relaxed or self._relaxation.at_hand() else None

    def snapshot(self) -> dict[str, Any]:
        saved = {"backend": self._backend.snapshot(), "coarser": self._coarser}
        if not (self.search and self.relaxed):
            return saved | {"relaxation": self._relaxation.snapshot()}
        return saved | {
            "relaxed": self._relaxation.factory.snapshot(self.relaxed),
            "search": self.search.snapshot(),
            "step": int(self._step),
            "proof": self.proof and asdict(self.proof),
            "retiming": self._retiming.snapshot(),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self._coarser = list(map(float, saved["coarser"]))
        if "search" in saved:
            self.relaxed = self._relaxation.factory.restored(saved["relaxed"])
            self.search = Search(self.relaxed, self._discrete, self._sampler, self._options.seed)
            self.search.restore(saved["search"])
            self._step = _Step(saved.get("step", _Step.SAMPLE))  # an earlier release only sampled
            if proof := saved.get("proof"):
                bound = None if proof["bound"] is None else float(proof["bound"])
                self.proof = Proof(Origin(proof["by"]), Finding(proof["finding"]), bound)
            if "retiming" in saved:
                self._retiming.restore(saved["retiming"])
        else:
            self._relaxation.restore(saved["relaxation"])
        self._backend.restore(saved["backend"])

    def _run(self) -> tuple[SolverState, Stop]:
        if self.search is None:
            state, stop = self._relaxation.run()
            if is_unfinished(stop):
                return self.so_far(), stop
            self.relaxed = replace(state, stop=stop)
            is_finite = state.evaluation.is_finite and state.linearisation.is_finite
            if stop.status is Status.UNBOUNDED or not is_finite:
                return self.so_far(), stop
            if state.evaluation.violation <= SEARCH.usable:
                self.relaxed = self._relaxation.with_slacks(self.relaxed)
            self._begin(self.relaxed, self._guess, self._relaxation.others)
        elif not self.search.pool and self.relaxed:
            self._begin(self.relaxed, self._guess)
        while True:
            assert self.search
            stop = self._solved_on_grid(self.search)
            if not (self._needs_finer_grid(self.search, stop) and self._refine(stop)):
                return self.answer.state, stop

    def _begin(
        self, relaxed: SolverState, given: Trajectory | None, others: Sequence[SolverState] = ()
    ) -> None:
        """A search with its first schedules. Until it has them, the one before keeps its place."""
        search = Search(relaxed, self._discrete, self._sampler, self._options.seed)
        decisions, logic, point = search.decisions, search.logic, search.relaxed.point
        self.conflict = conflict(decisions, logic, point, rounded(decisions, logic, point))
        search.try_roundings(search.optima.current)
        search.rounding = search.pool.to_beat if search.pool.to_beat < np.inf else None
        if not self.conflict:
            for other in others:
                search.add_optimum(other)
            if given:
                search.try_schedule(decisions.schedule_in(given, point), None, Origin.GUESS)
        self.relaxed, self.search, self.proof, self._step = relaxed, search, None, _Step.EXACT
        if search.pool:
            self._record(search, "rounding", improved=True)

    def _solved_on_grid(self, search: Search) -> Stop:
        """Steps 2 to 4, which leave their best in `answer`."""
        if self.conflict:
            self.so_far()
            return (
                NONE_FOUND if dwells_move(search.decisions, search.relaxed.point) else _NONE_EXISTS
            )
        if self._step is _Step.EXACT and self._is_convex:
            self._solve_exactly(search)
        is_settled = self.proof and self.proof.ends_search
        self._step = _Step.FINISH if is_settled else max(self._step, _Step.EXPLORE)
        if self._step is _Step.EXPLORE:
            before = search.pool.best
            search.explore()
            self._step = _Step.SAMPLE
            self._record(search, "constant schedules", search.pool.best is not before)
        if self.relaxed and self.relaxed.stop and self._relaxation_rules_out(search):
            self.so_far()
            return self.relaxed.stop
        if self._step in (_Step.SAMPLE, _Step.WALK):
            self._retime(search, 0)  # if a rounding does well off the grid, the search can be short
        while self._step is _Step.SAMPLE:
            self._sample(search)
            self._step = _Step.SAMPLE if search.move_on() else _Step.WALK
        if self._step is _Step.WALK:
            self._walk(search)
            self._step = _Step.FINISH
        self._retime(search, TIMING.sequences * self._options.starts)
        return self._finished(search)

    def _solve_exactly(self, search: Search) -> None:
        """Take the routes of `exact` in turn, until one ends the search."""
        before, sampler = search.pool.best, self._sampler

        def record(stage: str) -> None:
            nonlocal before
            self._record(search, stage, improved=search.pool.best is not before)
            before = search.pool.best

        def after_batch() -> None:
            record("enumeration")
            self._check_limits()

        def longer_milp() -> Proof | None:
            # Where the switches will leave the grid afterwards, a proof on it is worth less.
            is_wanted = self.proof and self.adaptation.is_grid_fixed
            seconds = EXACT.more_seconds * self._options.starts
            return by_milp(search, sampler, seconds) if is_wanted else None

        for stage, route in (
            ("MILP", lambda: by_milp(search, sampler, EXACT.first_seconds)),
            ("dynamic programming", lambda: by_dynamic_programming(search)),
            ("enumeration", lambda: by_enumeration(search, after_batch)),
            ("outer approximation", lambda: by_outer_approximation(search, sampler)),
            ("MILP", longer_milp),
        ):
            self._check_limits()
            proof = route()
            self.proof = proof or self.proof
            if proof or search.pool.best is not before:
                record(stage)
            if proof and proof.ends_search:
                break

    def _relaxation_rules_out(self, search: Search) -> bool:
        """Whether the relaxed problem is infeasible from every start, so that no schedule exists.

        Where a discrete control picks among constraints, a local solve can be caught between the
        alternatives, and shows nothing.
        """
        assert self.relaxed
        is_infeasible = self.relaxed.status is Status.INFEASIBLE and self._relaxation.is_complete
        is_refuted = search.optima.lowest.is_feasible or not search.pool.best.violation
        return is_infeasible and not (is_refuted or search.has_alternatives)

    def _sample(self, search: Search) -> None:
        """Call the sampler about one relaxed optimum, until that has stopped gaining."""
        effort, pool = self._options.starts, search.pool
        searched = sum(it.is_searched for it in search.optima.known)
        while search.rounds < SEARCH.most_calls * effort * (searched + 1):
            patience = SEARCH.patience * (2 if pool.best.violation else 1)
            if pool.is_level and not search.has_alternatives:
                patience = 0 if search.is_convex else SEARCH.patience_if_level
            is_brief = self._is_level_off_grid(search)
            if search.idle >= patience * effort or (
                is_brief and search.rounds >= SEARCH.patience_if_level * effort
            ):
                break
            self._check_limits()
            before = pool.best
            search.step()
            self._record(search, "schedule", improved=pool.best is not before)
        is_bounded = (pool.is_level and search.is_convex) or self._is_level_off_grid(search)
        if self._is_convex and search.has_continuous_variables and not is_bounded:
            while descend(search):
                self._record(search, "descent", improved=True)
                self._check_limits()

    def _walk(self, search: Search) -> None:
        effort, pool = self._options.starts, search.pool
        if not search.has_tight_limits or pool.is_level or self._is_level_off_grid(search):
            return
        while search.walk.calls < WALK.most_calls * effort:
            # A walk is long, so a feasible schedule ends it where calls may be paid for.
            is_worth_it = self._options.local and pool.gap > WALK.least_gap * abs(pool.relaxed)
            if search.idle >= WALK.patience * effort or not (is_worth_it or pool.best.violation):
                break
            self._check_limits()
            before = pool.best
            search.walk_step()
            self._record(search, "schedule", improved=pool.best is not before)

    def _is_level_off_grid(self, search: Search) -> bool:
        """Whether switching times have been found that cost as little as the relaxed solution."""
        best, relaxed = self._retiming.best, search.relaxed.cost * search.problem.scales.cost
        return bool(
            best and not best.breach and best.timed.cost <= relaxed + TIMING.level * abs(relaxed)
        )

    def _retime(self, search: Search, sequences: int) -> None:
        """Set `retimed`, if switching times off the grid better the grid's best schedule.

        They are optimised for the roundings, and for so many `sequences` of the pool.
        """
        if self.adaptation.is_grid_fixed:
            return
        on_grid, standing = self._on_grid(search), (3, np.inf)
        if on_grid.is_feasible:
            cost = on_grid.state.cost
            standing = breach_of(on_grid, self.adaptation), cost - TIMING.least_gain * abs(cost)

        def keep_best() -> None:
            best = self._retiming.best
            self.retimed = best if best and (best.breach, best.timed.cost) < standing else None

        keep_best()
        has_controls = not all(it.is_free for it in self._discrete.variables)
        if has_controls or standing[0]:
            self._check_limits()
            for timed, is_best in self._retiming.steps(search, sequences, self._options.starts):
                keep_best()
                shown = self._retiming.best.timed if self._retiming.best else timed
                self._record_row(search, "switching times", shown.cost, shown.violation, is_best)
                self._check_limits()

    def _on_grid(self, search: Search) -> Answer:
        best = search.pool.best
        own = search.multipliers if best.multipliers is None else best.multipliers
        return Answer(self._factory.exact, search.problem, best.point, own, best.held)

    def _check_limits(self) -> None:
        if limit := self._log.limit():
            raise RunEnded(limit)

    def _record(self, search: Search, stage: str, improved: bool) -> None:
        """A row of the history with the best answer so far, which may be off the grid."""
        best = search.pool.best
        cost, violation = best.cost * search.problem.scales.cost, best.violation
        if self.retimed:
            cost, violation, improved = self.retimed.timed.cost, 0.0, False
        self._record_row(search, stage, cost, violation, improved)

    def _record_row(
        self, search: Search, stage: str, cost: float, violation: float, improved: bool
    ) -> None:
        """`cost` is in SI."""
        instance = search.problem.form.instance
        segments = search.problem.segments - len(instance.boundaries)
        objective = -cost if instance.model.maximize else cost
        self._log.record_call(stage, segments, objective, violation, improved)

    def _finished(self, search: Search) -> Stop:
        self.so_far()
        answer, is_free = self.answer, search.has_continuous_variables
        if is_free or answer.is_feasible:
            answer.solve(self._backend)
        if not answer.is_feasible:
            is_proved = self.proof and self.proof.finding is Finding.INFEASIBLE
            return _NONE_EXISTS if is_proved and self.adaptation.is_grid_fixed else NONE_FOUND
        is_optimum = answer.state.converged or (self.retimed and self.retimed.timed.is_converged)
        return _ENDED if is_optimum or not is_free else _UNSETTLED

    def _needs_finer_grid(self, search: Search, stop: Stop) -> bool:
        """Without `--tolerance`, no further calls are made that may be paid for."""
        tolerance, state = self._options.tolerance, self.answer.state
        if self.adaptation.is_grid_fixed or not (stop in (_ENDED, NONE_FOUND) or self.conflict):
            return False
        if stop is not _ENDED:
            is_free = self._options.local or self.conflict
            return bool(tolerance or (is_free and len(self._coarser) < SEARCH.refinements_if_none))
        if not tolerance:
            return self._options.local and self.adaptation.is_unacceptable(state)
        look, cost, discrete = self.adaptation.inspect(state), state.cost, self._discrete
        error = abs(cost - self._coarser[-1]) if self._coarser else np.inf
        # Two grids may agree by chance. Without rules, the gap shows what finer ones can gain.
        if not (discrete.dwells or discrete.counts or any(it.is_free for it in discrete.variables)):
            error = max(error, cost - search.relaxed.cost * search.problem.scales.cost)
        error /= look.objective_size
        self.adaptation.grid_error = error if error < 1 else None
        self.is_within_tolerance = max(error, look.violations.worst) <= tolerance
        return not self.is_within_tolerance or self.adaptation.is_unacceptable(state)

    def _refine(self, stop: Stop) -> bool:
        """Begin a search on a grid twice as fine. Returns whether that could be done."""
        assert self.search and self.relaxed
        is_last = len(self._coarser) >= SEARCH.refinements
        if is_last or 2 * self.search.problem.segments > SEARCH.most_refined:
            return False
        state, finer = self.answer.state, self._relaxation.refined(self.relaxed)
        if not finer.evaluation.violation <= FEASIBLE:
            return False
        given = state.problem.trajectory(state.evaluation.point)
        self._begin(self._relaxation.with_slacks(finer), given)
        self.adaptation.grid_error = None
        self._coarser.append(state.cost if stop is _ENDED else np.finfo(float).max)
        return True
