"""The one outer loop, for every method and back end."""

from collections.abc import Callable
from dataclasses import dataclass

from quscp_dsl.core.subproblem import Backend
from quscp_dsl.engine.rule import StepRule, Stop, Verdict
from quscp_dsl.engine.stage import Stage, WarmStart
from quscp_dsl.transcription.derivatives import Linearisation
from quscp_dsl.transcription.problem import Evaluation, Problem


@dataclass
class SolverState:
    """A problem, the rule that works on it, and the iterate that it has reached."""

    stage: Stage
    problem: Problem
    rule: StepRule
    linearisation: Linearisation
    stop: Stop | None = None

    @property
    def evaluation(self) -> Evaluation:
        return self.linearisation.evaluation

    @property
    def converged(self) -> bool:
        return self.stop is not None and self.stop.status == "converged"

    @property
    def cost(self) -> float:
        """In SI units, as it is minimised."""
        return self.evaluation.cost * self.problem.scales.cost

    @property
    def seed(self) -> WarmStart:
        return WarmStart.at(self.problem, self.evaluation.point, self.rule.multipliers)


def iterate(
    attempt: SolverState,
    backend: Backend,
    interrupt: Callable[[], Stop | None],
    record: Callable[[Verdict], None],
) -> Stop:
    """Solve subproblems until the rule, or else `interrupt`, gives a reason to stop."""
    rule = attempt.rule
    while (stop := rule.stop(attempt.linearisation) or interrupt()) is None:
        subproblem = rule.subproblem(attempt.linearisation)
        verdict = rule.judge(attempt.linearisation, subproblem, backend.solve(subproblem))
        attempt.linearisation = verdict.moved_to or attempt.linearisation
        record(verdict)
    attempt.stop = stop
    return stop
