"""What was understood of a model, for `quscp check`. Numbers are in the declared units."""

import math
import re
from typing import Any

import numpy as np

from quscp_dsl.core.dates import DATE_UNIT, DAY, date_text
from quscp_dsl.core.wording import counted, one_line
from quscp_dsl.language.ephemeris.de421 import BODIES
from quscp_dsl.language.model import Exprs, Model, Param
from quscp_dsl.language.printing.facts import Entry
from quscp_dsl.language.printing.facts import describe_json as describe_json
from quscp_dsl.language.tables.table import file_entry_text
from quscp_dsl.language.units.parser import parse_unit
from quscp_dsl.language.values.numeric import at_defaults

_MOST_ENTRIES = 100  # of a matrix that is shown in full
_MOST_VALUES = 12  # of a discrete variable, likewise


def describe(model: Model) -> str:
    """The same as `describe_json`, for reading."""
    facts = describe_json(model)
    counts = [
        counted(sum(entry["size"] for entry in facts[key]), noun)
        for key, noun in (
            ("states", "state"),
            ("controls", "control"),
            ("algebraic", "algebraic variable"),
            ("free", "free variable"),
            ("params", "param"),
            ("constraints", "constraint"),
        )
        if facts[key]
    ]
    phases = facts.get("phases", [])
    counts = [counted(len(phases), "phase")] * bool(phases) + counts

    def outside(key: str) -> list[Entry]:
        return [entry for entry in facts[key] if not entry.get("phase")]

    objective = facts["objective"] or {"text": "none: find a feasible trajectory", "unit": ""}
    sections = {
        "time": [_time_row(facts["time"])],
        "ephemeris": [_ephemeris_row(facts["ephemeris"])] if model.bodies else [],
        "bodies": list(map(_body_row, facts.get("bodies", ()))),
        "params": _param_rows(model),
        "tables": [row for table in facts["tables"] for row in _table_rows(table)],
        "data": list(map(_data_row, facts["data"])),
        "files": [[it["name"], one_line(file_entry_text(it), 300)] for it in facts["read"]],
        "free": list(map(_variable_row, facts["free"])),
        "states": list(map(_variable_row, outside("states"))),
        "controls": list(map(_variable_row, outside("controls"))),
        "algebraic": list(map(_variable_row, outside("algebraic"))),
        "dynamics": [[entry["text"]] for entry in outside("dynamics")],
        "constraints": [[entry["text"]] for entry in outside("constraints")],
        **{f"phase {phase['name']}": _phase_rows(phase, facts) for phase in phases},
        "links": list(map(_link_row, facts.get("links", ()))),
        "objective": [[objective["text"], _bracketed(objective["unit"])]],
        "outputs": list(map(_output_row, facts["outputs"])),
        "options": [[name, f"= {value}"] for name, value in facts["options"].items()],
        "notes": [[note] for note in facts["notes"]],
    }
    lines = [f"problem {model.name}: {', '.join(counts)}"]
    for title, rows in sections.items():
        lines += ["", title, *_aligned(rows)] if rows else []
    return "\n".join(lines)


def _bracketed(unit: str) -> str:
    return f"[{unit}]" if unit else ""


def _sized(name: str, size: int) -> str:
    return f"{name}[{size}]" if size > 1 else name


def _shown(value: Any, missing: str = "", unit: str = "") -> str:
    if isinstance(value, list):
        return "(" + ", ".join(_shown(part, missing, unit) for part in value) + ")"
    if unit == DATE_UNIT and value is not None and math.isfinite(value):
        return date_text(value * DAY, "auto")
    return missing if value is None else f"{value:.12g}"


def _moment(time: Entry, value: float | None) -> str:
    if value is None or not time.get("has_dates"):
        return _shown(value, "free")
    return date_text(value * parse_unit(time["unit"]).unit.factor, "auto")


def _time_row(time: Entry) -> list[str]:
    ends = []
    for end in ("start", "end"):
        text, value = time[f"{end}_text"], _moment(time, time[end])
        text = text or "the end of the last phase"
        ends.append(text if text == value or f'"{value}"' in text else f"{text} ({value})")
    return [time["name"], _bracketed(time["unit"]), "from {} to {}".format(*ends)]


def _param_rows(model: Model) -> list[list[str]]:
    numbers, rows = at_defaults(model.params), []

    def listed(param: Param, expressions: Exprs, unit: str) -> str:
        values = [numbers(value) / param.unit.factor for value in expressions]
        if param.columns and len(values) > _MOST_ENTRIES:
            return f"a matrix of {len(values) // param.columns} by {param.columns}"
        if param.columns:
            lines = np.reshape(values, (-1, param.columns)).tolist()
            return f"({'; '.join(_shown(line)[1:-1] for line in lines)})"
        return _shown(values if param.is_vector else values[0], unit=unit)

    for param in (*model.params, *model.fixed_params):
        shown = listed(param, param.value, param.unit.text)
        if param.deviation:
            shown += f" ± {listed(param, param.deviation, '')}"
            shown += " days" * (param.unit.text == DATE_UNIT)
        rows.append([param.name, f"= {shown} {_bracketed(param.unit.text)}"])
    return rows


def _table_rows(table: Entry) -> list[list[str]]:
    def row(title: str, entry: Entry, remark: str) -> list[str]:
        extent = " .. ".join(_shown(entry[end], unit=entry["unit"]) for end in ("lower", "upper"))
        return [title, _bracketed(entry["unit"]), extent, remark]

    remarks = [table["method"], table["file"] and f"from {table['file']}"]
    remarks.append(table["empty_cells"] and counted(table["empty_cells"], "empty cell"))
    return [
        row(table["name"], table, ", ".join(filter(None, remarks))),
        *(row(f"  {it['name']}", it, counted(it["count"], "value")) for it in table["arguments"]),
    ]


def _data_row(data: Entry) -> list[str]:
    source = f"{counted(data['rows'], 'row')} from {data['file']}"
    return [data["name"], source, one_line(", ".join(data["columns"]))]


def _variable_row(variable: Entry) -> list[str]:
    ends = []
    for bound, missing in ((variable["lower"], "-inf"), (variable["upper"], "inf")):
        uniform = isinstance(bound, list) and len(set(bound)) == 1
        ends.append(_shown(bound[0] if uniform else bound, missing, variable["unit"]))
    domain = "" if ends == ["-inf", "inf"] else "in {} .. {}".format(*ends)
    if values := [_shown(value, unit=variable["unit"]) for value in variable.get("values", ())]:
        listed = values if len(values) <= _MOST_VALUES else [*values[:3], "...", values[-1]]
        domain = f"in {{{', '.join(listed)}}}"
    return [
        _sized(variable["name"], variable["size"]),
        _bracketed(variable["unit"]),
        domain,
        "held" if variable.get("held") and not values else "",
        f"guess {variable['guess']}" if variable["guess"] else "",
    ]


def _ephemeris_row(ephemeris: Entry) -> list[str]:
    where = f"heliocentric, in {ephemeris['frame']} and {ephemeris['time_scale']}"
    known = [body for body in ephemeris["bodies"] if body in BODIES] or ["sun"]
    return [ephemeris["name"], f"{', '.join(known)}: {where}"]


def _body_row(body: Entry) -> list[str]:
    covers = ", from {} to {}".format(*body["covers"]) if body["covers"] else ""
    return [body["name"], f"= {body['text']}{covers}"]


def _phase_rows(phase: Entry, facts: Entry) -> list[list[str]]:
    """Its times, and what it has of its own."""
    name, free, time = phase["name"], phase["free"], facts["time"]
    start, end = (_moment(time, phase[it]) for it in ("start", "end"))
    span = f"{phase['word'] or 'for'} {' .. '.join(phase['range_text']) or 'any time'}"
    is_plain = any(re.fullmatch(r"[-+\d.eE]+", text) for text in phase["range_text"])
    unit = "day" if time["unit"] == DATE_UNIT else time["unit"]
    span += f" [{unit}]" * bool(is_plain and unit)
    span += f", from {start} to {end}" * (phase["start"] is not None and phase["end"] is not None)
    rows = [
        ["time", span + (f"; guess duration {free['guess']}" if free and free["guess"] else "")]
    ]
    outer = {
        it["name"]: it["guess"] for it in (*facts["states"], *facts["controls"]) if not it["phase"]
    }
    own = [
        (kind, it)
        for kind in ("state", "control")
        for it in phase[f"{kind}s"]
        if it["phase"] == name or it["guess"] != outer.get(it["name"], it["guess"])
    ]
    own += [("algebraic", it) for it in facts["algebraic"] if it["phase"] == name]
    lines = _aligned([_variable_row(variable) for _, variable in own])
    rows += [[kind, line.strip()] for (kind, _), line in zip(own, lines, strict=True)]
    rows += [["let", text] for text in phase["lets"]]
    for title, group in (("dynamics", phase["dynamics"]), ("constraint", facts["constraints"])):
        rows += [[title, entry["text"]] for entry in group if entry["phase"] == name]
    return rows + [["segments", str(phase["segments"])]] * bool(phase["segments"])


def _link_row(link: Entry) -> list[str]:
    joiner = ", " if link["kind"] == "constraint" else " -> "
    return [joiner.join(link["phases"]), link["kind"], link["text"] or ", ".join(link["names"])]


def _output_row(output: Entry) -> list[str]:
    return [
        _sized(output["name"], output["size"]),
        _bracketed(output["unit"]),
        "series" if output["varies"] else "one value",
        f"= {output['text']}" + (f", in phase {output['phase']}" if output.get("phase") else ""),
    ]


def _aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    padded = (
        "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True) if width)
        for row in rows
    )
    return [f"  {line}".rstrip() for line in padded]
