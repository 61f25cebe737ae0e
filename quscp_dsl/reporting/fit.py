"""The standard errors of a fit, as rows of the summary."""

from typing import Any

import numpy as np

from quscp_dsl.core.dates import DATE_UNIT
from quscp_dsl.core.wording import counted, number, quantity, with_error
from quscp_dsl.results.timeline import value_text

MOST_CORRELATIONS = 3
NOTABLE_CORRELATION = 0.7


def estimate_rows(data: dict[str, Any], digits: int = 6) -> dict[str, list[tuple[str, str]]]:
    """For each unknown of the result's fit, by name: a label and a text for each component."""
    fit, found = data.get("fit") or {"unknowns": {}}, {}
    for name, entry in fit["unknowns"].items():
        is_vector, unit, rows = isinstance(entry["value"], list), entry["unit"], []
        pairs = zip(np.ravel(entry["value"]), np.ravel(entry["error"]), strict=False)
        for index, (value, error) in enumerate(pairs):
            label, text = name + f"[{index}]" * is_vector, value_text(value, unit, digits)
            if label in fit["on_bound"]:
                text += ", on its bound"
            elif error is None or value is None:
                text += ", not determined"
            elif unit == DATE_UNIT:
                text += f" ± {quantity(error, 'day', 2)}"
            elif error > 10.0**-digits * abs(value):
                text = f"{with_error(value, error)} {unit}".rstrip()
            else:
                text = f"{number(value, digits)} ± {quantity(error, unit, 2)}"
            rows.append((label, text))
        found[name] = rows
    return found


def fit_rows(data: dict[str, Any]) -> list[tuple[str, str]]:
    """The size of the result's fit, its scatter and its largest correlations."""
    if not (fit := data.get("fit")):
        return []
    freedom = f"{counted(fit['freedom'], 'degree')} of freedom"
    rows = [
        ("residuals", f"{fit['residuals']}, with {freedom}; ± is one standard error"),
        ("scatter", f"{number(fit['deviation'], 4)}, the standard deviation of a residual"),
    ]
    covariance, names = np.array(fit["covariance"], dtype=float), fit["names"]
    with np.errstate(all="ignore"):
        errors = np.sqrt(covariance.diagonal())
        correlations = np.nan_to_num(np.triu(covariance / np.outer(errors, errors), 1))
    largest = np.argsort(-np.abs(correlations), axis=None)[:MOST_CORRELATIONS]
    notable = [
        f"{names[i]} and {names[j]} {correlations[i, j]:.3f}"
        for i, j in zip(*np.unravel_index(largest, correlations.shape), strict=True)
        if abs(correlations[i, j]) > NOTABLE_CORRELATION
    ]
    return rows + [("correlations", ", ".join(notable))] * bool(notable)
