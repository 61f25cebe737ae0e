"""Which guesses a solve tries, and the optima that they lead to.

Each start is one guess, solved to the end: where restoration fails, elastic constraints find the
least violation, which takes many iterations. The first automatic guess is treated differently,
since cheap alternatives to it exist, such as other spans and simulations. It is given up as soon as
restoration fails, and so is each alternative in turn. Only if all fail is it solved to the end.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.status import Status, StopRule
from quscp_dsl.engine.continuation import StartOn
from quscp_dsl.engine.optimality import FEASIBLE
from quscp_dsl.engine.search.draws import Draw, Draws
from quscp_dsl.engine.settings import CONTINUATION, SEARCH
from quscp_dsl.engine.stage_factory import StageFactory
from quscp_dsl.engine.stage_solver import Effort
from quscp_dsl.engine.stages.state import SolverState
from quscp_dsl.engine.stages.warm_start import WarmStart
from quscp_dsl.transcription.guesses.guesser import Guesser, GuessOn

# Where a start stands. The positive numbers are those of its alternatives.
_FIRST_TRY, _TO_THE_END = 0, -1


@dataclass(frozen=True)
class Start:
    """A guess to solve from."""

    on: StartOn
    label: str  # for the log
    coarse_first: bool = True  # solve on coarser grids before the one that was asked for
    effort: Effort = Effort()  # noqa: RUF009
    state: SolverState | None = None  # the iterate to go on from, if this start has been begun


@dataclass
class Optimum:
    """One of the distinct optima that the starts reached."""

    state: SolverState
    count: int = 1  # of the guesses that led to it


class Multistart:
    """Runs the starts in turn.

    Attributes:
        best: Of the solves that have ended, by `rank`.
        optima: The distinct ones, best first.
    """

    def __init__(self, factory: StageFactory, draws: Draws) -> None:
        self._factory, self._policy = factory, factory.policy
        self._draws, self._guess = draws, draws.earlier
        self._start, self._alternative = 0, _FIRST_TRY
        self._finalist = 0  # the next of the search's that is to be solved
        self._count = 1  # of the starts that are solved however the others end
        self.best: SolverState | None = None
        self.optima: list[Optimum] = []

    def run(
        self,
        solve: Callable[[Start], SolverState],
        resumed: bool,
        finalists: Sequence[tuple[Start, int]],
        count: int,
    ) -> None:
        """Solve the `finalists` of a search, each with the number of guesses that led to it, and
        then `count` guesses. If the run is `resumed`, the first `solve` continues the saved state.
        """
        self._count = count
        for start, guesses in finalists[self._finalist :]:
            state = self._persevered(solve, start)
            self.best = min([self.best or state, state], key=rank)
            if state.converged:
                self.note_optimum(state, guesses)
            self._finalist, resumed = self._finalist + 1, False
        while resumed or self._start < count or self._deserves_another():
            first_try: SolverState | None = None  # where the start's own guess was given up
            for start in self._tries():
                if first_try and self._alternative == _TO_THE_END:
                    start = replace(start, state=replace(first_try, stop=None))
                is_flight = self._start == 0 and self._draws.has_itinerary
                state = self._persevered(solve, start) if is_flight else solve(start)
                if self._alternative == _FIRST_TRY and state.gave_up:
                    first_try = state
                self.best = min([self.best or state, state], key=rank)
                if not state.gave_up and state.stop_rule is not StopRule.UNDEFINED:
                    break
            if state.converged:
                self.note_optimum(state)
            self._start, self._alternative, resumed = self._start + 1, _FIRST_TRY, False

    def _persevered(self, solve: Callable[[Start], SolverState], start: Start) -> SolverState:
        """The end of a solve. Beside an optimum, fresh scales and multipliers often end a stall."""
        state = solve(start)
        for _ in range(SEARCH.retries * (Status.STALLED in self._policy.retried)):
            if state.status is Status.STALLED and state.evaluation.violation < SEARCH.near:
                state = solve(_afresh(state, start.label))
        return state

    def guess_on(self, mesh: Array) -> WarmStart:
        """The guess of the present start."""
        return self._draws.start_on(Draw(self._start), mesh)

    def note_optimum(self, state: SolverState, count: int = 1) -> None:
        """Add a converged state to `optima`, or count it with the one that has the same cost."""
        closeness = self._policy.same_optimum * state.problem.scales.cost
        for optimum in self.optima:
            if abs(optimum.state.cost - state.cost) <= closeness:
                optimum.count += count
                optimum.state = min(optimum.state, state, key=lambda each: each.cost)
                break
        else:
            self.optima.append(Optimum(state, count))
        self.optima.sort(key=lambda optimum: optimum.state.cost)

    def snapshot(self) -> dict[str, Any]:
        save = self._factory.snapshot
        return {
            "start": self._start,
            "finalist": self._finalist,
            "alternative": self._alternative,
            "best": self.best and save(self.best),
            "optima": [[save(optimum.state), optimum.count] for optimum in self.optima],
        }

    def restore(self, saved: dict[str, Any]) -> None:
        load = self._factory.restored
        self._start = int(saved["start"])
        self._finalist = int(saved.get("finalist", 0))
        self._alternative = int(saved.get("alternative", _TO_THE_END))
        self.best = saved["best"] and load(saved["best"])
        self.optima = [Optimum(load(state), int(count)) for state, count in saved["optima"]]

    @property
    def _guess_number(self) -> int:
        """The present start's number among the guesser's, which come after an earlier result."""
        return self._start if self._guess is None else self._start - 1

    @property
    def _guesser(self) -> Guesser:
        return self._draws.guesser

    @property
    def _is_first_automatic(self) -> bool:
        """Whether the present start is the first whose states the user did not guess."""
        user_has_guessed = self._guess is not None or self._guesser.has_given_states
        return self._start == (1 if user_has_guessed else 0)

    def _tries(self) -> Iterator[Start]:
        """The ways to make the present start that have not been tried yet."""
        several = self._start > 0 or self._count > 1
        label = f"guess {self._start + 1}" if several else ""
        has_alternatives = self._policy.retried and self._is_first_automatic
        # No alternative has the right revolutions, as a spiral's averaged optimum does.
        if has_alternatives and self._alternative != _TO_THE_END and not self._guesser.has_averaged:
            brief = Effort(gives_up=True)
            if self._alternative == _FIRST_TRY:
                yield Start(self.guess_on, label, effort=brief)
            alternatives = self._guesser.alternatives(self._guess_number)
            for number, (name, make) in enumerate(alternatives.items(), 1):
                if number >= self._alternative and (guess_on := make()):
                    self._alternative = number
                    yield Start(_as_start(guess_on), name, effort=brief)
        self._alternative = _TO_THE_END
        # A search for the least violation is of no use once a feasible point is known.
        is_feasible = self.best is not None and self.best.evaluation.violation <= FEASIBLE
        effort = Effort(gives_up=is_feasible and self._start >= self._count)
        is_earlier_result = self._guess is not None and self._start == 0
        yield Start(self.guess_on, label, not is_earlier_result, effort)

    def _deserves_another(self) -> bool:
        """Whether the starts so far have failed in a way that a further guess may mend."""
        assert self.best and self.best.stop
        stop, retried = self.best.stop, self._policy.retried
        failed = stop.status in retried or (bool(retried) and stop.rule is StopRule.UNDEFINED)
        return failed and self._start < CONTINUATION.standard_guesses


def _as_start(guess_on: GuessOn) -> StartOn:
    return lambda mesh: WarmStart(*guess_on(mesh))


def _afresh(state: SolverState, label: str) -> Start:
    start = WarmStart(state.warm_start.trajectory)
    return Start(lambda _: start, f"{label}, afresh".lstrip(", "), False, Effort(gives_up=True))


class _Standing(IntEnum):
    """The kinds of state, from the one that tells the user most to the one that tells least."""

    OPTIMUM = 0
    UNBOUNDED = 1
    UNSOLVED = 2
    CUT_SHORT = 3  # restoration or the back end failed, so the violation may not be the least
    UNDEFINED = 4


def rank(state: SolverState) -> tuple[int, float]:
    """Lower is better. Optima are ordered by their costs, and failures by their violations."""
    if state.converged and not state.stage.is_preliminary:
        return _Standing.OPTIMUM, state.cost
    if state.status is Status.UNBOUNDED:
        return _Standing.UNBOUNDED, 0.0
    if not state.evaluation.is_finite:
        return _Standing.UNDEFINED, 0.0
    is_cut_short = state.gave_up or state.stop_rule is StopRule.SUBPROBLEM_FAILED
    standing = _Standing.CUT_SHORT if is_cut_short else _Standing.UNSOLVED
    return standing, float(state.evaluation.violations.sum())
