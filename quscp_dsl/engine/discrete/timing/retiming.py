"""The best few sequences of a search, each with its switching times optimised.

A solve keeps the order of the switches and the model's break points. So after each solve, switches
that have met are made to coincide, which removes any run between them. Coinciding ones are then
moved apart, later and earlier in turn, for as long as that gains. Runs that only a least dwell
keeps open are removed if that gains. Last, nodes are added where a limit is broken between them.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from quscp_dsl.core.subproblem import Backend
from quscp_dsl.engine.discrete.answer import Answer
from quscp_dsl.engine.discrete.search.pool import schedule_key
from quscp_dsl.engine.discrete.search.search import Search
from quscp_dsl.engine.discrete.search.starts import roundings
from quscp_dsl.engine.discrete.settings import START, TIMING
from quscp_dsl.engine.discrete.timing.solver import Timed, solve_times
from quscp_dsl.engine.discrete.timing.timed_problem import order_rows_of
from quscp_dsl.engine.discrete.timing.timetable import Placed, Timetable
from quscp_dsl.engine.discrete.trials import Origin
from quscp_dsl.engine.mesh.adaptation import MeshAdaptation
from quscp_dsl.engine.mesh.broken_limits import mesh_for_limits
from quscp_dsl.engine.mesh.settings import ADAPTATION
from quscp_dsl.transcription.between_nodes.extended_path import BetweenNodes
from quscp_dsl.transcription.events.settings import BREAKS
from quscp_dsl.transcription.formulation import Formulation


@dataclass(frozen=True)
class Retimed:
    """A feasible sequence at its best times.

    Attributes:
        origin: Where the sequence came from.
        breach: How it stands between the nodes, as `breach_of` gives it.
    """

    timed: Timed
    origin: str
    breach: int

    def answer(self, written: Formulation) -> Answer:
        return _answer(written, self.timed)


def breach_of(answer: Answer, adaptation: MeshAdaptation) -> int:
    """0 if every limit holds between the nodes, 1 if one is broken slightly, and else 2."""
    worst = adaptation.inspect(answer.state).violations.worst
    return int(not worst <= adaptation.tolerance) + int(not worst <= ADAPTATION.unacceptable)


class Retiming:
    """`adaptation` inspects answers between their nodes, and `written` is the model as written.

    Attributes:
        best: Of all that have been done, on this grid and on coarser ones.
    """

    def __init__(self, written: Formulation, backend: Backend, adaptation: MeshAdaptation) -> None:
        self._written, self._backend, self._adaptation = written, backend, adaptation
        self.best: Retimed | None = None
        self._done, self._best_start, self._longest = set[str](), "", 1.0

    def steps(self, search: Search, count: int, effort: int) -> Iterator[tuple[Timed, bool]]:
        """Do one sequence after another. Gives each one's result, and whether it is the best.

        They are the roundings, and `count` from the pool. None is done twice.
        """
        self._longest = float(search.problem.lengths.max())
        for start, origin in _sequences(search, count, START.searched_optima * effort):
            key = f"{origin} {schedule_key(start.schedule)}"
            # A snapshot holds no times, so a resumed run solves its best sequence once more.
            if key in self._done and (self.best or key != self._best_start):
                continue
            timed, found = self._pruned(self._optimised(Timetable.of(start))), None
            if not timed.violation and self._may_win(timed, 0):
                timed, breach = self._with_limits_held(timed)
                if breach is not None and self._may_win(timed, breach):
                    self.best = found = Retimed(timed, origin, breach)
                    self._best_start = key
            self._done.add(key)
            yield timed, found is not None

    def snapshot(self) -> dict[str, Any]:
        return {"done": sorted(self._done), "best": self._best_start}

    def restore(self, saved: dict[str, Any]) -> None:
        self._done, self._best_start = set(map(str, saved["done"])), str(saved["best"])

    def _may_win(self, timed: Timed, breach: int) -> bool:
        best = self.best
        if best is None or breach != best.breach:
            return best is None or breach < best.breach
        return timed.betters(best.timed, TIMING.least_gain)

    def _optimised(self, timetable: Timetable) -> Timed:
        best, direction, failures = self._past_breaks(self._settled(timetable)), 1, 0
        for _ in range(TIMING.partings):
            timetable = Timetable.of(best.placed)
            shared = timetable.shared_times
            if failures == 2 or not len(shared):
                break
            trial = self._settled(timetable.parted(direction, shared))
            if trial.violation:  # a constraint such as `a + b = 1` keeps some of them together
                together = shared[_are_near(shared, trial.broken_at, len(timetable.tracks))]
                if 0 < len(together) < len(shared):
                    trial = self._settled(
                        timetable.parted(direction, np.setdiff1d(shared, together))
                    )
            has_gained = trial.betters(best, TIMING.least_gain)
            has_gained &= not trial.violation > best.violation / 2
            best, failures = (trial, 0) if has_gained else (best, failures + 1)
            direction = -direction
        return best

    def _past_breaks(self, best: Timed) -> Timed:
        """Where a free time presses against a break point, let it pass, and solve in that order."""
        for _ in range(TIMING.regrids):
            placed = best.placed
            if not np.any(placed.multipliers[order_rows_of(placed.decisions.problem)] > 1e-6):
                break
            passed = solve_times(
                Timetable.of(placed).placed(self._longest), self._backend, np.inf, False
            )
            if not np.isfinite(passed.violation):
                break
            trial = self._settled(Timetable.of(passed.placed).merged())
            if not trial.betters(best, TIMING.least_gain):
                break
            best = trial
        return best

    def _pruned(self, best: Timed) -> Timed:
        """A least dwell keeps a run from shrinking away, so try each such run's removal."""
        skipped = 0
        for _ in range(TIMING.removals):
            timetable = Timetable.of(best.placed)
            if skipped >= len(held_open := timetable.runs_at_least_dwell()):
                break
            trial = self._settled(timetable.without(held_open[skipped]))
            best, skipped = (
                (trial, 0) if trial.betters(best, TIMING.least_gain) else (best, skipped + 1)
            )
        return best

    def _settled(self, timetable: Timetable) -> Timed:
        """Solve, and solve again on a new grid while runs vanish or segments grow too long."""
        to_beat = self.best.timed.cost if self.best and not self.best.breach else np.inf
        best = solve_times(timetable.placed(self._longest), self._backend, to_beat)
        for _ in range(TIMING.regrids):
            lengths = np.diff(best.placed.decisions.problem.trajectory(best.placed.point).mesh)
            is_crowded = np.any((BREAKS.short < lengths) & (lengths < TIMING.collapsed / 2))
            is_stretched = lengths.max() > TIMING.longest * self._longest
            if not (is_crowded or is_stretched) or len(best.broken_at) or best.violation == np.inf:
                break
            placed = Timetable.of(best.placed).merged().placed(self._longest)
            trial = solve_times(placed, self._backend, to_beat)
            if best.betters(trial, TIMING.loss_by_merging) and trial.violation > 2 * best.violation:
                break
            if not trial.violation and best.betters(trial, TIMING.loss_by_merging):
                break
            best = trial
        return best

    def _with_limits_held(self, timed: Timed) -> tuple[Timed, int | None]:
        """The solution with nodes added where limits are broken, and its `breach_of`.

        That is None if the model as written does not bear the solution out.
        """
        for left in reversed(range(TIMING.refinements + 1)):
            answer = _answer(self._written, timed)
            if not answer.is_feasible:
                return timed, None
            if not ((breach := breach_of(answer, self._adaptation)) and left):
                break
            nodes = mesh_for_limits(self._adaptation.inspect(answer.state), BetweenNodes())
            finer = self._settled(replace(Timetable.of(timed.placed), nodes=nodes))
            sizes = [len(it.placed.point) for it in (timed, finer)]
            if finer.violation or sizes[0] == sizes[1]:
                break
            timed = finer
        return timed, breach


def _answer(written: Formulation, timed: Timed) -> Answer:
    placed, problem = timed.placed, timed.placed.decisions.problem
    held = problem.index.free_indices if placed.decisions.discrete.dwells else None
    return Answer(written, problem, placed.point, placed.multipliers, held, keeps_nodes=True)


def _are_near(times: np.ndarray, others: np.ndarray, tracks: int) -> np.ndarray:
    """Which `times` have one of the `others` within the distance that parting moves a switch."""
    return (np.abs(times[:, None] - others) <= TIMING.parting * (tracks + 1)).any(axis=1)


def _sequences(search: Search, count: int, optima: int) -> Iterator[tuple[Placed, str]]:
    """The pool's best schedules that differ in their sequences of values, and the roundings.

    A rounding starts from the relaxed states, so it need not have been good, or even finite, on the
    grid. It is the only good start where no schedule on the grid meets the end conditions.
    """
    decisions, seen = search.decisions, set[tuple[int, ...]]()
    for trial in (it for it in search.pool.trials if not it.reached and np.isfinite(it.cost)):
        own = search.multipliers if trial.multipliers is None else trial.multipliers
        placed = Placed(decisions, trial.schedule, trial.point, own)
        timetable = Timetable.of(placed)
        if len(seen) < count and (key := (*timetable.tracks, *timetable.values)) not in seen:
            seen.add(key)
            yield placed, trial.origin
    for optimum in search.optima.known[:optima]:
        for schedule in roundings(decisions, search.logic, optimum.at.point):
            point = decisions.placed(optimum.at.point, decisions.coordinates(schedule[None])[0])
            yield Placed(decisions, schedule, point, optimum.multipliers), Origin.ROUNDING.value
