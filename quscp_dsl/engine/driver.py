"""A whole solve, able to stop and resume."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from quscp_dsl.compiler.instance import Instance
from quscp_dsl.core.arrays import Array
from quscp_dsl.core.errors import SolverUnavailableError
from quscp_dsl.core.status import Status, Stop, StopRule
from quscp_dsl.core.subproblem import Backend, BudgetSpentError
from quscp_dsl.engine.challenge import Findings, challenge, start_from
from quscp_dsl.engine.continuation import Continuation
from quscp_dsl.engine.iteration_log import IterationLog
from quscp_dsl.engine.loop import RunEnded
from quscp_dsl.engine.mesh.adaptation import MeshAdaptation
from quscp_dsl.engine.mesh.budget import most_segments
from quscp_dsl.engine.mesh.first_grid import first_mesh
from quscp_dsl.engine.multistart import Multistart, Optimum, Start, rank
from quscp_dsl.engine.optimality import FEASIBLE
from quscp_dsl.engine.policy import policy_for
from quscp_dsl.engine.search.draws import Draw, Draws
from quscp_dsl.engine.search.screening import Screened
from quscp_dsl.engine.search.search import Found, Search
from quscp_dsl.engine.settings import CHALLENGE, CONTINUATION
from quscp_dsl.engine.stage_factory import StageFactory
from quscp_dsl.engine.stage_solver import Effort, StageSolver
from quscp_dsl.engine.stages.stage import Stage
from quscp_dsl.engine.stages.state import SolverState
from quscp_dsl.engine.stages.warm_start import WarmStart
from quscp_dsl.options import Options
from quscp_dsl.transcription.trajectory import Trajectory

_LOST = Stop(
    Status.STALLED, StopRule.NO_PROGRESS, "This trajectory is feasible, but no optimum was reached"
)


class Driver:
    """Solves from the guesses, answers the challenge of the best optimum, and refines its grid.

    Args:
        options: Their `local` must be true if no call of the back end can be paid for.
        guess: An earlier result's trajectory, to start from.
        convex_solver: Opens the back end that chooses how a grid is stretched.
        search: Chooses among many starts. Without one, each start is solved to the end.

    Attributes:
        findings: Of the last challenge, which the best optimum withstood.
    """

    def __init__(
        self,
        instance: Instance,
        options: Options,
        backend: Backend,
        log: IterationLog,
        guess: Trajectory | None = None,
        convex_solver: Callable[[], Backend] | None = None,
        search: Search | None = None,
    ) -> None:
        self._options, self._backend, self._log = options, backend, log
        self._factory = StageFactory(instance, policy_for(options, backend.exact))
        self._solver = StageSolver(self._factory, backend, log)
        self._continuation = Continuation(self._factory, self._solver)
        self.start_search = search
        self._draws = (
            search.screener.draws if search else Draws(self._factory.exact, options, guess)
        )
        self._starts = Multistart(self._factory, self._draws)
        self._mesh = first_mesh(instance, options)
        self._resumed: SolverState | None = None
        self.adaptation = MeshAdaptation(options, self._solved_on, convex_solver)
        self.findings, self._was_restarted = Findings(), False

    @property
    def optima(self) -> list[Optimum]:
        """The distinct ones, best first."""
        return self._starts.optima

    @property
    def start_was_scanned(self) -> bool:
        """Whether simulations chose the values of the free variables that a solve started from."""
        return self._was_restarted or self._draws.has_scanned

    @property
    def start_was_surveyed(self) -> bool:
        """Whether a survey of orbits chose the dates or revolutions that a solve started from."""
        return self._draws.has_surveyed

    def run(self) -> tuple[SolverState, Stop]:
        """Ctrl-C and `TimeLimitReached` pass through. `so_far` then gives the best iterate."""
        try:
            return self._run()
        except RunEnded as ended:
            return self.so_far(), ended.stop
        except BudgetSpentError as spent:
            return self.so_far(), Stop(Status.LIMIT, spent.stop_rule)
        except SolverUnavailableError as fault:
            return self.so_far(), Stop(Status.FAILED, StopRule.SOLVER_UNAVAILABLE, str(fault))

    def _run(self) -> tuple[SolverState, Stop]:
        starts, adaptation = self._starts, self.adaptation
        if not adaptation.has_started:
            finalists, count = self._chosen_starts()
            starts.run(self._solved_from, self._resumed is not None, finalists, count)
            self._answer_challenges()
        elif starts.best and starts.best.converged and self._factory.policy.challenges:
            self.findings = challenge(starts.best, self._options.seed)  # a snapshot has none
        assert starts.best
        if starts.best.converged:
            unfinished = self._mesh if self._resumed else None
            for better in adaptation.solutions(starts.best, unfinished):
                starts.best = better
        best = starts.best
        if best.converged and adaptation.shows_infeasibility and adaptation.is_unacceptable(best):
            best = adaptation.failure or best
        elif best.status is Status.INFEASIBLE and self._solver.feasible:
            return self._presentable(self._solver.feasible), _LOST
        assert best.stop
        return self._presentable(best), best.stop

    def _chosen_starts(self) -> tuple[list[tuple[Start, int]], int]:
        """Run the search, if there are several starts, and choose the grids for its finalists.

        Returns the finalists as `Multistart.run` takes them, and how many guesses to solve besides.
        """
        search, is_new = self.start_search, self._resumed is None
        found, count = [], self._options.starts
        if search and (search.has_started or (is_new and len(search.first_draws()) > 1)):
            search.run(self._report)
            found = search.finalists()[: None if self._backend.exact else 1]
            # The first guess has alternatives that a screen does not try.
            count = int(not found or (self._backend.exact and search.has_lost_first_guess))
        if is_new:
            draws = [it.screened.draw for it in found] or [Draw()]
            self._mesh, counts = max(map(self._draws.grids, draws), key=lambda it: len(it[0]))
            self._follow_turns(counts)
        return [(self._finalist(it, n), it.count) for n, it in enumerate(found, 1)], count

    def _follow_turns(self, least_counts: list[int]) -> None:
        """Take the coarse grids' segments that the revolutions call for.

        Over many revolutions, thrust can move from one to another at almost no cost. The last
        digits of stationarity then take hundreds of iterations, and gain far less than the grid's
        own error. So unless a tolerance is given, a slow approach is not followed to its end. The
        gain that is left is a share of one revolution's cost, so the bar falls with their number.
        """
        self._continuation.least_counts, policy = least_counts, self._factory.policy
        turns = self._continuation.turns
        if turns >= CONTINUATION.slow_turns[0] and not self._options.tolerance:
            enough = float(
                np.interp(turns, CONTINUATION.slow_turns, CONTINUATION.slow_stationarity)
            )
            final = replace(policy.tolerances, when_slow=enough)
            loose = max(enough, policy.relaxed_tolerances.acceptable_stationarity)
            relaxed = replace(policy.relaxed_tolerances, when_slow=loose)
            policy = replace(policy, tolerances=final, relaxed_tolerances=relaxed)
        # A rival with another span would have every revolution's thrust out of phase.
        tries_rivals = policy.tries_rivals and turns < CONTINUATION.many_turns
        self._factory.policy = replace(policy, tries_rivals=tries_rivals)

    def _report(self, screened: Screened) -> None:
        """Add a screen to the history, as one iteration."""
        assert self.start_search
        sign = -1.0 if self._factory.exact.instance.model.maximize else 1.0
        label = f"screened start {self.start_search.screens.index(screened) + 1}"
        segments = len(screened.state["mesh"]) - 1 if screened.state else 0
        self._log.record_call(label, segments, sign * screened.cost, screened.violation, True)
        if limit := self._log.limit():
            raise RunEnded(limit)

    def _finalist(self, found: Found, number: int) -> Start:
        """A sampler starts from the guess, never from the convex solver's answer."""
        draw, label = found.screened.draw, f"finalist {number}"

        def guess_on(mesh: Array) -> WarmStart:
            return self._draws.start_on(draw, mesh)

        if not (self._backend.exact and found.screened.state):
            return Start(guess_on, label)
        state = self._factory.restored(found.screened.state)
        state.stop = state.stop if state.converged else None
        return Start(guess_on, label, effort=Effort(gives_up=number > 1), state=state)

    def _answer_challenges(self) -> None:
        """Go on from whatever betters the best optimum, until a challenge finds nothing."""
        starts, policy = self._starts, self._factory.policy
        for _ in range(CHALLENGE.rounds if policy.challenges else 0):
            if not (starts.best and starts.best.converged):
                return
            self.findings = found = challenge(starts.best, self._options.seed)
            if found.winner:
                better = self._gained_from(found.winner, Effort())
            else:
                better = self._gained_from_rivals(found.rivals)
            if better is None:
                return
            starts.best, self.findings = better, Findings()
            self._was_restarted = True

    def _gained_from_rivals(self, rivals: list[Trajectory]) -> SolverState | None:
        """The best point that short solves from the rivals reach, solved to the end, if it gains.

        They are left out on a sampler, and where they could use up the run's iterations.
        """
        effort = Effort(gives_up=True, most_iterations=CHALLENGE.rival_iterations)
        gains: list[SolverState] = []
        for rival in rivals[: CHALLENGE.most_rivals * self._factory.policy.tries_rivals]:
            if 2 * (len(self._log.history) + effort.most_iterations) > self._options.max_iterations:
                break
            gains += filter(None, [self._gained_from(rival, effort)])
        best = min(gains, key=lambda it: it.cost, default=None)
        if best is None or best.converged:
            return best
        return self._gained_from(best.warm_start.trajectory, Effort())

    def _gained_from(self, path: Trajectory, effort: Effort) -> SolverState | None:
        """The end of a solve from `path`, if it is feasible and costs less than the best so far."""
        best = self._starts.best
        assert best
        start = start_from(best, path)
        state = self._solved_from(Start(lambda _: start, "challenge", effort=effort))
        if state.converged:
            self._starts.note_optimum(state)
        is_feasible = state.evaluation.violation <= CHALLENGE.violation
        is_feasible &= not state.stage.is_preliminary
        margin = CHALLENGE.gain * abs(best.cost)
        return state if is_feasible and state.cost < best.cost - margin else None

    def so_far(self) -> SolverState:
        """The best iterate of a run that has not ended."""
        if state := self.at_hand():
            return self._presentable(state)
        return self._factory.create(Stage(self._mesh), self._starts.guess_on(self._mesh))

    def at_hand(self) -> SolverState | None:
        """The best iterate that can be had without further work. It may be on a coarse grid."""
        best = self._starts.best
        if best and best.converged:
            return best
        current = self._solver.current or self._resumed
        if not current and self.start_search and (saved := self.start_search.best_state):
            return self._factory.restored(saved)
        return current and min([current, best or current], key=rank)

    def snapshot(self) -> dict[str, Any] | None:
        save, current = self._factory.snapshot, self._solver.current or self._resumed
        search = self.start_search
        searched = {"search": search.snapshot()} if search and search.has_started else {}
        if current is None:
            return (searched | {"layout": 2}) if searched else None
        feasible = self._solver.feasible if current.evaluation.violation > FEASIBLE else None
        return {
            **searched,
            "least_counts": self._continuation.least_counts,
            **self._starts.snapshot(),
            **self.adaptation.snapshot(),
            "mesh": self._mesh.tolist(),
            "current": save(current) | {"stop": None},
            "feasible": feasible and save(feasible),
            "backend": self._backend.snapshot(),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        if self.start_search and "search" in saved:
            self.start_search.restore(saved["search"])
            if "current" not in saved:
                return
        counts = saved.get("least_counts", self._continuation.least_counts)
        self._follow_turns([int(it) for it in counts])
        self._starts.restore(saved)
        self.adaptation.restore(saved)
        self._mesh = np.array(saved["mesh"], dtype=float)
        self._resumed = self._factory.restored(saved["current"])
        if saved.get("feasible"):
            self._solver.feasible = self._factory.restored(saved["feasible"])
        self._backend.restore(saved["backend"])

    def _solved_from(self, start: Start) -> SolverState:
        self._solver.begin(start.label, start.effort)
        state = self._resumed or start.state
        state = state or self._continuation.start(start.on, self._mesh, start.coarse_first)
        self._solver.current, self._resumed = state, None
        return self._continuation.finish(state, start.on, self._mesh)

    def _solved_on(
        self, mesh: Array, start: WarmStart, label: str, most_iterations: float = np.inf
    ) -> SolverState:
        self._mesh = mesh
        effort = Effort(most_iterations=most_iterations)
        if not (
            most_segments(self._options) or self.adaptation.is_grid_fixed or self._backend.exact
        ):
            # A slow device is refined unasked only to mend a limit, and only if that comes easily.
            effort = Effort(gives_up=True, most_iterations=CONTINUATION.unasked_iterations)
        return self._solved_from(Start(lambda _: start, label, False, effort))

    def _presentable(self, state: SolverState) -> SolverState:
        """The iterate as one of the model as written, on the grid that was asked for."""
        if not state.stage.is_preliminary:
            return state
        return replace(self._factory.create(Stage(self._mesh), state.warm_start), stop=state.stop)
