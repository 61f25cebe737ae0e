"""A schedule in a few labelled lines."""

from typing import Any

from quscp_dsl.core.wording import counted, number, quantity
from quscp_dsl.results.record import Record
from quscp_dsl.results.shown_units import objective_unit
from quscp_dsl.results.timeline import moment_text

_MOST_RUNS = 12  # listed for one variable
_ORIGINS = {
    "sampler": "the sampler",
    "constant": "a constant schedule",
    "guess": "the guess",
    "descent": "a local search after the sampler's",
    "highs": "HiGHS",
    "outer_approximation": "outer approximation with HiGHS",
    "dynamic_programming": "dynamic programming",
}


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
    origin = entry.get("best_from") or ("sampler" if call else "rounding")
    found = origin_text(origin)
    if origin == "sampler" and call and not entry.get("is_off_grid"):
        found += f", in call {call}"
    if origin != "rounding" and rounding is not None:
        found += f"; rounding gave {shown(rounding)}"
    rows.append(("best from", f"{found}; {counted(entry['schedules'], 'schedule')} tried"))
    if entry.get("is_off_grid"):
        best = entry.get("on_grid")
        on_grid = "" if best is None else f"; the best schedule on it gave {shown(best)}"
        rows.append(("times", f"optimised off the grid{on_grid}"))
    if proof := entry.get("proof"):
        bound = None if proof.get("bound") is None else shown(proof["bound"])
        rows.append((f"on {counted(proof['segments'], 'segment')}", proof_text(proof, bound)))
    return rows


def origin_text(origin: str) -> str:
    """Where a schedule came from, as the entries `best_from` and `proof` name it."""
    return _ORIGINS.get(origin, origin)


def proof_text(proof: dict[str, Any], bound: str | None = None) -> str:
    """What the entry `proof` says of its grid. `bound` is its bound as text, if it has one."""
    who = origin_text(proof["by"])
    if proof["outcome"] == "unfinished":
        return f"{who} did not finish" + (f"; no schedule betters {bound}" if bound else "")
    return {
        "optimal": f"{who} proved the optimum",
        "infeasible": f"{who} proved that no schedule is feasible",
    }.get(proof["outcome"], "every schedule was solved, by a local method")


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
