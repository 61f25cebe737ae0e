"""A result in a few labelled lines, for the terminal and for the report."""

import textwrap
from typing import Any

from quscp_dsl.core.dates import DATE_UNIT
from quscp_dsl.core.status import Status
from quscp_dsl.core.wording import (
    component_units,
    counted,
    number,
    one_line,
    quantity,
    status_with_warnings,
)
from quscp_dsl.language.tables.table import file_entry_text
from quscp_dsl.reporting.discrete import schedule_rows
from quscp_dsl.reporting.fit import estimate_rows, fit_rows
from quscp_dsl.reporting.mission import date_rows, flyby_rows, phase_rows, window_rows
from quscp_dsl.results.record import Record
from quscp_dsl.results.shown_units import interval_unit, objective_unit, shown_entry, shown_unit
from quscp_dsl.results.timeline import (
    calendar_of,
    moment_text,
    segment_count,
    value_text,
)

Rows = list[tuple[str, str]]
BUILDERS = {"pyqubo": "PyQUBO", "matrix": "hand-built matrices"}
MOST_LISTED = 12


def _entry(entry: dict[str, Any]) -> str:
    """One value, or the range of a series."""
    if "values" not in entry:
        return value_text(entry["value"], entry["unit"])
    rows = [row if isinstance(row, list) else [row] for row in entry["values"]]
    known = [value for row in rows for value in row if value is not None]
    if not known:
        return "undefined"
    if entry["unit"] == DATE_UNIT:
        return " to ".join(value_text(end(known), DATE_UNIT) for end in (min, max))
    # A solver's 1e-12 beside a range of 0.2 is zero to the digits shown.
    least = 5e-7 * max(map(abs, known))
    low, high = (0 if abs(end) < least else end for end in (min(known), max(known)))
    if number(low, 5) == number(high, 5) and len(known) == len(rows) * len(rows[0]):
        return f"{quantity(high, entry['unit'], 5)} at every node"
    scope = "over all components and nodes" if len(rows[0]) > 1 else "over the nodes"
    return f"{number(low, 5)} to {quantity(high, entry['unit'], 5)} {scope}"


def _output(entry: dict[str, Any], data: dict[str, Any]) -> str:
    return _entry(entry | {"unit": shown_unit(entry["unit"], _source(data))})


def _output_rows(name: str, entry: dict[str, Any], data: dict[str, Any]) -> Rows:
    """One row, or one for each component of a vector whose components differ in unit."""
    units = component_units(entry["unit"], 1)
    first = (entry.get("values") or [entry.get("value")])[0]
    if len(units) == 1 or not isinstance(first, list) or len(first) != len(units):
        return [(name, _output(entry, data))]
    rows = []
    for index, unit in enumerate(units):
        own: dict[str, Any] = {"unit": unit}
        if "values" in entry:
            own["values"] = [row[index] for row in entry["values"]]
        else:
            own["value"] = entry["value"][index]
        rows.append((f"{name}[{index}]", _output(own, data)))
    return rows


def _source(data: dict[str, Any]) -> str:
    return (data.get("model") or {}).get("text", "")


def _objective(value: float | None, data: dict[str, Any], digits: int = 8) -> str:
    unit, factor = objective_unit(data["objective"])
    return value_text(value and value / factor, unit, digits)


def _answer(data: dict[str, Any]) -> Rows:
    entries = [*data["outputs"].items(), *data["free"].items()]
    entries.sort(key=lambda item: "values" in item[1])
    estimates = estimate_rows(data)
    rows: Rows = []
    for name, entry in entries:
        rows += estimates.pop(name, []) or _output_rows(name, entry, data)
    rows += [row for own in estimates.values() for row in own]
    objective = data["objective"]
    if objective.get("sense", "unstated"):
        text = one_line(objective.get("text") or "", 70)
        sense = objective.get("sense", "")
        written = text if text.startswith(sense) else f"{sense} {text}"
        value = _objective(objective["value"], data)
        rows.append(("objective", f"{value}  ({written.strip()})" if written.strip() else value))
    return rows


def _unmet(result: Record) -> Rows:
    data, rows = result.data, []
    for fault in data.get("unmet") or []:
        unit = interval_unit(shown_unit(fault["unit"], _source(data)))
        amount = quantity(fault["amount"], unit, 4)
        text = f"{fault['text']}: off by {amount}" if fault["amount"] is not None else fault["text"]
        if fault.get("time") is not None:
            clock = data["time"]
            text += f" at {clock.get('name') or 'time'} = {moment_text(result, fault['time'])}"
        rows.append((f"line {fault['line']}" if fault.get("line") else "", text))
    return rows


def _optima(data: dict[str, Any]) -> Rows:
    rows = []
    for rank, optimum in enumerate(data.get("optima") or [], 1):
        parts = [f"{name} {_output(entry, data)}" for name, entry in optimum["outputs"].items()]
        parts.append(f"objective {_objective(optimum['objective'], data)}")
        rows.append((f"{rank}.", f"{', '.join(parts)}, from {counted(optimum['count'], 'start')}"))
    return rows


def _switches(result: Record) -> Rows:
    data, is_dated = result.data, calendar_of(result) is not None
    times: dict[str, list[str]] = {}
    for switch in data.get("switches") or []:
        shown = moment_text(result, switch["time"]) if is_dated else number(switch["time"])
        times.setdefault(switch["control"], []).append(shown)
    unit = "" if is_dated else data["time"]["unit"]
    return [(name, f"{', '.join(found)} {unit}".rstrip()) for name, found in times.items()]


def _multipliers(data: dict[str, Any]) -> Rows:
    """Those that are not zero. The values of a path constraint are summed over the nodes."""
    rows = []
    for label, saved in (data.get("multipliers") or {}).items():
        entry = shown_entry(saved, data["objective"])
        if "values" not in entry:
            value, meaning = entry["value"], ""
        elif entry.get("loosened") is not None:
            value, meaning = entry["loosened"], ", if it is loosened at all times"
        else:
            value = _summed(entry["values"])
            meaning = ", if its right side rises at all times"
        if any(value if isinstance(value, list) else [value]):
            remark = "" if entry.get("unique", True) else " (not unique; the least is shown)"
            rows.append((label, value_text(value, entry["unit"], 5) + meaning + remark))
    return rows


def _summed(series: list[Any]) -> float | list[float]:
    """Over the nodes, for each component."""
    if series and isinstance(series[0], list):
        return [sum(filter(None, column)) for column in zip(*series, strict=True)]
    return sum(filter(None, series))


def _qubo(qubo: dict[str, Any]) -> Rows:
    size = f"{counted(qubo['calls'], 'sampler call')}, up to {qubo['binaries']} binaries"
    if builder := qubo.get("builder"):
        size += f", by {BUILDERS.get(builder, builder)}"
    rows = [("QUBOs", size)]
    if qubo.get("qubits"):
        kind = "qubits" if qubo["quantum"] else "simulated qubits"
        rows.append(
            ("embedding", f"{qubo['qubits']} {kind}, chains of up to {qubo.get('max_chain')}")
        )
    return rows


def _run(result: Record) -> Rows:
    data = result.data
    qubo = data.get("qubo")
    solver = data.get("solver") or (qubo or {}).get("sampler")
    rows = [("solver", solver)] if solver else []
    if qubo and qubo["calls"]:
        rows += _qubo(qubo)
    changed = [
        f"{name} = {_entry(entry)}"
        for name, entry in (data.get("params") or {}).items()
        if name in (data.get("overrides") or {})
    ]
    if changed:
        rows.append(("changed", ", ".join(changed)))
    for entry in (data.get("model") or {}).get("read") or ():
        rows.append(("read", one_line(f"{entry['name']}: {file_entry_text(entry)}", 300)))
    method = (data.get("options") or {}).get("method")
    effort = [
        counted(segment_count(result), "segment"),
        *[counted(data["iterations"], "iteration")] * (not data.get("simulation")),
        quantity(data["solve_seconds"], "s", 3),
    ]
    rows.append(("run", ", ".join([f"{method} method", *effort] if method else effort)))
    if data.get("stop_rule"):
        rows.append(("stop rule", data["stop_rule"]))
    checks = data["verification"]
    violation = f"{number(data['violation'], 2)} at the nodes (scaled)"
    if (between := checks["path_violation"]) is not None:
        # Release 0.1 scaled this figure as it did the other, and had no list of broken limits.
        share = f"{number(100 * between, 2)}% of a limit's size"
        violation += f", {share if 'broken' in checks else number(between, 2)} between them"
    rows += [("violation", violation)] * (not data.get("simulation"))
    if checks["state_error"] is not None:
        error = number(checks["state_error"], 2)
        rows.append(("state error", f"{error} against an independent integration (scaled)"))
    return rows


def summary_sections(result: Record) -> dict[str, Rows]:
    """`result` as rows of (label, text) under headings. Empty sections are left out."""
    data = result.data
    converged = result.status == Status.CONVERGED
    title = "Answer" if converged else "Best iterate (not converged)"
    title = "Outcome" if data.get("simulation") else title
    sections = {
        title: _answer(data),
        "Fit": fit_rows(data),
        "Schedule": schedule_rows(data),
        "Dates": date_rows(result),
        "Phases": phase_rows(result),
        "Flybys": flyby_rows(result),
        "Constraints not met": [] if result.status == Status.INTERRUPTED else _unmet(result),
        "Windows found, on coarse grids": window_rows(result),
        "Distinct optima": _optima(data),
        "Switch times": _switches(result),
        "Multipliers": _multipliers(data) if converged else [],
        "What ran": _run(result),
    }
    return {title: rows for title, rows in sections.items() if rows}


def model_name(result: Record) -> str:
    """The name of the model of `result`, safe to print."""
    return one_line((result.data.get("model") or {}).get("name") or "model", 80)


def summary_text(result: Record, width: int = 100) -> str:
    """The verdict, warnings and sections of `result`, wrapped to `width`."""
    title = f"{model_name(result)}: {result.status}"
    return laid_out(title, result.message, result.warnings, summary_sections(result), width)


def laid_out(
    heading: str, message: str, warnings: list[str], sections: dict[str, Rows], width: int
) -> str:
    """These parts of a summary as text, wrapped to `width`."""
    lines = [heading]
    lines += textwrap.wrap(one_line(message, 2000), width, break_on_hyphens=False)
    for warning in warnings:
        lines += textwrap.wrap(
            f"warning: {one_line(warning, 2000)}",
            width,
            subsequent_indent="  ",
            break_on_hyphens=False,
        )
    column = min(24, max(len(label) for rows in sections.values() for label, _ in rows))
    for title, rows in sections.items():
        lines += ["", title]
        shown = rows[:MOST_LISTED] if title == "Constraints not met" else rows
        for label, text in shown:
            lines += textwrap.wrap(
                text,
                max(width, column + 40),
                initial_indent=f"  {one_line(label):<{column}}  ",
                subsequent_indent=" " * (column + 4),
                break_on_hyphens=False,
            )
        if len(shown) < len(rows):
            lines.append(f"  and {len(rows) - len(shown)} more, listed in the result file")
    return "\n".join(lines)


def headline(result: Record) -> str:
    """The status of `result` and, if it converged, its first single output or its objective.

    An output that is only a count, as of switches, gives way to the objective.
    """
    data = result.data
    status = status_with_warnings(result.status, result.warnings)
    if result.status not in (Status.CONVERGED, Status.SIMULATED):
        return status if data.get("simulation") else f"{status} (best iterate)"
    has_objective = data["objective"].get("sense", "unstated")
    counts = [it.get("value") for it in ((data.get("discrete") or {}).get("counts") or {}).values()]
    for name, entry in data["outputs"].items():
        is_count = entry.get("value") in counts and not entry["unit"]
        if "values" not in entry and not (is_count and has_objective):
            return f"{status}, {name} {_output(entry, data)}"
    if has_objective:
        return f"{status}, objective {_objective(data['objective']['value'], data, 6)}"
    return status
