"""The solve of one point of a sweep, wherever it runs."""

import threading
from collections.abc import Mapping
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from quscp_dsl import api
from quscp_dsl.api.result import Result
from quscp_dsl.backends.qubo.samplers.cloud.budget import allowance
from quscp_dsl.core.errors import FileError, OptionError
from quscp_dsl.core.status import Status, StopRule

# A cluster's worker runs tasks in threads, and the unit registry is not made for that.
_COMPILING = threading.Lock()


@dataclass(frozen=True)
class Task:
    """All that a worker needs: it shares no files with us unless `checkpoint` is set."""

    text: str
    file: str
    files: Mapping[str, str]  # the text of the model's tables and data
    params: dict[str, Any]
    options: dict[str, Any]
    guess: Result | Mapping[str, Any] | None = None
    resume: Result | None = None
    checkpoint: Path | None = None
    allowance: int | None = None  # of paid calls, for all its tries; None if nothing is paid
    is_announced: bool = True  # the sweep has told the user of its paid calls


@dataclass(frozen=True)
class Outcome:
    """What came of a task. An error is carried, so that the calls it cost come back with it."""

    result: Result | Exception
    paid_calls: int = 0
    out_of_calls: bool = False  # its last try was stopped by the allowance


def is_finished(result: Result) -> bool:
    """Did the solve of `result` reach a verdict of its own, good or bad?"""
    return (
        result.status != Status.INTERRUPTED
        and result.stop_rule != StopRule.SOLVER_UNAVAILABLE
        and not result.data.get("sweep_budget_spent")
    )


def solve_task(task: Task) -> Outcome:
    """Solve the point of `task`, within its allowance."""
    calls = task.allowance
    with nullcontext() if calls is None else allowance(calls, task.is_announced) as account:
        try:
            result, last_try = _solved(task)
        except Exception as error:
            return Outcome(error, account.spent if account else 0)
    if account is None:
        return Outcome(result)
    stopped = last_try.stop_rule == StopRule.MAX_CALLS and account.has_refused
    return Outcome(result, account.spent, stopped)


def _solved(task: Task) -> tuple[Result, Result]:
    """The result to keep, and that of the last try.

    A warm start that fails is no verdict on the point, so the model's guess is tried too.
    """
    with _COMPILING:
        model = api.compile_text(task.text, task.file, files=task.files)

    def keep(result: Result) -> None:
        if task.checkpoint:
            with suppress(FileError):  # the final save reports it
                result.save(task.checkpoint)

    def solve(**start: Any) -> Result:
        saving = keep if task.checkpoint else None
        return api.solve_quietly(
            model, params=task.params, checkpoint=saving, **start, **task.options
        )

    result = None
    if task.resume:
        with suppress(FileError, OptionError):  # a bad checkpoint must not block the point
            result = solve(resume=task.resume)
    if task.guess and not result and task.params.keys() & set(model.structural_params):
        with suppress(OptionError):  # with other sizes, no variable of the guess may fit
            result = solve(guess=task.guess)
        result = result or solve()
    result = result or solve(guess=task.guess)
    if task.guess and is_finished(result) and result.status not in (Status.CONVERGED, Status.LIMIT):
        cold = solve()
        return cold if cold.status == Status.CONVERGED or not is_finished(cold) else result, cold
    return result, result
