"""A sweep for the terminal."""

from collections import Counter

from quscp_dsl.core.dates import DATE_UNIT
from quscp_dsl.core.status import Status
from quscp_dsl.core.wording import (
    counted,
    heading,
    number,
    one_line,
    status_with_warnings,
)
from quscp_dsl.results.timeline import value_text
from quscp_dsl.studies.sweep.grid import Point
from quscp_dsl.studies.sweep.table import Table

MOST_SHOWN_ROWS = 60
MOST_SHOWN_MEASURES = 4
MOST_SHOWN_WARNINGS = 10


def point_line(table: Table, point: Point) -> str:
    """How `point` of `table` ended, in a line of progress."""
    row, place = table.rows[point], table.place(point)
    if row.values:
        first = table.shown_measures[0]
        warned = f" ({counted(len(row.warnings), 'warning')})" if row.warnings else ""
        value = value_text(first.shown(row.values[0]), first.shown_unit)
        return f"{place}: {first.name} {value}{warned}"
    cause = "" if row.status == Status.CONVERGED else f": {one_line(row.message)}"
    return f"{place}: {status_with_warnings(row.status, row.warnings)}{cause}"


def shown_warnings(table: Table) -> list[str]:
    """The first few warnings of `table`, and how many more there are."""
    warnings = table.warnings()
    more = len(warnings) - MOST_SHOWN_WARNINGS
    return warnings[:MOST_SHOWN_WARNINGS] + [f"and {more} more, in the table"] * (more > 0)


def verdict(table: Table) -> str:
    """How many points of `table` ended in each way."""
    counts = Counter(row.status for row in table.rows.values())
    outcome = ", ".join(f"{count} {status}" for status, count in counts.most_common())
    if warned := sum(bool(row.warnings) for row in table.rows.values()):
        outcome += f"; {warned} with warnings"
    return f"{one_line(table.name)}: {counted(len(table.rows), 'point')}: {outcome}"


def _cell(value: float | None, unit: str) -> str:
    return value_text(value, unit) if unit == DATE_UNIT else number(value)


def shown_rows(table: Table) -> list[list[str]]:
    """The headings and the main columns of `table`; nothing if it is too long to read."""
    if len(table.rows) > MOST_SHOWN_ROWS:
        return []
    measures = table.shown_measures[:MOST_SHOWN_MEASURES]
    lines = [
        [heading(axis.name, axis.unit) for axis in table.axes]
        + ["status", *(heading(each.name, each.shown_unit) for each in measures)]
    ]
    for point, row in table.rows.items():
        pairs = zip(measures, row.values, strict=False)
        values = [_cell(it.shown(value), it.shown_unit) for it, value in pairs]
        values = values or [""] * len(measures)
        status = status_with_warnings(row.status, row.warnings)
        varied = map(_cell, table.coordinates(point), (axis.unit for axis in table.axes))
        lines.append([*varied, status, *values])
    return lines


def table_text(table: Table) -> str:
    """The rows of `table`, its verdict and its warnings."""
    rows = shown_rows(table)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.rjust, row, widths)).rstrip() for row in rows]
    lines += ["", verdict(table), *(f"warning: {line}" for line in shown_warnings(table))]
    return "\n".join(lines).lstrip("\n")
