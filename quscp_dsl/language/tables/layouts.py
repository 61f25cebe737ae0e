"""A table's numbers from a sheet: a curve, a list with a row for each cell, or a grid."""

import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from quscp_dsl.core.arrays import Array, Indices
from quscp_dsl.language.limits import MAX_GRID_CELLS
from quscp_dsl.language.syntax.text import Fault, shortened
from quscp_dsl.language.tables.cells import is_date, is_number
from quscp_dsl.language.tables.columns import Columns, Stated
from quscp_dsl.language.tables.headings import Heading, may_be_unit
from quscp_dsl.language.tables.sheet import Row, Sheet
from quscp_dsl.language.tables.summaries import without_summaries
from quscp_dsl.language.tables.table import Tally

Place = Callable[[int], str]  # where the entry with this index stands, for messages


class Numbers(NamedTuple):
    """A table as it was given. `measures` has the unit of each argument, then of the values."""

    axes: tuple[Array, ...]
    values: Array
    measures: Stated
    tally: Tally | None = None  # of a file


def from_sheet(sheet: Sheet, names: Sequence[str], stated: Stated, method: str) -> Numbers:
    """`names` and `stated` units are those of the arguments, then of the table itself."""
    if len(names) == 2:
        return _from_curve(Columns(sheet, names, stated), names, stated, method)
    width = max((len(row.cells) for row in sheet.rows[-50:]), default=0)
    if len(names) > 3 or any(
        _has_names(row, names[:-1] if len(row.cells) >= width else names)
        for row in (sheet.comment, *sheet.rows[:50])
    ):
        return _from_list(Columns(sheet, names, stated), names, stated)
    return _from_grid(sheet, names, stated)


def _has_names(row: Row, names: Sequence[str]) -> bool:
    headings = [Heading.read(cell, row.line) for cell in row.cells[:50]]
    return not row.numbers() and all(any(it.is_called(name) for it in headings) for name in names)


def ordered(name: str, axis: Array, values: Array, place: Place, prefix: str = "") -> Indices:
    """The indices that sort an argument's values, less those whose `values` repeat exactly."""
    order = _distinct(name, axis, values, place, prefix)
    if len(repeats := np.flatnonzero(np.diff(axis[order]) == 0)):
        pair = order[repeats[0] : repeats[0] + 2]
        raise _repeated(name, axis, pair, place, prefix, "a grid has one line for each")
    return order


def ordered_curve(
    name: str, axis: Array, values: Array, method: str, place: Place, prefix: str = ""
) -> Indices:
    """As `ordered`, but two successive entries with one argument and two values mark a step."""
    order = _distinct(name, axis, values, place, prefix)
    knots, heights = axis[order], values[order]
    steps = np.flatnonzero(np.diff(knots) == 0)
    ranks = np.argsort(np.argsort(order))  # the places in the file, of the entries that are kept
    is_in_order = len(set(np.diff(ranks).tolist())) == 1
    is_level = np.diff(heights)[np.diff(knots) > 0] == 0
    for step in steps:
        if not is_in_order or step + 1 in steps or np.isnan(heights[step : step + 2]).any():
            advice = "a step is two successive rows, in a table whose rows are in order"
        elif method == "held" and step and heights[step] != heights[step - 1]:
            advice = "a held table would never use the first of the two values"
        elif 2 < len(steps) == len(knots) / 2 and not is_level.all():
            advice = "every argument is, so these are no steps; give the mean of each pair"
        else:
            continue
        raise _repeated(name, axis, order[step : step + 2], place, prefix, advice)
    return order


def _distinct(name: str, axis: Array, values: Array, place: Place, prefix: str) -> Indices:
    if np.isnan(axis).any():
        where = place(int(np.isnan(axis).argmax()))
        raise Fault(f"{prefix}{where}: the value of '{name}' is empty")
    order = np.argsort(axis, kind="stable")
    if len(axis) and axis[0] > axis[-1]:  # listed downwards, so a step's later side comes first
        order = len(axis) - 1 - np.argsort(axis[::-1], kind="stable")
    lines = np.nan_to_num(np.column_stack([axis, values])[order], nan=np.inf)
    return order[np.append(True, (lines[1:] != lines[:-1]).any(axis=1))[: len(order)]]


def _repeated(
    name: str, axis: Array, pair: Indices, place: Place, prefix: str, advice: str
) -> Fault:
    first, second = sorted(pair.tolist())
    return Fault(
        f"{prefix}{place(second)}: {name} = {axis[first]:.12g} is repeated from {place(first)}, "
        f"with another value; {advice}"
    )


def _from_curve(columns: Columns, names: Sequence[str], stated: Stated, method: str) -> Numbers:
    found = [columns.find(name) for name in names]
    chosen_by = [""] * 2 if len(columns.headings) == 2 else names
    if len(columns.headings) == 2 and (None in found or found[0] == found[1]):
        first, second = columns.headings
        is_swapped = found[0] == second or (found[0] is None and found[1] == first)
        chosen = [second, first] if is_swapped else [first, second]
    else:
        chosen = list(map(columns.require, names))
    (axis, values), measures = zip(*map(columns.read, chosen, stated, chosen_by), strict=True)
    used = np.flatnonzero(~np.isnan(axis) | ~np.isnan(values))  # other columns may be longer
    axis, values, rows = axis[used], values[used], columns.rows
    prefix = f"{columns.sheet.path}, "
    order = ordered_curve(
        names[0], axis, values, method, lambda i: f"row {rows[used[i]].line}", prefix
    )
    read = int(np.isfinite(values[order]).sum())
    skipped = {"repeated row": len(used) - len(order)}
    skipped["valueless row"] = len(rows) - read - skipped["repeated row"]
    tally = Tally.of(read, columns.skipped + Counter(skipped))
    return Numbers((axis[order],), values[order], measures, tally)


def _from_list(columns: Columns, names: Sequence[str], stated: Stated) -> Numbers:
    """A row for each cell of the grid. A cell that has no row is empty."""
    sheet, rows = columns.sheet, columns.rows
    read = map(columns.read, map(columns.require, names), stated, names)
    (*arguments, given), measures = zip(*read, strict=True)
    for name, own in zip(names, arguments, strict=False):
        if np.isnan(own).any():
            raise sheet.fault(
                rows[int(np.isnan(own).argmax())].line, f"the value of '{name}' is empty"
            )
    axes, indices = zip(*(np.unique(it, return_inverse=True) for it in arguments), strict=True)
    shape = tuple(map(len, axes))
    _check_size(sheet, shape)
    cells = np.ravel_multi_index(indices, shape)
    filled, firsts, cell_of = np.unique(cells, return_index=True, return_inverse=True)
    earlier = firsts[cell_of]
    if not (agrees := np.isclose(given, given[earlier], rtol=0, atol=0, equal_nan=True)).all():
        later = int(agrees.argmin())
        raise sheet.fault(
            rows[later].line,
            f"these values of {', '.join(names[:-2])} and {names[-2]} are repeated from row "
            f"{rows[earlier[later]].line}, with another value of {names[-1]}",
        )
    values = np.full(shape, np.nan)
    values.flat[filled] = given[firsts]
    skipped = columns.skipped + Counter({"repeated row": len(rows) - len(filled)})
    return Numbers(axes, values, measures, Tally.of(len(filled), skipped))


def _from_grid(sheet: Sheet, names: Sequence[str], stated: Stated) -> Numbers:
    expected = f"a grid has the values of '{names[1]}' in its first row, after a corner cell"
    at = next((i for i, row in enumerate(sheet.rows) if row.numbers() > 1), len(sheet.rows))
    if at + 1 >= len(sheet.rows):
        raise Fault(f"{sheet.path}: there is no grid of numbers; {expected}")
    body = sheet.rows[at:]
    margin = min(next(i for i, it in enumerate(row.cells) if it) for row in body)
    header, *below = (Row(row.line, row.cells[margin:]) for row in body)
    rows = [row for row in below if row.cells != header.cells]
    skipped = Counter({"title row": at, "repeated header": len(below) - len(rows)})
    if is_number(header.cells[0]):
        above = sheet.rows[at - 1] if at else None
        if above and above.filled() >= max(header.filled(), 3):
            raise sheet.fault(above.line, f"expected numbers: {expected}")
        if len(header.cells) + 1 == max((len(row.cells) for row in rows), default=0):
            header = Row(header.line, ["", *header.cells])  # as R writes it, with no corner
    if not rows:
        raise Fault(f"{sheet.path}: there is no grid of numbers; {expected}")
    width = len(header.cells)
    sheet.check_width(rows, width)
    _check_size(sheet, (len(rows), width - 1))
    style, count = sheet.number_format([header, *rows]), len(rows)
    rows = without_summaries(sheet, sheet.aligned(header, rows), style)
    filled = [i for i in range(1, width) if any(row.cell(i) for row in (header, *rows))]
    # A style of None reads dates.
    down_style, across_style = (
        None if unit and unit.is_date and is_date(cell) else style
        for unit, cell in zip(stated, (rows[0].cell(0), header.cells[-1]), strict=False)
    )
    down = sheet.column(rows, 0, str(margin + 1), down_style)
    labels = [str(margin + i + 1) for i in filled]
    pairs = list(zip(filled, labels, strict=True))
    across = np.array([sheet.column([header], i, label, across_style)[0] for i, label in pairs])
    cells = np.array([sheet.column(rows, i, label, style) for i, label in pairs]).T
    prefix = f"{sheet.path}, "
    by_row = ordered(names[0], down, cells, lambda i: f"row {rows[i].line}", prefix)
    prefix += f"row {header.line}, "
    by_column = ordered(names[1], across, cells.T, lambda i: f"column {labels[i]}", prefix)
    skipped.update({"summary row": count - len(rows), "repeated row": len(rows) - len(by_row)})
    skipped["repeated column"] = len(filled) - len(by_column)
    headings = _with_titles(_corner(sheet, header, names), sheet.rows[:at], names)
    units = [own.column_unit(sheet, it) for own, it in zip(headings, stated, strict=True)]
    return Numbers(
        (down[by_row] + units[0].offset, across[by_column] + units[1].offset),
        cells[np.ix_(by_row, by_column)] + units[2].offset,
        [unit.measure for unit in units],
        Tally.of(len(by_row), sheet.skipped + skipped),
    )


def _with_titles(headings: list[Heading], titles: list[Row], names: Sequence[str]) -> list[Heading]:
    """Where the corner gives no unit, a cell above the grid may, such as `thrust [kN]`."""
    above = [Heading.read(cell, row.line) for row in titles[-20:] for cell in row.cells[:20]]
    with_units = [it for it in above if it.unit and may_be_unit(it.unit)]
    return [
        own if own.unit else next((it for it in with_units if it.is_called(name)), own)
        for own, name in zip(headings, names, strict=True)
    ]


def _corner(sheet: Sheet, header: Row, names: Sequence[str]) -> list[Heading]:
    """A heading for each argument and for the values, from a corner such as `mach \\ h [ft]`."""
    corner = header.cells[0][:400]
    parts = re.split(r"\\+" if "\\" in corner else r"[/|](?![^\[(]*[\])])", corner)
    whole = Heading.read(corner, header.line)
    if whole.has_slash and "\\" not in corner and any(map(whole.is_called, names)):
        is_two_names = any(Heading.read(parts[-1], 0).is_called(name) for name in names)
        parts = parts if is_two_names or len(whole.unit or "") < 2 else [corner]  # as in h/km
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


def _check_size(sheet: Sheet, shape: tuple[int, ...]) -> None:
    if math.prod(shape) > (limit := MAX_GRID_CELLS // 4 ** (len(shape) - 2)):
        raise Fault(
            f"{sheet.path}: a grid of {len(shape)} arguments is limited to {limit:,} cells, and "
            f"these arguments make one of {' by '.join(map(str, shape))}; scattered points must "
            "first be resampled on a grid"
        )
