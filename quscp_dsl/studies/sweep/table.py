"""What a sweep keeps of each point, and its table."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from quscp_dsl.api.result import Result
from quscp_dsl.compiler.compiled import CompiledModel
from quscp_dsl.core.status import Status
from quscp_dsl.core.wording import heading
from quscp_dsl.results.spreadsheet import csv_bytes
from quscp_dsl.studies.sweep.grid import Axis, Point

EFFORT = ("violation", "iterations", "calls", "solve_seconds")


@dataclass(frozen=True)
class Measure:
    """One number of a result: a component of a single output or free, or the objective."""

    name: str
    unit: str
    keys: tuple[str | int, ...]  # the way to it in the result's data

    def of(self, result: Result) -> float | None:
        found: Any = result.data
        for key in self.keys:
            found = found[key]
        return found


def model_measures(model: CompiledModel) -> list[Measure]:
    found = [
        Measure(name, each.unit.text, (group, each.name, "value", *[index] * each.is_vector))
        for group, members in (("outputs", model.scalar_outputs), ("free", model.frees))
        for each in members
        for index, name in enumerate(each.component_names)
    ]
    if model.objective:
        found.append(Measure("objective", model.objective_unit.text, ("objective", "value")))
    return found


@dataclass(frozen=True)
class Row:
    """`values` follow the measures, and are empty unless the point converged."""

    status: str = "pending"
    message: str = ""
    values: tuple[float | None, ...] = ()
    effort: dict[str, float | None] = field(default_factory=dict)
    file: Path | None = None


def result_row(result: Result, measures: list[Measure], file: Path) -> Row:
    values = (
        tuple(each.of(result) for each in measures) if result.status == Status.CONVERGED else ()
    )
    figures = result.data | {"calls": (result.qubo or {}).get("calls")}
    return Row(result.status, result.message, values, {key: figures[key] for key in EFFORT}, file)


@dataclass
class Table:
    name: str
    axes: list[Axis]
    measures: list[Measure]
    rows: dict[Point, Row]

    def coordinates(self, point: Point) -> list[float]:
        return [axis.values[index] for axis, index in zip(self.axes, point, strict=True)]

    def _cells(self, point: Point) -> list[Any]:
        row = self.rows[point]
        return [
            *self.coordinates(point),
            row.status,
            *(row.values or [None] * len(self.measures)),
            *map(row.effort.get, EFFORT),
            row.message,
            f"{row.file.parent.name}/{row.file.name}" if row.file else None,
        ]

    def as_csv(self) -> bytes:
        headings = [
            *(heading(axis.name, axis.unit) for axis in self.axes),
            "status",
            *(heading(each.name, each.unit) for each in self.measures),
            *EFFORT,
            "message",
            "result",
        ]
        return csv_bytes([headings, *map(self._cells, self.rows)])

    def as_json(self) -> dict[str, Any]:
        varied, measured = [it.name for it in self.axes], [it.name for it in self.measures]
        points = [
            {
                "params": dict(zip(varied, self.coordinates(point), strict=True)),
                "status": row.status,
                "message": row.message,
                "values": dict(zip(measured, row.values, strict=False)),
                **{key: row.effort.get(key) for key in EFFORT},
                "result": row.file and str(row.file),
            }
            for point, row in self.rows.items()
        ]
        units = {it.name: it.unit for it in self.axes} | {it.name: it.unit for it in self.measures}
        return {"model": self.name, "units": units, "points": points}
