"""The relaxed problem of a model with a free variable that picks among unrelated things.

A mixture of the rows of a table of targets is no target, and says nothing of the best one. So the
relaxed problem is solved with such a variable held at each of its values, from that value's own
guesses. The least of those optima is the relaxed solution, and the next few are kept as well.
"""

from copy import copy
from dataclasses import replace
from itertools import product
from math import prod
from typing import Any

import numpy as np

from quscp_dsl.compiler.discrete.compiled import Discrete, DiscreteVariable
from quscp_dsl.compiler.instance import Instance
from quscp_dsl.core.status import Stop, StopRule
from quscp_dsl.core.subproblem import Backend
from quscp_dsl.engine.discrete.pinning import CUT_SHORT
from quscp_dsl.engine.discrete.relaxation import Relaxation, is_unfinished
from quscp_dsl.engine.discrete.settings import START
from quscp_dsl.engine.iteration_log import IterationLog
from quscp_dsl.engine.multistart import rank
from quscp_dsl.engine.stages.state import SolverState
from quscp_dsl.options import Options
from quscp_dsl.transcription.trajectory import Trajectory


def index_variables(discrete: Discrete) -> list[DiscreteVariable]:
    """The free variables with which the model jumps. Only those have weights."""
    return [it for it in discrete.variables if it.is_free and it.weights]


class ChoiceRelaxation(Relaxation):
    """Where the values have too many combinations, it solves for a random sample of them."""

    def __init__(
        self,
        instance: Instance,
        discrete: Discrete,
        options: Options,
        backend: Backend,
        log: IterationLog,
        guess: Trajectory | None,
    ) -> None:
        super().__init__(instance, discrete, options, backend, log, guess)
        self._discrete, self._users_guess = discrete, guess
        self._variables = index_variables(discrete)
        counts = [len(it.weights) + 1 for it in self._variables]
        self.is_complete = prod(counts) <= START.most_choices
        if self.is_complete:
            self._choices = list(product(*map(range, counts)))
        else:
            random = np.random.default_rng(options.seed)
            drawn = random.integers(counts, size=(START.sampled_choices, len(counts)))
            self._choices = list(dict.fromkeys(map(tuple, drawn.tolist())))
        self._solved = 0
        self._best: list[SolverState] = []

    def run(self) -> tuple[SolverState, Stop]:
        while self._solved < len(self._choices):
            if limit := self._log.limit():
                return self.so_far(), limit
            state, stop = self._solved_for(self._choices[self._solved])
            if is_unfinished(stop) and stop.rule is not StopRule.MAX_ITERATIONS:
                return self.so_far(), stop
            widened = replace(self.factory.create(state.stage, state.warm_start), stop=state.stop)
            self._best = sorted([*self._best, widened], key=rank)[: START.searched_optima]
            self._solved += 1
            best = self._best[0]
            self._log.record_call(
                "choice",
                best.problem.segments - len(self._instance.boundaries),
                best.cost * (-1 if self._instance.model.maximize else 1),
                best.evaluation.violation,
                best is widened,
            )
        best, *self.others = self._best
        return best, best.stop or CUT_SHORT

    def so_far(self) -> SolverState:
        return self._best[0] if self._best else super().so_far()

    def at_hand(self) -> SolverState | None:
        return self._best[0] if self._best else None

    def snapshot(self) -> dict[str, Any]:
        return {"solved": self._solved, "best": list(map(self.factory.snapshot, self._best))}

    def restore(self, saved: dict[str, Any]) -> None:
        self._best = list(map(self.factory.restored, saved.get("best", ())))
        self._solved = int(saved["solved"]) if self._best else 0

    def _solved_for(self, choice: tuple[int, ...]) -> tuple[SolverState, Stop]:
        """The relaxed solve with the variables at these values. Its iterations are not logged."""
        pinned, first = copy(self._instance), self._instance.frees.start
        pinned.lower, pinned.upper = pinned.lower.copy(), pinned.upper.copy()
        for variable, number in zip(self._variables, choice, strict=True):
            value = pinned.function(variable.values).value(np.zeros(0))[number]
            places = first + np.array([variable.index, *variable.weights])
            pinned.lower[places] = np.append(value, np.arange(1, len(places)) == number)
            pinned.upper[places] = pinned.lower[places]
        iterations = START.choice_iterations * self._options.starts
        options = replace(self._options, max_iterations=iterations)
        log = IterationLog(options, self._backend, lambda _: None, [])
        own = Relaxation(pinned, self._discrete, options, self._backend, log, self._users_guess)
        return own.run()
