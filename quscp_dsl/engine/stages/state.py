"""Where the solver stands on one stage."""

from dataclasses import dataclass

from quscp_dsl.core.status import Status, Stop, StopRule
from quscp_dsl.engine.rule import StepRule
from quscp_dsl.engine.stages.stage import Stage
from quscp_dsl.engine.stages.warm_start import WarmStart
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
    def status(self) -> Status | None:
        return self.stop.status if self.stop else None

    @property
    def converged(self) -> bool:
        return self.status is Status.CONVERGED

    @property
    def stop_rule(self) -> StopRule | None:
        return self.stop.rule if self.stop else None

    @property
    def gave_up(self) -> bool:
        """Restoration failed, and the search for the least violation was left out."""
        return self.stop_rule is StopRule.RESTORATION_FAILED

    @property
    def cost(self) -> float:
        """The cost in SI units, with the sign for which it is minimised."""
        return self.evaluation.cost * self.problem.scales.cost

    @property
    def warm_start(self) -> WarmStart:
        return WarmStart.at(self.problem, self.evaluation.point, self.rule.multipliers)
