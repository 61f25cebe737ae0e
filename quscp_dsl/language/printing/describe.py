"""What was understood of a model, for `quscp check`. Numbers are in the declared units."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy

from quscp_dsl.core.unit import Unit
from quscp_dsl.core.wording import counted, one_line
from quscp_dsl.language.diagnostics.notes import notes
from quscp_dsl.language.model import Model, Param, Variable
from quscp_dsl.language.syntax.parser import parse_statements
from quscp_dsl.language.syntax.text import SourceText, same_letters
from quscp_dsl.language.tables.table import Table
from quscp_dsl.language.values.numeric import Numbers, at_defaults

Entry = dict[str, Any]
_MOST_ENTRIES = 100  # of a matrix that is shown in full


def describe_json(model: Model) -> dict[str, Any]:
    """Strict JSON. An absent bound, an infinite param and a free end of time are null."""
    source = SourceText(model.text, model.file)
    statements = parse_statements(source)
    numbers = at_defaults(model.params)
    written = {
        (entry.keyword, same_letters(entry.title)): [
            source.excerpt(node.start, node.end) for node in entry.operands
        ]
        for entry in statements
        if entry.keyword in ("time", "guess", "output")
    }

    def variables(group: Sequence[Variable]) -> list[Entry]:
        return [_variable(v, numbers, written.get(("guess", same_letters(v.name)))) for v in group]

    equations = dict.fromkeys((entry.text, entry.location.line) for entry in model.dynamics)
    time, objective = model.time, model.objective
    start_text, end_text = written["time", same_letters(time.name)]
    return {
        "name": model.name,
        "file": model.file,
        "time": {
            "name": time.name,
            "unit": time.unit.text,
            "start": _declared([time.start], time.unit, numbers, False),
            "end": _declared([time.end], time.unit, numbers, False),
            "start_text": start_text,
            "end_text": end_text,
        },
        "params": [_param(param, numbers) for param in (*model.params, *model.fixed_params)],
        "free": variables(model.frees),
        "states": variables(model.states),
        "controls": variables(model.controls),
        "tables": list(map(_table, model.tables)),
        "data": [
            {"name": it.name, "file": it.path, "rows": it.rows, "columns": list(it.columns)}
            for it in model.data
        ],
        "dynamics": [{"text": text, "line": line} for text, line in equations],
        "constraints": [
            {"label": c.label, "text": c.text, "line": c.location.line, "size": len(c.relations)}
            for c in model.constraints
        ],
        "objective": objective
        and {"text": objective.text, "maximize": objective.maximize, "unit": objective.unit.text},
        "outputs": [
            {
                "name": output.name,
                "size": len(output.expressions),
                "unit": output.unit.text,
                "varies": output.varies,
                "text": written["output", same_letters(output.name)][0],
            }
            for output in model.outputs
        ],
        "options": dict(model.options),
        "notes": notes(model, statements),
    }


def _declared(values: Sequence[sympy.Expr], unit: Unit, numbers: Numbers, is_vector: bool) -> Any:
    scaled = [float(f"{numbers(value) / unit.factor:.15g}") for value in values]
    finite = [number if math.isfinite(number) else None for number in scaled]
    return finite if is_vector else finite[0]


def _param(param: Param, numbers: Numbers) -> Entry:
    return {
        "name": param.name,
        "size": len(param.value),
        "unit": param.unit.text,
        "value": _declared(param.value, param.unit, numbers, param.is_vector),
        "settable": bool(param.symbols),
        **({"columns": param.columns} if param.columns else {}),
    }


def _variable(variable: Variable, numbers: Numbers, guess: list[str] | None) -> Entry:
    return {
        "name": variable.name,
        "size": len(variable.symbols),
        "unit": variable.unit.text,
        "lower": _declared(variable.lower, variable.unit, numbers, variable.is_vector),
        "upper": _declared(variable.upper, variable.unit, numbers, variable.is_vector),
        "guess": guess and (guess[0] if len(guess) == 1 else "from {} to {}".format(*guess)),
        **({"held": True} if variable.held else {}),
    }


def _table(table: Table) -> Entry:
    arguments = zip(table.arguments, table.argument_units, table.axes, strict=True)
    return {
        "name": table.name,
        "unit": table.unit.text,
        "method": table.method,
        "file": table.path or None,
        "arguments": [
            {"name": name, "unit": unit.text, "count": len(axis), **_extent(axis, unit)}
            for name, unit, axis in arguments
        ],
        **_extent(table.values, table.unit),
        "empty_cells": int(np.isnan(table.values).sum()),
    }


def _extent(values: np.ndarray, unit: Unit) -> Entry:
    ends = {"lower": np.nanmin(values), "upper": np.nanmax(values)}
    return {side: float(f"{end / unit.factor:.15g}") for side, end in ends.items()}


def describe(model: Model) -> str:
    """The same as `describe_json`, for reading."""
    facts = describe_json(model)
    counts = [
        counted(sum(entry["size"] for entry in facts[key]), noun)
        for key, noun in (
            ("states", "state"),
            ("controls", "control"),
            ("free", "free variable"),
            ("params", "param"),
            ("constraints", "constraint"),
        )
        if facts[key]
    ]
    objective = facts["objective"] or {"text": "none: find a feasible trajectory", "unit": ""}
    sections = {
        "time": [_time_row(facts["time"])],
        "params": _param_rows(model),
        "tables": [row for table in facts["tables"] for row in _table_rows(table)],
        "data": list(map(_data_row, facts["data"])),
        "free": list(map(_variable_row, facts["free"])),
        "states": list(map(_variable_row, facts["states"])),
        "controls": list(map(_variable_row, facts["controls"])),
        "dynamics": [[entry["text"]] for entry in facts["dynamics"]],
        "constraints": [[entry["text"]] for entry in facts["constraints"]],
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


def _shown(value: Any, missing: str = "") -> str:
    if isinstance(value, list):
        return "(" + ", ".join(_shown(part, missing) for part in value) + ")"
    return missing if value is None else f"{value:.12g}"


def _time_row(time: Entry) -> list[str]:
    ends = []
    for end in ("start", "end"):
        text, value = time[f"{end}_text"], _shown(time[end], "free")
        ends.append(text if text == value else f"{text} ({value})")
    return [time["name"], _bracketed(time["unit"]), "from {} to {}".format(*ends)]


def _param_rows(model: Model) -> list[list[str]]:
    numbers, rows = at_defaults(model.params), []
    for param in (*model.params, *model.fixed_params):
        values = [numbers(value) / param.unit.factor for value in param.value]
        shown = _shown(values if param.is_vector else values[0])
        if param.columns and len(values) > _MOST_ENTRIES:
            shown = f"a matrix of {len(values) // param.columns} by {param.columns}"
        elif param.columns:
            lines = np.reshape(values, (-1, param.columns)).tolist()
            shown = f"({'; '.join(_shown(line)[1:-1] for line in lines)})"
        rows.append([param.name, f"= {shown} {_bracketed(param.unit.text)}"])
    return rows


def _table_rows(table: Entry) -> list[list[str]]:
    def row(title: str, entry: Entry, remark: str) -> list[str]:
        extent = f"{_shown(entry['lower'])} .. {_shown(entry['upper'])}"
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
        ends.append(_shown(bound[0] if uniform else bound, missing))
    return [
        _sized(variable["name"], variable["size"]),
        _bracketed(variable["unit"]),
        "" if ends == ["-inf", "inf"] else "in {} .. {}".format(*ends),
        "held" if variable.get("held") else "",
        f"guess {variable['guess']}" if variable["guess"] else "",
    ]


def _output_row(output: Entry) -> list[str]:
    return [
        _sized(output["name"], output["size"]),
        _bracketed(output["unit"]),
        "series" if output["varies"] else "one value",
        f"= {output['text']}",
    ]


def _aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    padded = (
        "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True) if width)
        for row in rows
    )
    return [f"  {line}".rstrip() for line in padded]
