"""What a sweep keeps of each point, and its table."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from quscp_dsl.api.result import Result
from quscp_dsl.compiler.compiled import CompiledModel
from quscp_dsl.core.dates import DATE_UNIT
from quscp_dsl.core.status import Status
from quscp_dsl.core.wording import counted, heading
from quscp_dsl.results.shown_units import interval_unit, objective_unit, shown_unit
from quscp_dsl.results.spreadsheet import csv_bytes
from quscp_dsl.results.timeline import DAYS, segment_count, value_text
from quscp_dsl.studies.sweep.grid import Axis, Point

PENDING = "pending"  # the status of a point that is still to be solved
EFFORT = ("violation", "iterations", "calls", "solve_seconds")
NOTES = ("message", "result", "warnings", "segments")
# A number, unless it is part of a name, of a quoted statement or of a line's number.
_FIGURE = re.compile(r"(`[^`]*`|line \d+|[^\W\d]\w*)|\d{4}-\d\d-[\dT:]+|-?\d[\d.]*(?:e[-+]?\d+)?")


@dataclass(frozen=True)
class Measure:
    """One number of a result: a component of an output or free, the objective, or a duration."""

    name: str
    unit: str
    keys: tuple[str | int, ...]  # the way to it in the result's data
    shown_unit: str  # for people; `unit` is that of the result's data
    shown_factor: float = 1.0  # its size in `unit`
    sense: int = 0  # of the objective: 1 if it is minimised, and -1 if it is maximised

    def shown(self, value: float | None) -> float | None:
        """`value`, which is in `unit`, in `shown_unit`."""
        return value and value / self.shown_factor

    def of(self, result: Result) -> float | None:
        """Its value in `result`; `None` if a varied size leaves it no such component."""
        found: Any = result.data
        for key in self.keys:
            if isinstance(key, int) and key >= len(found):
                return None
            found = found[key]
        return found


def model_measures(model: CompiledModel) -> list[Measure]:
    """What the table holds of each result of `model`."""
    counts = {count.index for count in model.discrete.counts} if model.discrete else set()
    declared = model.frees[: model.phases.frees] if model.phases else model.frees
    frees = [free for free in declared if free.start not in counts]
    found = [
        Measure(
            name,
            each.unit.text,
            (group, each.name, "value", *[index] * each.is_vector),
            shown_unit(each.unit.text, model.text),
        )
        for group, members in (("outputs", model.scalar_outputs), ("free", frees))
        for each in members
        for index, name in enumerate(each.component_names)
    ]
    if model.objective:
        in_si, keys = model.objective_unit.text, ("objective", "value")
        found.append(Measure("objective", in_si, keys, in_si, sense=-1 if model.maximize else 1))
    unit = interval_unit(model.time.unit.text)
    for index, phase in enumerate(model.phases.each if model.phases and model.frees else ()):
        found.append(Measure(f"duration({phase.name})", unit, ("phases", index, "duration"), unit))
    return found


@dataclass(frozen=True)
class Row:
    """`values` follow the measures, and are empty unless the point converged."""

    status: str = PENDING
    message: str = ""
    values: tuple[float | None, ...] = ()
    effort: dict[str, float | None] = field(default_factory=dict)
    file: Path | None = None
    warnings: tuple[str, ...] = ()
    segments: int | None = None
    path_violation: float = 0.0
    objective_unit: tuple[str, float] | None = None  # in which its result shows the objective


def result_row(result: Result, measures: list[Measure], file: Path) -> Row:
    """The row of `result`, which is kept in `file`, with a value for each of `measures`."""
    values = (
        tuple(each.of(result) for each in measures) if result.status == Status.CONVERGED else ()
    )
    figures = result.data | {"calls": (result.qubo or {}).get("calls")}
    return Row(
        result.status,
        result.message,
        values,
        {key: figures[key] for key in EFFORT},
        file,
        tuple(result.warnings),
        segment_count(result),
        result.verification["path_violation"] or 0.0,
        objective_unit(result.data["objective"]),
    )


def _cell(value: float | None, unit: str) -> float | str | None:
    return DAYS.text(value, "seconds") if unit == DATE_UNIT and value is not None else value


@dataclass
class Table:
    """A sweep of the model called `name`: a row for each point of the grid of `axes`."""

    name: str
    axes: list[Axis]
    measures: list[Measure]
    rows: dict[Point, Row]

    def coordinates(self, point: Point) -> list[float]:
        """The value of each varied param at `point`, in its axis's unit."""
        return [axis.values[index] for axis, index in zip(self.axes, point, strict=True)]

    def cells(self, point: Point) -> list[Any]:
        """The row of `point`, under `headings`. A date is ISO text."""
        row = self.rows[point]
        values = row.values or [None] * len(self.measures)
        return [
            *map(_cell, self.coordinates(point), (axis.unit for axis in self.axes)),
            row.status,
            *map(_cell, values, (each.unit for each in self.measures)),
            *map(row.effort.get, EFFORT),
            row.message,
            f"{row.file.parent.name}/{row.file.name}" if row.file else None,
            " ".join(row.warnings),
            row.segments,
        ]

    @property
    def headings(self) -> list[str]:
        """The columns' names, with their units."""
        return [
            *(heading(axis.name, axis.unit) for axis in self.axes),
            "status",
            *(heading(each.name, each.unit) for each in self.measures),
            *EFFORT,
            *NOTES,
        ]

    @property
    def names(self) -> list[str]:
        """The columns' names alone. A name that comes again gets a trailing `_`."""
        varied, measured = [it.name for it in self.axes], [it.name for it in self.measures]
        names = [*varied, "status", *measured, *EFFORT, *NOTES]
        return [name + "_" * names[:place].count(name) for place, name in enumerate(names)]

    @property
    def units(self) -> dict[str, str]:
        """Of the varied params and the measures, by name."""
        return {it.name: it.unit for it in self.axes} | {it.name: it.unit for it in self.measures}

    @property
    def shown_measures(self) -> list[Measure]:
        """The measures, with the objective in the unit that a point's own summary gives it."""
        shown = next((row.objective_unit for row in self.rows.values() if row.values), None)
        return [
            replace(each, shown_unit=shown[0], shown_factor=shown[1])
            if shown and each.keys[0] == "objective"
            else each
            for each in self.measures
        ]

    def place(self, point: Point) -> str:
        """`point` in words: "tof = 240 day"."""
        pairs = zip(self.axes, self.coordinates(point), strict=True)
        return ", ".join(f"{axis.name} = {value_text(value, axis.unit)}" for axis, value in pairs)

    def warnings(self) -> list[str]:
        """Each kind of warning once, as the point whose limits are most broken has it.

        Warnings are of one kind if they differ only in their figures.
        """
        kinds: dict[str, dict[Point, str]] = {}
        for point, row in self.rows.items():
            for warning in row.warnings:
                kind = _FIGURE.sub(lambda found: found[1] or "", warning)
                while point in kinds.setdefault(kind, {}):  # one point's own are never merged
                    kind += "+"
                kinds[kind][point] = warning
        found = []
        for warnings in kinds.values():
            worst = max(warnings, key=lambda point: self.rows[point].path_violation)
            others = f" Likewise at {counted(len(warnings) - 1, 'other point')}."
            found.append(f"at {self.place(worst)}: {warnings[worst]}{others * (len(warnings) > 1)}")
        return found

    def as_csv(self) -> bytes:
        """The whole table, for a spreadsheet."""
        return csv_bytes([self.headings, *map(self.cells, self.rows)])

    def _dates(self, point: Point) -> dict[str, Any]:
        """The ISO text of the dates in the row of `point`, if the table has any."""
        cells = dict(zip(self.names, self.cells(point), strict=True))
        dates = {name: cells[name] for name, unit in self.units.items() if unit == DATE_UNIT}
        return {"dates": dates} if dates else {}

    def as_json(self) -> dict[str, Any]:
        """The whole table, as `--json` prints it."""
        varied, measured = [it.name for it in self.axes], [it.name for it in self.measures]
        points = [
            {
                "params": dict(zip(varied, self.coordinates(point), strict=True)),
                "status": row.status,
                "message": row.message,
                "warnings": list(row.warnings),
                "segments": row.segments,
                "values": dict(zip(measured, row.values, strict=False)),
                **self._dates(point),
                **{key: row.effort.get(key) for key in EFFORT},
                "result": row.file and str(row.file),
            }
            for point, row in self.rows.items()
        ]
        return {"model": self.name, "units": self.units, "points": points}
