"""A sheet as named columns: where its header is, and which rows are data."""

import re
from collections.abc import Sequence

from quscp_dsl.core.arrays import Array
from quscp_dsl.language.syntax.text import Fault, same_letters, shortened
from quscp_dsl.language.tables.cells import is_date, is_number
from quscp_dsl.language.tables.headings import Heading, fits, may_be_unit
from quscp_dsl.language.tables.sheet import Row, Sheet
from quscp_dsl.language.tables.summaries import without_summaries
from quscp_dsl.language.units.measure import DATE, Measure
from quscp_dsl.language.units.parser import is_unit

Stated = Sequence[Measure | None]


class Columns:
    """The rows under a header.

    The `wanted` names and their `stated` units help to tell the header from a title above it, and
    from a row of units below it.

    Attributes:
        skipped: How many lines are neither header nor data, by what they were taken for.
    """

    def __init__(self, sheet: Sheet, wanted: Sequence[str] = (), stated: Stated = ()) -> None:
        self.sheet, self.skipped = sheet, sheet.skipped.copy()
        header, above, rows = _split_at_header(sheet, wanted, stated)
        head = [header]
        if rows and _is_unit_row(header, rows[0], wanted, stated):
            head.append(rows.pop(0))
        repeats = [_words(row) for row in head if any(row.cells)]
        body = [row for row in rows if len(row.cells) > 1000 or _words(row) not in repeats]
        self.skipped.update({"title row": len(above), "repeated header": len(rows) - len(body)})
        if not body:
            raise Fault(f"{sheet.path}: the file has no rows of numbers")
        cells = header.cells
        if len(head) > 1:
            units, *_ = sheet.aligned(header, [head[1], *body])
            cells = [_with_unit(cell, units.cell(index)) for index, cell in enumerate(cells)]
        sheet.check_width(body, len(cells))
        body = sheet.aligned(header, body)
        self._format = sheet.number_format(body)
        self.rows = without_summaries(sheet, body, self._format)
        self.skipped["summary row"] = len(body) - len(self.rows)
        self.headings = {
            index: Heading.read(cell, header.line)
            for index, cell in enumerate(cells)
            if cell or any(row.cell(index) for row in self.rows)
        }
        self._check_placement(header, above)

    def _check_placement(self, header: Row, above: list[Row]) -> None:
        """Speak up where data seems to stand above the header, or beside its own column."""
        numeric = [i for i, cell in enumerate(self.rows[0].cells) if is_number(cell)]
        names, is_under_names = set(_words(header)) - {""}, False
        for row in above:
            is_as_wide = len(row.cells) <= len(header.cells) and row.numbers() > 0
            is_alike = is_under_names or all(is_number(row.cell(i) or "0") for i in numeric)
            is_under_names |= not (row.numbers() or names.isdisjoint(_words(row)))
            if numeric and is_as_wide and is_alike and len(row.cells) > 1:
                reason = f"it looks like data, but is skipped, as the header is row {header.line}"
                self.sheet.doubt(row.line, reason)
                break
        for index, heading in self.headings.items() if self.sheet.separator == "\t" else ():
            if not heading.text and any(header.cells[:index]):
                filled = [row for row in self.rows if is_number(row.cell(index))]
                if 0 < len(filled) < len(self.rows):
                    raise self.sheet.fault(
                        filled[0].line,
                        f"a number stands in column {index + 1}, which has no name; where tabs "
                        "align the columns, leave exactly one between two cells",
                    )

    def find(self, name: str) -> int | None:
        """The column with this name. One in the very same letter case comes first."""
        found = [index for index, heading in self.headings.items() if heading.is_called(name)]
        exact = [i for i in found if same_letters(self.headings[i].name) == same_letters(name)]
        found = exact or found
        if len(found) > 1:
            reason = (
                f"columns {found[0] + 1} and {found[1] + 1} are both called '{shortened(name)}'"
            )
            raise self.sheet.fault(self.headings[found[0]].line, reason)
        return found[0] if found else None

    def require(self, name: str) -> int:
        if (found := self.find(name)) is not None:
            return found
        names = [re.sub(r"\W+", "_", it.name) for it in self.headings.values() if it.name]
        listed = ", ".join(map(shortened, names[:12])) + ", ..." * (len(names) > 12)
        hint = f"; its columns are {listed}" if names else "; it needs a header with names"
        line = next(iter(self.headings.values())).line
        reason = f"there is no column '{shortened(name)}'{hint}"
        raise self.sheet.fault(line, reason)

    def read(
        self, column: int, stated: Measure | None, name: str = ""
    ) -> tuple[Array, Measure | None]:
        """The column's numbers, and the unit that they count if there is one.

        `name` is the one by which the model chose the column, if it had to choose by name.
        """
        heading, sheet = self.headings[column], self.sheet
        label = f"'{shortened(heading.name)}'" if heading.name else str(column + 1)
        first = next(filter(None, (row.cell(column) for row in self.rows)), "")
        if is_date(first) and (stated is None or stated.is_date):
            return sheet.column(self.rows, column, label, None), DATE
        if stated and stated.is_date and heading.unit is None and is_number(first):
            reason = "its dates are numbers, and so count days since 2000-01-01T12:00"
            sheet.doubt(self.rows[0].line, f"{reason}; from a spreadsheet, save them as 2030-01-31")
        measure, offset = heading.column_unit(sheet, stated, name)
        return sheet.column(self.rows, column, label, self._format) + offset, measure


def _split_at_header(
    sheet: Sheet, wanted: Sequence[str], stated: Stated
) -> tuple[Row, list[Row], list[Row]]:
    """The header, which has empty cells if the file has none, and the rows above and below it."""
    rows = sheet.rows
    if (at := _header_index(rows, wanted, stated)) is not None:
        at = next(i for i, row in enumerate(rows) if _words(row) == _words(rows[at]))
        return rows[at], rows[:at], rows[at + 1 :]
    start = next((i for i, row in enumerate(rows) if row.numbers()), len(rows))
    header, width = sheet.comment, max((len(row.cells) for row in rows[start:]), default=0)
    if len(header.cells) != width or not _names_in(header, wanted or header.cells):
        header = Row(rows[start].line if rows[start:] else 1, [""] * width)
    return header, rows[:start], rows[start:]


def _words(row: Row) -> list[str]:
    return [cell.casefold() for cell in row.cells]


def _header_index(rows: list[Row], wanted: Sequence[str], stated: Stated) -> int | None:
    """A header has no number, and stands above the first row that has only numbers."""
    least = min(2, max((row.filled() for row in rows), default=0))
    candidates: list[int] = []
    first_block: list[int] = []
    for index, row in enumerate(rows):
        numbers = row.numbers()
        if numbers == row.filled() >= least:
            break
        if numbers:
            first_block = first_block or list(candidates)
        elif row.filled() >= least:
            is_below = index - 1 in candidates[-1:]
            if not (is_below and _is_unit_row(rows[index - 1], row, wanted, stated)):
                candidates.append(index)
    else:  # a column of labels puts text in every row
        candidates = first_block or candidates

    def likelihood(index: int) -> tuple[int, int, int]:
        headings = [Heading.read(it, 0) for it in rows[index].cells[:20]]
        units = sum(is_unit(it.unit or "?") and not it.has_slash for it in headings)
        return _names_in(rows[index], wanted), units, index

    return max(candidates[-20:], key=likelihood, default=None)


def _names_in(row: Row, wanted: Sequence[str]) -> int:
    headings = [Heading.read(cell, 0) for cell in row.cells]
    return sum(any(heading.is_called(name) for heading in headings) for name in wanted[:20])


def _is_unit_row(header: Row, row: Row, wanted: Sequence[str], stated: Stated) -> bool:
    """Whether `row` is a second line of the header, such as `[s], [m]` or `s, m`.

    Without brackets it may instead be the header, under a title: `t, h` are units too. The names
    and units in the model decide that.
    """
    cells = [cell for cell in row.cells if cell not in ("", "-")]
    if row.numbers() or len(row.cells) > len(header.cells):
        return False
    bare = [cell for cell in cells if not re.fullmatch(r"\[.*\]|\(.*\)", cell)]
    if not bare:
        return True
    if 2 * sum(not may_be_unit(cell) for cell in bare[:20]) > min(len(cells), 20):
        return False
    above, own = _names_in(header, wanted), _names_in(row, wanted)
    if above >= max(own, 1):
        return True
    units = [it for it in stated if it and not it.is_dimensionless]
    fitting = [any(fits(cell.strip("[]()"), it) for cell in cells) for it in units]
    if own:
        return len(units) > 1 and all(fitting)
    if units:
        return all(fitting) or (any(fitting) and "t" not in bare)
    return "t" not in bare and all(map(may_be_unit, bare))


def _with_unit(cell: str, unit: str) -> str:
    if not cell or unit in ("", "-") or Heading.read(cell, 0).unit == unit.strip("[]()"):
        return cell
    return f"{cell} {unit}" if unit[0] in "[(" else f"{cell} [{unit}]"
