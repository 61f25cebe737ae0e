"""A CSV file as rows of cells, however it was saved."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.language.limits import MAX_CELLS, MAX_ROWS
from quscp_dsl.language.syntax.text import Fault, shortened
from quscp_dsl.language.tables.cells import MISSING, NumberFormat, days_of, has_offset, is_number

_SEPARATORS = ("\t", ";", ",", "|", " ")  # where two fit as well, the earlier is taken
_SAMPLED_LINES = 300
_COMMENT = re.compile(r'[\s,;]*"?\s*#(?![A-Z/0]+[!?]|N/A)')  # but not #DIV/0! or #N/A
# Between spaces, a cell is quoted text, a date with its time, or a word with any unit after it.
_SPACED_CELL = re.compile(
    r'"([^"]*)"|(\d{4}-\d\d-\d\d \d?\d:\d\d\S*|\S+(?:\s+(?:\[[^\]]*\]|\([^)]*\)))?)'
)
_PLAIN = str.maketrans("−–\xa0\u202f\u2009’", "--   '", "\u200b\u200e\u200f\u2060\ufeff")


class Row(NamedTuple):
    line: int
    cells: list[str]  # trimmed, and without empty ones at the end

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    def numbers(self) -> int:
        return sum(map(is_number, self.cells))

    def filled(self) -> int:
        return sum(map(bool, self.cells))


class Sheet:
    """The rows of a file, without comments and empty rows.

    Attributes:
        comment: The last comment above the rows, which NumPy and gnuplot use as a header.
        skipped: How many lines with any text are not among the rows, by what they were taken for.
    """

    def __init__(self, path: str, text: str, warn: Callable[[str], None]) -> None:
        """`warn` is told of each reading that may not be the one that was meant."""
        self.path, self._warn = shortened(path), warn
        if text.count("\n") > MAX_ROWS:
            raise Fault(f"{self.path}: a file is limited to {MAX_ROWS:,} rows")
        lines = (text if text.isascii() else text.translate(_PLAIN)).split("\n")
        if stated := re.fullmatch(r'"?sep=(.)"?\W*', lines[0]):  # as Excel reads and tools write
            lines[0] = ""
        marked = {i: line for i, line in enumerate(lines) if "#" in line and _COMMENT.match(line)}
        self._lines = ["" if i in marked else line for i, line in enumerate(lines)]
        first = next((i for i, line in enumerate(self._lines) if line.strip()), len(lines))
        numbered = [line for line in marked.values() if re.match(r'\s*"?#\d', line)]
        has_values = any(re.search(r"\d", line) for line in self._lines[first + 1 :])
        sample = self._lines if has_values else self._lines + numbered
        self.separator = stated[1] if stated else _separator(sample)
        if self.separator != " " and text.count(self.separator) > MAX_CELLS:
            raise self._too_many_cells()
        rows = self._rows(self._lines)
        if not rows:
            raise Fault(f"{self.path}: the file has no rows")
        labelled = self._marked_data(rows, {i: it for i, it in marked.items() if i > first})
        for row in labelled:
            self._lines[row.line - 1] = marked.pop(row.line - 1)
        self.skipped = Counter({"comment": len(marked)})
        self.rows = self._without_missing(sorted(rows + labelled))
        above = max((i for i in marked if i < first), default=-1)
        self.comment = Row(above + 1, self._cells(marked.get(above, "").partition("#")[2]))

    def _cells(self, line: str) -> list[str]:
        return next(_split([line[:100_000]], self.separator), (0, []))[1]

    def _marked_data(self, rows: list[Row], marked: dict[int, str]) -> list[Row]:
        """The lines that start with `#` and yet are data: `#1` or `"#a"` in a column of labels.

        Any other such line that has the form of data may be a label or a row that was commented
        out, so it is skipped with a warning. Only `# 1.5, ...` among numbers is clearly the latter.
        """
        values = [row for row in rows[-_SAMPLED_LINES:] if row.numbers()]
        has_labels = not values or not all(is_number(row.cells[0]) for row in values[-1:])
        found, doubtful = [], []
        for index, line in marked.items():
            row = Row(index + 1, self._cells(line))
            rest = [cell for cell in row.cells[1:] if cell and cell not in MISSING]
            is_prose = self.separator == " " and not all(map(is_number, rest))
            if is_prose or not any(map(is_number, rest)):
                continue
            if line.lstrip().startswith('"') or (has_labels and re.match(r"#\d", row.cells[0])):
                found.append(row)
            elif has_labels or not re.match(r"\s*#+\s", line):
                doubtful.append(row.line)
        if doubtful:
            more = f", as are {len(doubtful) - 1} more like it" * (len(doubtful) > 1)
            self.doubt(
                doubtful[0],
                f"it has numbers, but starts with '#' and so is skipped as a comment{more}; if it "
                "is data, put its first cell in quotes, and if not, delete it",
            )
        return found

    def _without_missing(self, rows: list[Row]) -> list[Row]:
        """The rows with each `NA` or the like as an empty cell. A header may have one as a name."""
        kept, is_below_header = [], False
        for row in rows:
            is_below_header = is_below_header or row.numbers() > 0
            missing = 0 if MISSING.isdisjoint(row.cells) else sum(it in MISSING for it in row.cells)
            if missing and (is_below_header or missing > 1):
                row = Row(row.line, ["" if cell in MISSING else cell for cell in row.cells])
            if any(row.cells):
                kept.append(row)
            else:
                self.skipped["valueless row"] += 1
        return kept

    def doubt(self, line: int, reason: str) -> None:
        self._warn(f"reads {self.path}, row {line}: {reason}")

    def aligned(self, header: Row, rows: Sequence[Row]) -> list[Row]:
        """The rows, with each cell of a short one in the column under which it stands.

        Where spaces separate the cells, only their positions on the line show which one is empty.
        """
        width = len(header.cells)
        if self.separator != " " or all(len(row.cells) >= width for row in rows):
            return list(rows)
        spans = {row.line: self._spans(row) for row in (header, *rows)}
        full = np.array([own for own in spans.values() if len(own) == width]).reshape(-1, width, 2)
        starts = full[..., 0].min(axis=0, initial=2**30)
        ends = full[..., 1].max(axis=0, initial=0)

        def placed(row: Row) -> Row:
            under = [np.flatnonzero((starts < b) & (ends > a)) for a, b in spans[row.line]]
            columns = [int(it[0]) for it in under if len(it) == 1]
            if len(set(columns)) < len(row.cells) or (starts[1:] < ends[:-1]).any():
                raise self.fault(
                    row.line,
                    f"it has {len(row.cells)} cells of {width}, and the spaces do not show which "
                    "are empty; write NA in those, or separate the cells by commas",
                )
            cells = dict(zip(columns, row.cells, strict=True))
            return Row(row.line, [cells.get(column, "") for column in range(width)])

        return [placed(row) if len(row.cells) < width else row for row in rows]

    def _spans(self, row: Row) -> list[tuple[int, int]]:
        line = self._lines[row.line - 1].expandtabs()
        return [found.span() for found in _SPACED_CELL.finditer(line)]

    def _too_many_cells(self) -> Fault:
        return Fault(f"{self.path}: a file is limited to {MAX_CELLS:,} cells")

    def _rows(self, lines: list[str]) -> list[Row]:
        rows, start, count = [], 1, 0
        try:
            for end, cells in _split(lines, self.separator):
                if end > start and any(_holds_rows(cell, self.separator) for cell in cells):
                    raise csv.Error
                if cells:
                    rows.append(Row(start, cells))
                start, count = end + 1, count + len(cells)
                if count > MAX_CELLS:
                    raise self._too_many_cells()
        except csv.Error:
            raise self.fault(start, "a quote is never closed, or a cell is far too long") from None
        return rows

    def fault(self, line: int, reason: str) -> Fault:
        return Fault(f"{self.path}, row {line}: {reason}")

    def number_format(self, rows: Sequence[Row]) -> NumberFormat:
        return NumberFormat((cell for row in rows for cell in row.cells), self.separator)

    def column(
        self, rows: Sequence[Row], column: int, label: str, style: NumberFormat | None
    ) -> Array:
        """The numbers of a column, with NaN for an empty cell. Messages call it `label`.

        With no `style` it holds dates, which are given in days since J2000.
        """
        values, read = np.empty(len(rows)), style.number if style else days_of
        for index, row in enumerate(rows):
            try:
                values[index] = read(row.cell(column))
            except Fault as fault:
                raise Fault(f"{self.path}, row {row.line}, column {label}: {fault}") from None
        if style is None:
            timed = (row for row in rows if ":" in row.cell(column))
            kinds = {has_offset(row.cell(column)): row.line for row in timed}
            if len(kinds) > 1:
                self.doubt(kinds[False], "this time has no offset, as others do, so it has zero")
        return values

    def check_width(self, rows: Sequence[Row], width: int) -> None:
        for row in rows:
            if len(row.cells) > width:
                reason = f"it has {len(row.cells)} cells, but the header has {width}"
                if self.separator == ",":
                    reason += "; with decimal commas, separate the cells by semicolons"
                raise self.fault(row.line, reason)


def _split(lines: Sequence[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """The cells of each record, with the line on which it ends."""
    if separator == " ":
        for number, line in enumerate(lines, 1):
            yield number, [quoted or bare for quoted, bare in _SPACED_CELL.findall(line)]
        return
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    for record in reader:
        cells = [cell.strip() for cell in record]
        while cells and not cells[-1]:
            cells.pop()
        yield reader.line_num, cells


def _holds_rows(cell: str, separator: str) -> bool:
    """Whether a cell of several lines is in truth the rows that follow a stray quote."""
    later = (line.split(separator) for line in cell.split("\n")[1:])
    return any(len(parts) > 1 and any(map(is_number, parts)) for parts in later)


def _separator(lines: list[str]) -> str:
    """The one that yields the most numbers, and leaves the fewest separators inside cells."""
    sample = [line[:2000] for line in islice(filter(str.strip, lines), _SAMPLED_LINES)]

    def score(separator: str) -> int:
        records = (next(_split([line], separator))[1] for line in sample)
        return sum(
            1 if is_number(cell) else -2 * bool(re.search(r"[0-9]\s*[,;|\t]|[,;|\t]\s*[0-9]", cell))
            for cells in records
            if len(cells) > 1
            for cell in cells
        )

    return max(_SEPARATORS, key=score)
