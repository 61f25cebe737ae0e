"""One generated model, solved through the public interface and judged."""

import tempfile
import time
import traceback
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import quscp_dsl as quscp
from generator.cases import Case, Recipe
from generator.judging import Outcome, judge


@dataclass(frozen=True)
class Report:
    """`value` and `expected` are those of `J`, in the unit of the written model."""

    recipe: Recipe
    outcome: Outcome
    status: str = ""
    message: str = ""
    value: float | None = None
    expected: float | None = None
    iterations: int = 0
    segments: int = 0
    seconds: float = 0.0

    def line(self) -> str:
        recipe = self.recipe
        value = "nothing" if self.value is None else f"{self.value:.6g}"
        expected = "impossible" if self.expected is None else f"{self.expected:.6g}"
        values = f"{self.status}, {value} for {expected}, " if self.status else ""
        return (
            f"{recipe.seed} {self.outcome}: {recipe.family} [{' '.join(recipe.rewritings)}] "
            f"{values}{self.seconds:.1f} s. {self.message}"
        )


class _OutOfTime(BaseException):
    """Ends a solve from its progress callback. No handler in the package may catch this."""


def solve_case(case: Case, backend: str = "auto", cpu_limit: float = 30.0) -> Report:
    """Solve `case`. A solve that still iterates after `cpu_limit` CPU seconds is unsolved."""
    began = time.process_time()
    answer, factor = case.model.answer, case.written.factor

    def report(outcome: Outcome, **details: Any) -> Report:
        expected = None if answer.value is None else answer.value * factor
        seconds = time.process_time() - began
        return Report(case.recipe, outcome, expected=expected, seconds=seconds, **details)

    def watch(_row: object) -> None:
        if time.process_time() - began > cpu_limit:
            raise _OutOfTime

    try:
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
            warnings.simplefilter("ignore", quscp.QuscpWarning)
            model = quscp.load(case.written.save(Path(folder)))
            result = quscp.solve(model, backend=backend, local=True, progress=watch)
            _read(result)
    except _OutOfTime:
        return report(Outcome.UNSOLVED, message=f"Still iterating after {cpu_limit:g} CPU s.")
    except Exception as error:
        return report(Outcome.CRASH, message=_describe(error))
    value = result.outputs.get("J")
    value = float(value) if isinstance(value, float) else None
    return report(
        judge(answer, result.status, None if value is None else value / factor),
        status=str(result.status),
        message=" ".join([result.message, *result.warnings]),
        value=value,
        iterations=result.iterations,
        segments=max(len(result.time) - 1, 0),
    )


def _read(result: quscp.Result) -> None:
    """Use the result as a user would, since that too can fail or hang."""
    result.summary()
    if result.status == "converged":
        result.at(0.63 * result.time[0] + 0.37 * result.time[-1])


def _describe(error: Exception) -> str:
    frame = traceback.extract_tb(error.__traceback__)[-1]
    place = f"{Path(frame.filename).name}:{frame.lineno}"
    return f"{type(error).__name__} at {place}: {' '.join(str(error).split())}"
