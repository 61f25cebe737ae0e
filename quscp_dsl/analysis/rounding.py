"""Whether an infeasible problem is so only because a typed number was rounded."""

import re
from decimal import Decimal
from typing import Any

import numpy as np

from quscp_dsl.engine.stages.state import SolverState

_NUMBER = re.compile(r"(?<![\w.])\d*\.?\d+(?:[eE][-+]?\d+)?")
_LEAST_DIGITS = 3  # a shorter number is likely to be meant exactly
_SLACK = 3.0  # several rounded numbers may add up


def rounded_number(solution: SolverState, unmet: list[dict[str, Any]]) -> str | None:
    """A number and its line, such as "0.7071 (line 9)", whose last digit could explain the miss.

    Numbers in the unmet statements come first, then those in other constraints and in params.
    """
    model = solution.problem.form.instance.model
    missed = [entry["line"] for entry in unmet]
    lines = model.text.splitlines()
    texts = {each.location.line: each.text for each in model.constraints}
    texts |= {
        it.location.line: lines[it.location.line - 1].partition("#")[0] for it in model.params
    }
    miss = _relative_miss(solution)
    for line in sorted(texts, key=lambda line: (line not in missed, line)):
        for word in _NUMBER.findall(re.sub(r"\[.*?\]", "", texts[line])):
            number = Decimal(word)
            digits = len(number.normalize().as_tuple().digits)
            if "." in word and digits >= _LEAST_DIGITS:
                rounding = 0.5 * 10.0 ** int(number.as_tuple().exponent) / float(number)
                if miss <= _SLACK * rounding:
                    return f"{word} (line {line})"
    return None


def _relative_miss(solution: SolverState) -> float:
    """The largest violation, as a share of the terms that its row is made of."""
    here = solution.evaluation
    terms = abs(solution.linearisation.rows) @ np.abs(here.point)
    return float(np.max(here.violations / np.maximum(terms, 1.0)))
