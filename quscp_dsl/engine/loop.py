"""The one outer loop, for every method and back end."""

from collections.abc import Callable
from dataclasses import dataclass

from quscp_dsl.engine.rule import StepRule, Stop, Verdict
from quscp_dsl.engine.stage import Seed, Stage
from quscp_dsl.subproblem import Backend
from quscp_dsl.transcription.derivatives import Linearisation
from quscp_dsl.transcription.problem import Problem


@dataclass
class Attempt:
    """A problem, the rule that works on it, and the iterate that it has reached."""

    stage: Stage
    problem: Problem
    rule: StepRule
    at: Linearisation
    stop: Stop | None = None

    @property
    def converged(self) -> bool:
        return self.stop is not None and self.stop.status == "converged"

    @property
    def cost(self) -> float:
        """In SI units, as it is minimised."""
        return self.at.at.cost * self.problem.scales.cost

    @property
    def seed(self) -> Seed:
        return Seed.at(self.problem, self.at.at.point, self.rule.multipliers)


def iterate(
    attempt: Attempt,
    backend: Backend,
    interrupt: Callable[[], Stop | None],
    record: Callable[[Verdict], None],
) -> Stop:
    """Solve subproblems until the rule, or else `interrupt`, gives a reason to stop."""
    rule = attempt.rule
    while (stop := rule.stop(attempt.at) or interrupt()) is None:
        subproblem = rule.subproblem(attempt.at)
        verdict = rule.judge(attempt.at, subproblem, backend.solve(subproblem))
        attempt.at = verdict.moved_to or attempt.at
        record(verdict)
    attempt.stop = stop
    return stop
