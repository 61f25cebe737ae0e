"""Many runs in a few labelled lines: the spread of each output, and the limits that are broken."""

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.dates import DATE_UNIT
from quscp_dsl.core.wording import component_units, counted, number, quantity, with_error
from quscp_dsl.reporting.summary import Rows, laid_out, model_name
from quscp_dsl.results.ensemble import Breaches, Ensemble, finite
from quscp_dsl.results.shown_units import interval_unit, objective_unit, shown_unit
from quscp_dsl.results.timeline import value_text

BAND = (5, 95)  # per cent of the runs lie below the ends of the range that is shown


def _spread(values: Array, unit: str, size: float = 0.0) -> str:
    """`size` is that of the series that `values` end, beside which rounding errors are zero."""
    if not len(known := finite(values)):
        return "undefined"
    mean, deviation = known.mean(), known.std(ddof=1) if len(known) > 1 else 0.0
    if deviation <= 1e-12 * max(abs(mean), size):
        mean *= abs(mean) > 1e-9 * size
        return f"{value_text(float(mean), unit)} in every run"
    if unit == DATE_UNIT:
        return f"{value_text(float(mean), unit)} ± {quantity(deviation, 'day', 2)}"
    digits = int(np.clip(np.log10(abs(mean) / deviation + 1) + 3, 3, 12))
    low, high = (number(it, digits) for it in np.percentile(known, BAND))
    return f"{with_error(mean, deviation)} {unit}".rstrip() + f"; 90% in {low} to {high}"


def _rows(runs: Ensemble, named: dict[str, Array], label: str = "{}") -> Rows:
    source, units = runs.nominal.data["model"]["text"], runs.units
    sizes = {name: np.abs(finite(it)).max(initial=0.0) for name, it in runs.nominal.states.items()}
    return [
        (
            label.format(name + f"[{index}]" * (values.ndim > 1)),
            _spread(
                column,
                shown_unit(component_units(units[name], index + 1)[index], source),
                sizes.get(name, 0.0),
            ),
        )
        for name, values in named.items()
        if np.isfinite(values).any()
        for index, column in enumerate(values.reshape(len(runs), -1).T)
    ]


def _breach(runs: Ensemble, own: Breaches) -> tuple[str, str]:
    count, amounts = int(own.is_broken.sum()), finite(own.amounts)
    unit = interval_unit(shown_unit(own.unit.text, runs.nominal.data["model"]["text"]))
    text = f"{100 * count / len(runs):.3g}% of the runs" if count else "no run"
    if count and len(amounts):
        text += f", by up to {quantity(amounts.max(), unit, 3)}"
    if count and own.is_equality and len(amounts):
        text += f" (root mean square {number(np.sqrt(np.mean(amounts**2)), 3)})"
    return f"line {own.line}", f"{own.text}: {text}"


def ensemble_sections(runs: Ensemble) -> dict[str, Rows]:
    """`runs` as rows of (label, text) under headings. Empty sections are left out."""
    series = {name: own[:, -1] for name, own in runs.outputs.items() if runs.is_series(name)}
    single = {name: own for name, own in runs.outputs.items() if name not in series}
    outputs = _rows(runs, single) + _rows(runs, series, "final({})")
    objective = runs.nominal.data["objective"]
    if objective.get("sense"):
        unit, factor = objective_unit(objective)
        outputs.append(("objective", _spread(runs.objective / factor, unit)))
    listed = [it for it in runs.breaches if it.is_broken.any() or not it.is_equality]
    sections = {
        "Params drawn": _rows(runs, runs.params),
        "Outputs": outputs,
        "Final states": _rows(runs, {name: own[:, -1] for name, own in runs.states.items()}),
        "Limits broken": [_breach(runs, it) for it in listed if not it.is_equality],
        "Equalities missed": [_breach(runs, it) for it in listed if it.is_equality],
    }
    return {title: rows for title, rows in sections.items() if rows}


def ensemble_title(runs: Ensemble) -> str:
    """The model's name, the number of runs and where their controls came from."""
    how = runs.nominal.data["simulation"]
    return f"{model_name(runs.nominal)}: {counted(len(runs), 'run')} {how}"


def ensemble_text(runs: Ensemble, width: int = 100) -> str:
    """The title, warnings and sections of `runs`, wrapped to `width`."""
    message = "Each figure is the mean over the runs ± their standard deviation."
    return laid_out(ensemble_title(runs), message, runs.warnings, ensemble_sections(runs), width)
