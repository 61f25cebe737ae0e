"""What was understood of a model, as JSON. Numbers are in the declared units."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy

from quscp_dsl.core.dates import date_text
from quscp_dsl.core.errors import Location
from quscp_dsl.core.unit import Unit
from quscp_dsl.language.diagnostics.notes import notes
from quscp_dsl.language.ephemeris.de421 import FRAME, NAME, TIME_SCALE
from quscp_dsl.language.equations.uses import Uses
from quscp_dsl.language.model import (
    Constraint,
    Dwell,
    Dynamics,
    Model,
    Param,
    Phase,
    Time,
    Variable,
)
from quscp_dsl.language.printing.links import added_lines, links
from quscp_dsl.language.semantics.usage import all_dynamics
from quscp_dsl.language.syntax.nodes import DECLARING, Statement
from quscp_dsl.language.syntax.parser import parse_statements
from quscp_dsl.language.syntax.text import SourceText, same_letters
from quscp_dsl.language.tables.table import Table, file_entries
from quscp_dsl.language.values.numeric import Numbers, at_defaults

Entry = dict[str, Any]


def describe_json(model: Model) -> dict[str, Any]:
    """Strict JSON. An absent bound, an infinite param and a free end of time are null.

    With phases, a variable, an equation or a constraint has the `phase` in which it is written.
    """
    reader, time, objective = _Reader(model), model.time, model.objective
    start_text, end_text = [*reader.written("time", time.name), None][:2]
    facts = {
        "name": model.name,
        "file": model.file,
        "time": {
            "name": time.name,
            "unit": time.unit.text,
            **reader.span(time),
            "start_text": start_text,
            "end_text": end_text,
            **({"has_dates": True} if model.has_dates else {}),
        },
        "params": [_param(param, reader.numbers) for param in (*model.params, *model.fixed_params)],
        "free": [
            _variable(it, reader.numbers, reader.written("guess", it.name)) for it in model.frees
        ],
        "states": reader.variables(model.states, None),
        "controls": reader.variables(model.controls, None),
        "algebraic": reader.variables(model.algebraics, None),
        "tables": list(map(_table, model.tables)),
        "data": [
            {"name": it.name, "file": it.path, "rows": it.rows, "columns": list(it.columns)}
            for it in model.data
        ],
        "read": file_entries(model.tables, model.data),
        "dynamics": reader.equations(all_dynamics(model), reader.statements),
        "constraints": reader.constraints(),
        "objective": objective
        and {"text": objective.text, "maximize": objective.maximize, "unit": objective.unit.text},
        "outputs": [
            {
                "name": output.name,
                "size": len(output.expressions),
                "unit": output.unit.text,
                "varies": output.varies,
                "text": reader.written("output", output.name)[0],
                **reader.placed(output.location.line),
            }
            for output in model.outputs
            if not output.is_algebraic
        ],
        "options": dict(model.options),
        "notes": notes(model, reader.as_written),
    }
    if model.phases:
        facts["phases"] = list(map(reader.phase, range(len(model.phases))))
        facts["links"] = links(model)
    if model.bodies:
        source = {"name": NAME, "frame": FRAME, "time_scale": TIME_SCALE}
        facts["ephemeris"] = {**source, "bodies": list(model.bodies)}
    if model.own_bodies:
        facts["bodies"] = [
            {
                "name": it.name,
                "text": reader.written("body", it.name)[0],
                "covers": [date_text(end, "auto") for end in it.span] if it.path else None,
            }
            for it in model.own_bodies
        ]
    return facts


class _Reader:
    """Sets the model's parts beside the statements that they came from."""

    def __init__(self, model: Model) -> None:
        self.model, self.source = model, SourceText(model.text, model.file)
        self.statements, self.as_written = list(model.statements), parse_statements(self.source)
        self.numbers = at_defaults(model.params)
        self._named: dict[tuple[str, str], list[Statement]] = {}
        for entry in self.statements:
            self._named.setdefault((entry.keyword, same_letters(entry.title)), []).append(entry)
        self._phase_at = {
            self.source.location(it.start).line: it.phase for it in reversed(self.statements)
        }
        loops = {it.start: it for it in self.as_written if it.keyword == "for"}
        self._repeated = {  # the text of each line in a loop, with that of the loops
            self.source.location(it.start).line: " ".join(
                self.source.excerpt(own.start, own.end)
                for own in (it, *map(loops.__getitem__, it.loops))
            )
            for it in self.as_written
            if it.loops
        }

    def written(self, keyword: str, name: str, *phases: int | None) -> list[str]:
        """The operands of that statement: in the first of any `phases` that has it."""
        found = self._named.get((keyword, same_letters(name)), [])
        found = [it for phase in phases for it in found if it.phase == phase] if phases else found
        return [self.source.excerpt(it.start, it.end) for it in found[0].operands] if found else []

    def placed(self, line: int) -> Entry:
        index, phases = self._phase_at.get(line), self.model.phases
        return {"phase": None if index is None else phases[index].name} if phases else {}

    def span(self, stretch: Time | Phase) -> Entry:
        ends = _declared([stretch.start, stretch.end], self.model.time.unit, self.numbers, True)
        return dict(zip(("start", "end"), ends, strict=True))

    def variables(self, group: Sequence[Variable], phase: int | None) -> list[Entry]:
        return [
            _variable(it, self.numbers, self.written("guess", it.name, phase, None))
            | self.placed(it.location.line)
            for it in group
        ]

    def equations(self, group: Sequence[Dynamics], statements: list[Statement]) -> list[Entry]:
        """The lines that give these dynamics, and then any other equations among `statements`."""
        lines = dict.fromkeys((entry.text, entry.location.line) for entry in group)
        source, uses = self.source, Uses(self.statements)
        for it in statements:
            is_implicit = it.keyword == "dynamics" and not uses.is_a(it.title, "state")
            if it.keyword == "equation" or is_implicit:
                lines[source.excerpt(it.start, it.end), source.location(it.start).line] = None
        return [
            {"text": self._repeated.get(line, text), "line": line, **self.placed(line)}
            for text, line in lines
        ]

    def constraints(self) -> list[Entry]:
        """A line that holds in several phases is listed once."""
        found: dict[Location, Entry] = {}
        rules: list[Constraint | Dwell] = [*self.model.constraints, *self.model.dwells]
        added = {*added_lines(self.model), *(it.location.line for it in self.model.algebraics)}
        for rule in (it for it in rules if it.location.line not in added):
            line = rule.location.line
            text = self._repeated.get(line, rule.text)
            entry = {"label": rule.label, "text": text, "line": line, "size": 0}
            size = len(rule.relations) if isinstance(rule, Constraint) else 1
            found.setdefault(rule.location, entry | self.placed(line))["size"] += size
        return list(found.values())

    def phase(self, index: int) -> Entry:
        phase = self.model.phases[index]
        own = [entry for entry in self.statements if entry.phase == index]
        is_hidden = any((keyword, "duration") in self._named for keyword in DECLARING)
        guess = [] if is_hidden else self.written("guess", "duration", index, None)
        header = next(entry for entry in own if entry.keyword == "phase")
        return {
            "name": phase.name,
            "line": phase.location.line,
            "word": header.last_word and header.last_word.text,
            "range_text": self.written("phase", phase.name),
            **self.span(phase),
            "free": phase.free and _variable(phase.free, self.numbers, guess),
            "segments": phase.segments,
            "states": self.variables(phase.states, index),
            "controls": self.variables(phase.controls, index),
            "lets": [
                self.source.excerpt(it.name_start, it.end) for it in own if it.keyword == "let"
            ],
            "dynamics": self.equations(phase.dynamics, own),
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
        **(
            {"deviation": _declared(param.deviation, param.unit, numbers, param.is_vector)}
            if param.deviation
            else {}
        ),
        **({"columns": param.columns} if param.columns else {}),
    }


def _variable(variable: Variable, numbers: Numbers, guess: list[str]) -> Entry:
    return {
        "name": variable.name,
        "size": len(variable.symbols),
        "unit": variable.unit.text,
        "lower": _declared(variable.lower, variable.unit, numbers, variable.is_vector),
        "upper": _declared(variable.upper, variable.unit, numbers, variable.is_vector),
        "guess": "from {} to {}".format(*guess) if guess[1:] else next(iter(guess), None),
        **({"held": True} if variable.held else {}),
        **(
            {"values": _declared(variable.choices, variable.unit, numbers, True)}
            if variable.choices
            else {}
        ),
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
