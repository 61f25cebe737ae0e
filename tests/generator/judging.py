"""Whether the end of a solve agrees with the known answer."""

from enum import StrEnum

from generator.description import RELATIVE_TOLERANCE, Answer


class Outcome(StrEnum):
    RIGHT = "right"
    LOCAL = "local"  # converged to another true local optimum, which the family names
    WRONG = "wrong"  # converged with another value, or although the model is impossible
    FALSE_STATUS = "false status"  # infeasible or unbounded, of a model that is not
    UNSOLVED = "unsolved"
    HANG = "hang"
    CRASH = "crash"  # an exception, a valid model refused, or a process that died

    @property
    def is_failure(self) -> bool:
        return self not in (Outcome.RIGHT, Outcome.LOCAL)


def judge(answer: Answer, status: str, value: object) -> Outcome:
    """The outcome of a solve that ended with `status` and the output `J` at `value`."""
    if status == "converged":
        return _judge_value(answer, value)
    if answer.value is None and status in ("infeasible", "stalled"):
        return Outcome.RIGHT  # a local method cannot always show that there is no answer
    return Outcome.FALSE_STATUS if status in ("infeasible", "unbounded") else Outcome.UNSOLVED


def _judge_value(answer: Answer, value: object) -> Outcome:
    if answer.value is None or not isinstance(value, float):
        return Outcome.WRONG
    if abs(value - answer.value) <= answer.tolerance:
        return Outcome.RIGHT
    for other in answer.other_optima():
        if abs(value - other) <= max(answer.tolerance, RELATIVE_TOLERANCE * abs(other)):
            return Outcome.LOCAL
    return Outcome.WRONG
