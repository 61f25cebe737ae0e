"""The paper's Problem 3 on a sampler."""

from collections import Counter
from typing import Any

import numpy as np

from quscp_dsl.backends.qubo.published.multipliers import fitted_multipliers
from quscp_dsl.backends.qubo.published.penalties import PenaltyProblem
from quscp_dsl.backends.qubo.published.refinement import Event, InnerStop, Refinement
from quscp_dsl.backends.qubo.published.settings import DEFAULT_BITS
from quscp_dsl.backends.qubo.runner import QuboRunner
from quscp_dsl.backends.qubo.samplers.device import DoesNotFitError
from quscp_dsl.core.errors import OptionError
from quscp_dsl.core.subproblem import Outcome, Solution, Subproblem
from quscp_dsl.options import Options


class PublishedQuboBackend:
    """Solves each subproblem by a `Refinement`, whose QUBOs `runner` samples."""

    exact = False

    def __init__(self, runner: QuboRunner, options: Options) -> None:
        self._runner, self._options = runner, options
        self._bits = options.bits or DEFAULT_BITS
        self._stops: Counter[str] = Counter()
        self._events: Counter[str] = Counter()

    @property
    def calls(self) -> int:
        return self._runner.calls

    def solve(self, subproblem: Subproblem) -> Solution:
        problem = PenaltyProblem(subproblem, self._options)
        refinement = Refinement(problem, self._options, self._bits, self._events)
        try:
            self._stops[refinement.run(self._runner.sample)] += 1
        except DoesNotFitError as refusal:
            raise OptionError(_advice(refusal, problem, self._bits)) from refusal
        if refinement.best is None:
            cause = "no sample stayed inside the trust region"
            return Solution(Outcome.FAILED, 0 * subproblem.gradient, subproblem.multipliers, cause)
        multipliers = fitted_multipliers(problem, refinement.best)
        return Solution(Outcome.SOLVED, problem.full_step(refinement.best), multipliers)

    def describe(self) -> str:
        return self._runner.describe()

    def report(self) -> dict[str, Any]:
        """`refinement` counts why inner loops ended, and what came of each call."""
        stops = {name.value: self._stops[name] for name in InnerStop}
        events = {name.value: self._events[name] for name in Event}
        return self._runner.report() | {"refinement": {"stops": stops, "calls": events}}

    def snapshot(self) -> dict[str, Any]:
        tallies = {"stops": dict(self._stops), "events": dict(self._events)}
        return {"runner": self._runner.snapshot(), **tallies}

    def restore(self, snapshot: dict[str, Any]) -> None:
        self._runner.restore(snapshot["runner"])
        self._stops = Counter({name: int(snapshot["stops"].get(name, 0)) for name in InnerStop})
        self._events = Counter({name: int(snapshot["events"].get(name, 0)) for name in Event})

    def close(self) -> None:
        self._runner.close()


def _advice(refusal: DoesNotFitError, problem: PenaltyProblem, bits: int) -> str:
    """The sizes that are sure to fit. A larger, sparse QUBO may fit too."""
    segments = problem.subproblem.layout.segments
    remedies = []
    fewer = segments - int(np.ceil((problem.size - refusal.fits // bits) / _growth(problem)))
    if 1 <= fewer < segments:
        remedies.append(f"--segments {fewer}")
    if 1 <= refusal.fits // problem.size < bits:
        remedies.append(f"--bits {refusal.fits // problem.size}")
    fitting = f"{' or '.join(remedies)} would fit, and " if remedies else ""
    return f"{refusal}. The published method sends it whole: {fitting}--method default splits it"


def _growth(problem: PenaltyProblem) -> int:
    """The variables that one more segment adds: a node's own, its slacks and virtual controls."""
    layout = problem.subproblem.layout
    node = layout.segments // 2
    of_rows = problem.leaders[np.concatenate([problem.with_virtual, problem.with_slack])]
    own = np.count_nonzero(layout.nodes[problem.moving] == node)
    return max(1, int(own + np.count_nonzero(layout.row_nodes[of_rows] == node)))
