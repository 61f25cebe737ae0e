"""A table's numbers from a sheet: two columns, three columns, or a grid."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from quscp_dsl.core.arrays import Array, Indices
from quscp_dsl.language.limits import MAX_GRID_CELLS
from quscp_dsl.language.syntax.text import Fault, shortened
from quscp_dsl.language.tables.cells import is_number
from quscp_dsl.language.tables.columns import Columns, Heading
from quscp_dsl.language.tables.sheet import Row, Sheet
from quscp_dsl.language.units.measure import Measure

Place = Callable[[int], str]  # where the entry with this index stands, for messages
Stated = Sequence[Measure | None]


class Numbers(NamedTuple):
    """A table as it was given. `measures` has the unit of each argument, then of the values."""

    axes: tuple[Array, ...]
    values: Array
    measures: Stated


def from_sheet(sheet: Sheet, names: Sequence[str], stated: Stated) -> Numbers:
    """`names` and `stated` units are those of the arguments, then of the table itself."""
    if len(names) == 2:
        return _from_two_columns(Columns(sheet, names), names, stated)
    for row in sheet.rows[:50]:
        headings = [Heading.read(cell, row.line) for cell in row.cells[:50]]
        if not row.numbers() and all(any(it.is_called(n) for it in headings) for n in names):
            return _from_three_columns(Columns(sheet, names), names, stated)
    return _from_grid(sheet, names, stated)


def ordered(name: str, axis: Array, place: Place, prefix: str = "") -> Indices:
    """The indices that sort an argument's values, which must be given, and distinct."""
    if np.isnan(axis).any():
        where = place(int(np.isnan(axis).argmax()))
        raise Fault(f"{prefix}{where}: the value of '{name}' is empty")
    order = np.argsort(axis, kind="stable")
    if len(repeats := np.flatnonzero(np.diff(axis[order]) == 0)):
        first, second = order[repeats[0] : repeats[0] + 2]
        raise Fault(
            f"{prefix}{place(second)}: {name} = {axis[second]:.12g} is repeated from "
            f"{place(first)}; a table has one value for each, and for a step it is 'held'"
        )
    return order


def _from_two_columns(columns: Columns, names: Sequence[str], stated: Stated) -> Numbers:
    found = [columns.find(name) for name in names]
    if len(columns.headings) == 2 and (None in found or found[0] == found[1]):
        first, second = columns.headings
        is_swapped = found[0] == second or (found[0] is None and found[1] == first)
        chosen = [second, first] if is_swapped else [first, second]
    else:
        chosen = list(map(columns.require, names))
    sheet, rows = columns.sheet, columns.rows
    measures = [
        columns.headings[i].measure(sheet, it) for i, it in zip(chosen, stated, strict=True)
    ]
    axis, values = map(columns.numbers, chosen)
    used = np.flatnonzero(~np.isnan(axis) | ~np.isnan(values))  # other columns may be longer
    order = ordered(names[0], axis[used], lambda i: f"row {rows[used[i]].line}", f"{sheet.path}, ")
    return Numbers((axis[used][order],), values[used][order], measures)


def _from_three_columns(columns: Columns, names: Sequence[str], stated: Stated) -> Numbers:
    """A row for each cell of the grid."""
    sheet, chosen = columns.sheet, list(map(columns.require, names))
    measures = [
        columns.headings[i].measure(sheet, it) for i, it in zip(chosen, stated, strict=True)
    ]
    *arguments, given = map(columns.numbers, chosen)
    for name, values in zip(names, arguments, strict=False):
        if np.isnan(values).any():
            line = columns.rows[int(np.isnan(values).argmax())].line
            raise sheet.fault(line, f"the value of '{name}' is empty")
    (down, row), (across, column) = (np.unique(it, return_inverse=True) for it in arguments)
    _check_size(sheet, len(down) * len(across))
    seen: dict[tuple[int, int], int] = {}
    for entry, cell in zip(columns.rows, zip(row, column, strict=True), strict=True):
        if seen.setdefault(cell, entry.line) != entry.line:
            reason = f"these values of {names[0]} and {names[1]} are repeated from row {seen[cell]}"
            raise sheet.fault(entry.line, reason)
    values = np.full((len(down), len(across)), np.nan)
    values[row, column] = given
    return Numbers((down, across), values, measures)


def _from_grid(sheet: Sheet, names: Sequence[str], stated: Stated) -> Numbers:
    expected = f"a grid has the values of '{names[1]}' in its first row, after a corner cell"
    at = next((i for i, row in enumerate(sheet.rows) if row.numbers() > 1), len(sheet.rows))
    if at + 1 >= len(sheet.rows):
        raise Fault(f"{sheet.path}: there is no grid of numbers; {expected}")
    margin = min(next(i for i, it in enumerate(row.cells) if it) for row in sheet.rows[at:])
    header, *rows = (Row(row.line, row.cells[margin:]) for row in sheet.rows[at:])
    if is_number(header.cells[0]):
        above = sheet.rows[at - 1] if at else None
        if above and above.filled() >= max(header.filled(), 3):
            raise sheet.fault(above.line, f"expected numbers: {expected}")
        if len(header.cells) + 1 == max(len(row.cells) for row in rows):
            header = Row(header.line, ["", *header.cells])  # as R writes it, with no corner
    width = len(header.cells)
    sheet.check_width(rows, width)
    _check_size(sheet, len(rows) * (width - 1))
    style = sheet.number_format([header, *rows])
    filled = [i for i in range(1, width) if any(row.cell(i) for row in (header, *rows))]
    cells = np.array([sheet.column([header, *rows], i, str(margin + i + 1), style) for i in filled])
    down, across = sheet.column(rows, 0, str(margin + 1), style), cells[:, 0]
    prefix = f"{sheet.path}, "
    by_row = ordered(names[0], down, lambda i: f"row {rows[i].line}", prefix)
    by_column = ordered(
        names[1],
        across,
        lambda i: f"column {margin + filled[i] + 1}",
        f"{prefix}row {header.line}, ",
    )
    headings = _corner(sheet, header, names)
    measures = [own.measure(sheet, it) for own, it in zip(headings, stated, strict=True)]
    values = cells[:, 1:].T[np.ix_(by_row, by_column)]
    return Numbers((down[by_row], across[by_column]), values, measures)


def _corner(sheet: Sheet, header: Row, names: Sequence[str]) -> list[Heading]:
    """A heading for each argument and for the values, from a corner such as `mach \\ h [ft]`."""
    parts = re.split(r"\\+|[/|](?![^\[(]*[\])])", header.cells[0][:400])
    given = [Heading.read(part, header.line) for part in parts]
    headings = [Heading.read("", header.line)] * 3
    if len(given) == 2:
        straight = given[0].is_called(names[0]) or given[1].is_called(names[1])
        if not straight and (given[0].is_called(names[1]) or given[1].is_called(names[0])):
            raise sheet.fault(
                header.line,
                f"the corner '{shortened(header.cells[0])}' names the rows, then the columns, but "
                f"the model has ({names[0]}, {names[1]}); swap the table's arguments",
            )
        return [*given, headings[2]]
    for heading in given:
        owner = next((i for i, name in enumerate(names) if heading.is_called(name)), None)
        if owner is not None:
            headings[owner] = heading
        elif heading.unit is not None:
            raise sheet.fault(
                header.line,
                f"it is not clear what the unit in '{shortened(heading.text)}' belongs to; write "
                f"the corner as '{names[0]} [unit] \\ {names[1]} [unit]'",
            )
    return headings


def _check_size(sheet: Sheet, cells: int) -> None:
    if cells > MAX_GRID_CELLS:
        raise Fault(f"{sheet.path}: a grid is limited to {MAX_GRID_CELLS:,} cells")
