"""A whole solve of a model with discrete variables, able to stop and resume."""

from dataclasses import replace
from typing import Any

import numpy as np

from quscp_dsl.compiler.instance import Instance
from quscp_dsl.core.binary import DiscreteBackend
from quscp_dsl.core.status import Status, Stop, StopRule
from quscp_dsl.core.subproblem import Backend
from quscp_dsl.engine.discrete.answer import Answer
from quscp_dsl.engine.discrete.relaxation import Relaxation, is_unfinished
from quscp_dsl.engine.discrete.rules.conflicts import Conflict, conflict
from quscp_dsl.engine.discrete.rules.rounding import rounded
from quscp_dsl.engine.discrete.search.search import Search
from quscp_dsl.engine.discrete.settings import SEARCH
from quscp_dsl.engine.driver import Driver
from quscp_dsl.engine.iteration_log import IterationLog
from quscp_dsl.engine.loop import RunEnded
from quscp_dsl.engine.optimality import FEASIBLE
from quscp_dsl.engine.stages.state import SolverState
from quscp_dsl.options import Options
from quscp_dsl.transcription.trajectory import Trajectory

_ENDED = Stop(Status.CONVERGED, StopRule.SEARCH_ENDED)
_NONE_FOUND = Stop(Status.INFEASIBLE, StopRule.LEAST_VIOLATION)
_UNSETTLED = Stop(
    Status.STALLED,
    StopRule.NO_PROGRESS,
    "The schedule is feasible, but its continuous variables reached no optimum",
)


class DiscreteDriver(Driver):
    """The relaxed problem, then the search. Every state that it gives is of the model as written.

    Args:
        instance: The model as written.
        convexified: The convexified model, with the same params.
        backend: It must be a `DiscreteBackend`.
        guess: An earlier result's trajectory. Its schedule is tried too.

    Attributes:
        relaxed: The solution of the relaxed problem, or where its solve ended.
        search: The search, once the relaxed problem is solved.
        conflict: The rules that no schedule can obey together, if there are such.
        answer: What the last state that it gave belongs to.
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
        options = replace(options, segments_are_given=True)  # only `_refines` changes the grid
        super().__init__(instance, replace(options, tolerance=None), backend, log)
        self.adaptation.is_grid_fixed = is_grid_fixed
        assert instance.model.discrete and isinstance(backend, DiscreteBackend)
        self._discrete, self._sampler = instance.model.discrete, backend
        self._options, self._guess = options, guess
        self._relaxation = Relaxation(convexified, self._discrete, options, backend, log, guess)
        self.adaptation.tolerance = options.tolerance or self.adaptation.tolerance
        self.relaxed: SolverState | None = None
        self.search: Search | None = None
        self.conflict: Conflict | None = None
        self.answer: Answer
        self.is_within_tolerance = False
        self._coarser: list[float] = []  # the best costs on earlier grids, in SI

    def so_far(self) -> SolverState:
        """The best schedule; before there is one, the relaxed iterate at its nearest values."""
        written, search = self._factory.exact, self.search
        if search and search.pool:
            best = search.pool.best
            own = search.multipliers if best.multipliers is None else best.multipliers
            self.answer = Answer(written, search.problem, best.point, own, best.held)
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
        relaxed = self._relaxation.factory.snapshot(self.relaxed)
        return saved | {"relaxed": relaxed, "search": self.search.snapshot()}

    def restore(self, saved: dict[str, Any]) -> None:
        self._coarser = list(map(float, saved["coarser"]))
        if "search" in saved:
            self.relaxed = self._relaxation.factory.restored(saved["relaxed"])
            self.search = Search(self.relaxed, self._discrete, self._sampler, self._options.seed)
            self.search.restore(saved["search"])
        else:
            self._relaxation.restore(saved["relaxation"])
        self._backend.restore(saved["backend"])

    def _run(self) -> tuple[SolverState, Stop]:
        if self.search is None:
            state, stop = self._relaxation.run()
            if is_unfinished(stop):
                return self.so_far(), stop
            self.relaxed = replace(state, stop=stop)
            if stop.status is Status.UNBOUNDED or not state.evaluation.violation <= SEARCH.usable:
                return self.so_far(), stop
            self._begin(self._relaxation.with_slacks(state), self._guess)
        elif not self.search.pool and self.relaxed:
            self._begin(self.relaxed, self._guess)
        while self.search and not self.conflict:
            self._search(self.search)
            stop = self._finished(self.search)
            if not self._refines(self.search, stop):
                return self.answer.state, stop
        return self.so_far(), _NONE_FOUND

    def _begin(self, relaxed: SolverState, given: Trajectory | None) -> None:
        """A search with its first schedules. Until it has them, the one before keeps its place."""
        search = Search(relaxed, self._discrete, self._sampler, self._options.seed)
        schedule = rounded(search.decisions, search.logic, search.relaxed.point)
        self.conflict = conflict(search.decisions, search.logic, search.relaxed.point, schedule)
        if schedule is not None:
            search.start_from(schedule)
            search.rounding = None if search.pool.best.violation else search.pool.best.cost
        if given and not self.conflict:
            search.start_from(search.decisions.schedule_in(given, search.relaxed.point))
        self.relaxed, self.search = relaxed, search
        if search.pool:
            self._record(search, "rounding", improved=True)

    def _search(self, search: Search) -> None:
        effort, pool = self._options.starts, search.pool
        while search.rounds < SEARCH.most_calls * effort and pool.gap > pool.least_gain:
            if search.idle >= SEARCH.patience * effort * (2 if pool.best.violation else 1):
                break
            if limit := self._log.limit():
                raise RunEnded(limit)
            before = search.pool.best
            search.step()
            self._record(search, "schedule", improved=search.pool.best is not before)

    def _record(self, search: Search, stage: str, improved: bool) -> None:
        problem, best = search.problem, search.pool.best
        cost = best.cost * problem.scales.cost * (-1 if problem.form.instance.model.maximize else 1)
        segments = problem.segments - len(problem.form.instance.boundaries)
        self._log.record_call(stage, segments, cost, best.violation, improved)

    def _finished(self, search: Search) -> Stop:
        self.so_far()
        answer, is_free = self.answer, search.has_continuous_variables
        if is_free or answer.is_feasible:
            answer.solve(self._backend)
        if not answer.is_feasible:
            return _NONE_FOUND
        return _ENDED if answer.state.converged or not is_free else _UNSETTLED

    def _refines(self, search: Search, stop: Stop) -> bool:
        """Begin a search on a grid twice as fine, if `--tolerance` or a broken limit calls for one.

        Without `--tolerance`, no further calls are made that may be paid for.
        """
        tolerance, state = self._options.tolerance, self.answer.state
        if stop.status is Status.STALLED or self.relaxed is None:
            return False
        if not tolerance:
            is_broken = stop is _ENDED and self.adaptation.is_unacceptable(state)
            if not (is_broken and self._options.local):
                return False
        elif stop is _ENDED:
            look, cost = self.adaptation.inspect(state), state.cost
            change = abs(cost - self._coarser[-1]) if self._coarser else np.inf
            # Two grids may agree by chance. Without rules, the gap shows what finer ones can gain.
            discrete, gap = self._discrete, search.pool.gap * search.problem.scales.cost
            has_rules = (
                discrete.dwells or discrete.counts or any(it.is_free for it in discrete.variables)
            )
            error = (change if has_rules else max(change, gap)) / look.objective_size
            self.adaptation.grid_error = error if error < 1 else None
            self.is_within_tolerance = max(error, look.violations.worst) <= tolerance
            if self.is_within_tolerance and not self.adaptation.is_unacceptable(state):
                return False
        is_last = len(self._coarser) >= SEARCH.refinements
        if is_last or 2 * search.problem.segments > SEARCH.most_refined:
            return False
        finer = self._relaxation.refined(self.relaxed)
        if not finer.evaluation.violation <= FEASIBLE:
            return False
        self._begin(
            self._relaxation.with_slacks(finer), state.problem.trajectory(state.evaluation.point)
        )
        self.adaptation.grid_error = None
        self._coarser.append(state.cost if stop is _ENDED else np.finfo(float).max)
        return True
