"""The one outer loop, for every method and back end."""

from collections.abc import Callable

from quscp_dsl.core.status import Stop
from quscp_dsl.core.subproblem import Backend
from quscp_dsl.engine.rule import Verdict
from quscp_dsl.engine.stages.state import SolverState


class RunEnded(Exception):
    """A limit ended the whole solve, not just a stage."""

    def __init__(self, stop: Stop) -> None:
        self.stop = stop


def iterate(
    state: SolverState,
    backend: Backend,
    interrupt: Callable[[], Stop | None],
    record: Callable[[Verdict], None],
) -> Stop:
    """Solve subproblems until the rule, or else `interrupt`, gives a reason to stop."""
    rule = state.rule
    while (stop := rule.stop(state.linearisation) or interrupt()) is None:
        subproblem = rule.subproblem(state.linearisation)
        verdict = rule.judge(state.linearisation, subproblem, backend.solve(subproblem))
        state.linearisation = verdict.moved_to or state.linearisation
        record(verdict)
    state.stop = stop
    return stop
