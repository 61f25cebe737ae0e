"""Which guesses a solve tries, and the optima that they lead to.

Each start is one guess. The first start that is not the user's own guess has alternatives: it is
given up as soon as restoration fails, and other spans and simulations are tried in its place, since
that costs little. Only if all of those fail is it solved to the end, with elastic constraints.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.status import Status, StopRule
from quscp_dsl.engine.continuation import StartOn
from quscp_dsl.engine.optimality import FEASIBLE
from quscp_dsl.engine.settings import CONTINUATION
from quscp_dsl.engine.stage_factory import StageFactory
from quscp_dsl.engine.stage_solver import GAVE_UP
from quscp_dsl.engine.stages.state import SolverState
from quscp_dsl.engine.stages.warm_start import WarmStart
from quscp_dsl.options import Options
from quscp_dsl.transcription.guesses.guesser import Guesser, GuessOn
from quscp_dsl.transcription.trajectory import Trajectory

_TO_THE_END = -1  # in place of an alternative's number


@dataclass(frozen=True)
class Start:
    """A guess to solve from."""

    on: StartOn
    label: str  # for the log
    coarse_first: bool = True
    gives_up: bool = False  # as soon as restoration fails
    state: SolverState | None = None  # from which to go on, if it has been begun


@dataclass
class Optimum:
    """One of the distinct optima that the starts reached."""

    state: SolverState
    count: int = 1  # of the guesses that led to it


class Multistart:
    def __init__(self, factory: StageFactory, options: Options, guess: Trajectory | None) -> None:
        """`guess` is an earlier result's trajectory, which is then the first start."""
        self._factory, self._policy = factory, factory.policy
        self._options, self._guess = options, guess
        self._start, self._alternative = 0, 0
        self.best: SolverState | None = None  # of those that have ended
        self.optima: list[Optimum] = []  # the distinct ones, best first

    def run(self, solve: Callable[[Start], SolverState], resumed: bool) -> None:
        """If the run is `resumed`, the first call of `solve` continues the saved state."""
        while resumed or self._start < self._options.starts or self._deserves_another():
            given_up: SolverState | None = None  # the start's own guess
            for start in self._variants():
                if given_up and self._alternative == _TO_THE_END:
                    start = replace(start, state=replace(given_up, stop=None))
                state = solve(start)
                given_up = state if self._alternative == 0 and state.stop is GAVE_UP else given_up
                self.best = min([self.best or state, state], key=rank)
                undefined = state.stop is not None and state.stop.rule is StopRule.UNDEFINED
                if state.stop is not GAVE_UP and not undefined:
                    break
            if state.converged:
                self._note_optimum(state)
            self._start, self._alternative, resumed = self._start + 1, 0, False

    def guess_on(self, mesh: Array) -> WarmStart:
        """The guess of the present start."""
        if self._guess is not None and self._number < 0:
            return WarmStart(self._guess)
        return WarmStart(*self._guesser.guess(self._number, mesh, self._options.seed))

    def snapshot(self) -> dict[str, Any]:
        save = self._factory.snapshot
        return {
            "start": self._start,
            "alternative": self._alternative,
            "best": self.best and save(self.best),
            "optima": [[save(optimum.state), optimum.count] for optimum in self.optima],
        }

    def restore(self, saved: dict[str, Any]) -> None:
        load = self._factory.restored
        self._start = int(saved["start"])
        self._alternative = int(saved.get("alternative", _TO_THE_END))
        self.best = saved["best"] and load(saved["best"])
        self.optima = [Optimum(load(state), int(count)) for state, count in saved["optima"]]

    @property
    def _number(self) -> int:
        """Of the present start among the guesser's."""
        return self._start - (self._guess is not None)

    @cached_property
    def _guesser(self) -> Guesser:
        return Guesser(self._factory.exact)

    def _variants(self) -> Iterator[Start]:
        """The ways to make the present start, from where it stands."""
        several = self._start > 0 or self._options.starts > 1
        label = f"guess {self._start + 1}" if several else ""
        is_users = self._guess is not None or self._guesser.has_given_states
        if self._policy.retried and self._start == is_users and self._alternative != _TO_THE_END:
            if self._alternative == 0:
                yield Start(self.guess_on, label, gives_up=True)
            for number, (name, make) in enumerate(
                self._guesser.alternatives(self._number).items(), 1
            ):
                if number >= self._alternative and (guess_on := make()):
                    self._alternative = number
                    yield Start(_as_start(guess_on), name, gives_up=True)
        self._alternative = _TO_THE_END
        # A search for the least violation is of no use once a feasible point is known.
        is_feasible = self.best is not None and self.best.evaluation.violation <= FEASIBLE
        gives_up = is_feasible and self._start >= self._options.starts
        yield Start(self.guess_on, label, self._start > 0 or self._guess is None, gives_up)

    def _deserves_another(self) -> bool:
        assert self.best and self.best.stop
        stop, retried = self.best.stop, self._policy.retried
        failed = stop.status in retried or (bool(retried) and stop.rule is StopRule.UNDEFINED)
        return failed and self._start < CONTINUATION.standard_guesses

    def _note_optimum(self, state: SolverState) -> None:
        closeness = self._policy.same_optimum * state.problem.scales.cost
        for optimum in self.optima:
            if abs(optimum.state.cost - state.cost) <= closeness:
                optimum.count += 1
                optimum.state = min(optimum.state, state, key=lambda each: each.cost)
                break
        else:
            self.optima.append(Optimum(state))
        self.optima.sort(key=lambda optimum: optimum.state.cost)


def _as_start(guess_on: GuessOn) -> StartOn:
    return lambda mesh: WarmStart(*guess_on(mesh))


def rank(state: SolverState) -> tuple[int, float]:
    """Lower is better: an optimum by its cost, and a failure by its violation."""
    if state.converged and not state.stage.is_preliminary:
        return 0, state.cost
    if state.status is Status.UNBOUNDED:
        return 1, 0.0
    here = state.evaluation
    if not here.is_finite:
        return 4, 0.0
    return 3 if state.stop == GAVE_UP else 2, float(here.violations.sum())
