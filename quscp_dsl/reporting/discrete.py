"""A schedule in a few labelled lines."""

from typing import Any

from quscp_dsl.core.wording import counted, number, quantity
from quscp_dsl.results.record import Record
from quscp_dsl.results.shown_units import objective_unit
from quscp_dsl.results.timeline import moment_text

_MOST_RUNS = 12  # listed for one variable


def schedule_rows(data: dict[str, Any]) -> list[tuple[str, str]]:
    """Rows of (label, text) for a result's `data`; none unless it has tried a schedule."""
    entry = data.get("discrete")
    if not entry or not entry["schedules"]:
        return []
    rows = [(_name(it), _decisions(it, Record(data))) for it in entry["variables"]]
    unit, factor = objective_unit(data["objective"])

    def shown(value: float, digits: int = 8) -> str:
        return quantity(value / factor, unit, digits)

    if entry.get("relaxed") is not None:
        rows.append(("relaxed", f"{shown(entry['relaxed'])}, where values may be mixed"))
    if entry.get("gap") is not None:
        share = entry.get("relative_gap")
        percent = "" if share is None else f" ({number(100 * share, 3)}%)"
        rows.append(("gap", shown(entry["gap"], 4) + percent))
    call, rounding = entry.get("best_call"), entry.get("rounding")
    found = f"the sampler, in call {call}" if call else "the first schedule, and no sample beat it"
    if call and rounding is not None:
        found += f"; rounding gave {shown(rounding)}"
    return [*rows, ("best from", f"{found}; {counted(entry['schedules'], 'schedule')} tried")]


def _name(variable: dict[str, Any]) -> str:
    component = variable.get("component")
    return variable["name"] + ("" if component is None else f"[{component}]")


def _decisions(variable: dict[str, Any], result: Record) -> str:
    unit, runs = variable["unit"], variable.get("runs")
    if not runs:
        relaxed = variable.get("relaxed")
        remark = f" (relaxed: {number(relaxed, 4)})" if isinstance(relaxed, float) else ""
        return quantity(variable.get("value"), unit) + remark
    listed = [
        f"{quantity(it['value'], unit)} from {moment_text(result, it['start'])}"
        for it in runs[:_MOST_RUNS]
    ]
    more = f", and {len(runs) - _MOST_RUNS} more runs" * (len(runs) > _MOST_RUNS)
    count = variable.get("switches") or 0
    return f"{count} switch{'es' * (count != 1)}: {', '.join(listed)}{more}"
