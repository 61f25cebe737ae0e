"""A CSV file as rows of cells, however it was saved."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.language.limits import MAX_CELLS, MAX_ROWS
from quscp_dsl.language.syntax.text import Fault, shortened
from quscp_dsl.language.tables.cells import NumberFormat, is_number

_SEPARATORS = ("\t", ";", ",", "|", " ")  # where two fit as well, the earlier is taken
_SAMPLED_LINES = 300
_COMMENT = re.compile(r'[\s,;]*"?\s*#(?![A-Z/0]+[!?]|N/A)')  # but not #DIV/0! or #N/A
_SPACED_CELL = re.compile(r'"([^"]*)"|(\S+(?:\s+(?:\[[^\]]*\]|\([^)]*\)))?)')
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
    """

    def __init__(self, path: str, text: str) -> None:
        self.path = shortened(path)
        if text.count("\n") > MAX_ROWS:
            raise Fault(f"{self.path}: a file is limited to {MAX_ROWS:,} rows")
        lines = (text if text.isascii() else text.translate(_PLAIN)).split("\n")
        stated = re.fullmatch(r'"?sep=(.)"?\W*', lines[0])  # as Excel reads and some tools write
        comment, has_rows = Row(0, []), False
        for index, line in enumerate(lines):
            if (stated and not index) or ("#" in line and _COMMENT.match(line)):
                comment = comment if has_rows else Row(index + 1, [line.partition("#")[2]])
                lines[index] = ""
            else:
                has_rows = has_rows or bool(line.strip())
        self.separator = stated[1] if stated else _separator(lines)
        if self.separator != " " and text.count(self.separator) > MAX_CELLS:
            raise self._too_many_cells()
        self.rows = self._rows(lines)
        if not self.rows:
            raise Fault(f"{self.path}: the file has no rows")
        named = next(_split(comment.cells, self.separator), (0, []))[1]
        self.comment = Row(comment.line, named)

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

    def column(self, rows: Sequence[Row], column: int, label: str, style: NumberFormat) -> Array:
        """The numbers of a column, with NaN for an empty cell. Messages call it `label`."""
        values = np.empty(len(rows))
        for index, row in enumerate(rows):
            try:
                values[index] = style.number(row.cell(column))
            except Fault as fault:
                raise Fault(f"{self.path}, row {row.line}, column {label}: {fault}") from None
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
