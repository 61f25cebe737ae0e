"""The interface between the outer loop and a method: subproblem, verdict, and stopping test."""

from dataclasses import dataclass
from typing import Any, Protocol

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.status import Stop
from quscp_dsl.core.subproblem import Solution, Subproblem
from quscp_dsl.transcription.derivatives import Linearisation
from quscp_dsl.transcription.problem import Evaluation


@dataclass(frozen=True)
class Verdict:
    """A step rule's decision on the solution of one subproblem."""

    moved_to: Linearisation | None  # the next iterate; None if the step was rejected
    step: float  # the largest absolute component of the scaled step
    radius: float  # of the next trust region
    ratio: float | None  # actual over predicted improvement
    restoration_failed: bool = False


class StepRule(Protocol):
    multipliers: Array  # (m,) the latest estimate of the rows' Lagrange multipliers
    undefined: Evaluation | None  # the last step's trial point, if the model was not finite there

    def stop(self, linearisation: Linearisation) -> Stop | None: ...

    def subproblem(self, linearisation: Linearisation) -> Subproblem: ...

    def judge(
        self, linearisation: Linearisation, subproblem: Subproblem, solution: Solution
    ) -> Verdict: ...

    def snapshot(self) -> dict[str, Any]:
        """JSON data from which `restore` continues, apart from the multipliers."""

    def restore(self, snapshot: dict[str, Any]) -> None: ...
