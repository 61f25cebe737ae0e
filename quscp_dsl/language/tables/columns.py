"""A sheet as named columns: where its header is, and what each heading says."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from quscp_dsl.core.arrays import Array
from quscp_dsl.language.syntax.text import PLAIN_CHARACTERS, Fault, same_letters, shortened
from quscp_dsl.language.tables.sheet import Row, Sheet
from quscp_dsl.language.units.measure import Measure
from quscp_dsl.language.units.names import is_unit_name
from quscp_dsl.language.units.parser import is_unit, parse_unit

_HEADING = re.compile(r"(.*?) ?(?:\[(.*)\]|\((.*)\))")


@dataclass(frozen=True)
class Heading:
    """A cell of a header: `time`, `time [min]` or `time (min)`."""

    text: str
    name: str
    unit: str | None
    line: int

    @classmethod
    def read(cls, cell: str, line: int) -> "Heading":
        text = " ".join(cell[:200].split())
        if parts := _HEADING.fullmatch(text):
            unit = parts[3] if parts[2] is None else parts[2]
            return cls(text, parts[1], unit.translate(PLAIN_CHARACTERS).strip(), line)
        return cls(text, text, None, line)

    def is_called(self, name: str) -> bool:
        """Letter case does not matter, and a space or a hyphen is as good as `_`."""
        return bool(self.name) and _key(name) in (_key(self.name), _key(self.text))

    def measure(self, sheet: Sheet, stated: Measure | None) -> Measure | None:
        """The unit of the cells: the heading's own, or else the one that the model states."""
        if self.unit is None:
            return stated
        try:
            own = parse_unit(self._in_proper_case(self.unit, stated))
        except Fault as fault:
            hint = "parentheses or brackets in a header hold the column's unit"
            reason = f"in '{shortened(self.text)}', {str(fault).partition(': square')[0]} ({hint})"
            raise sheet.fault(self.line, reason) from None
        if stated is not None and stated.dimension != own.dimension:
            reason = f"'{shortened(self.text)}' is {own}, but the model declares {stated}"
            raise sheet.fault(self.line, f"unit mismatch: {reason}")
        return own

    def _in_proper_case(self, unit: str, stated: Measure | None) -> str:
        """`TIME [MIN]` is in minutes. Letter case is mended only where the unit makes no sense."""
        is_time = self.name.casefold() == "time" and unit in ("H", "S")  # not henries or siemens
        fits = is_unit(unit) and (stated is None or stated.dimension == parse_unit(unit).dimension)
        if fits and not is_time:
            return unit
        if stated is not None and stated.unit.text.casefold() == unit.casefold():
            return stated.unit.text
        mended = re.sub(r"[A-Za-z]+", lambda word: _unit_meant(word[0], stated), unit)
        return mended if is_unit(mended) else unit


def _unit_meant(word: str, stated: Measure | None) -> str:
    """The unit that has these letters, unless a prefix leaves it open, as with mW and MW."""
    lower = word.lower()
    spellings = {head + tail for head in (lower[0], lower[0].upper()) for tail in _cases(lower[1:])}
    units = {
        spelling: parse_unit(spelling)
        for spelling in spellings
        if is_unit_name(spelling) and is_unit(spelling)
    }
    fitting = [it for it in units.values() if stated and it.dimension == stated.dimension]
    if likely := next(iter(fitting), units.get(lower)):
        units = {name: it for name, it in units.items() if it.dimension == likely.dimension}
    is_settled = len({measure.unit.factor for measure in units.values()}) == 1
    return max(units) if is_settled else word


def _cases(letters: str) -> set[str]:
    return {letters, letters.capitalize(), letters.upper()}


def _key(name: str) -> str:
    return re.sub(r"[\W_]+", "_", same_letters(name).casefold()).strip("_")


class Columns:
    """The rows under a header. `wanted` are names that help to tell the header from a title."""

    def __init__(self, sheet: Sheet, wanted: Sequence[str] = ()) -> None:
        self.sheet = sheet
        at = _header_index(sheet.rows, wanted)
        if at is not None:
            header, self.rows = sheet.rows[at], sheet.rows[at + 1 :]
        else:
            start = next((i for i, row in enumerate(sheet.rows) if row.numbers()), len(sheet.rows))
            header, self.rows = sheet.comment, sheet.rows[start:]
            width = max((len(row.cells) for row in self.rows), default=0)
            if len(header.cells) != width or not _names_in(header, wanted or header.cells):
                header = Row(self.rows[0].line if self.rows else 1, [""] * width)
        cells = header.cells
        if self.rows and _holds_units(self.rows[0], bare=_names_in(header, wanted) > 0):
            units, self.rows = self.rows[0], self.rows[1:]
            cells = [_with_unit(cell, units.cell(index)) for index, cell in enumerate(cells)]
        if not self.rows:
            raise Fault(f"{sheet.path}: the file has no rows of numbers")
        sheet.check_width(self.rows, len(cells))
        self.headings = {
            index: Heading.read(cell, header.line)
            for index, cell in enumerate(cells)
            if cell or any(row.cell(index) for row in self.rows)
        }
        self._format = sheet.number_format(self.rows)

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

    def numbers(self, column: int) -> Array:
        name = self.headings[column].name
        label = f"'{shortened(name)}'" if name else str(column + 1)
        return self.sheet.column(self.rows, column, label, self._format)


def _header_index(rows: list[Row], wanted: Sequence[str]) -> int | None:
    """A header has no number, and stands above the first row that has only numbers."""
    least = min(2, max(row.filled() for row in rows))
    candidates: list[int] = []
    first_block: list[int] = []
    for index, row in enumerate(rows):
        numbers = row.numbers()
        if numbers == row.filled() >= least:
            break
        if numbers:
            first_block = first_block or list(candidates)
        elif row.filled() >= least and not (candidates and _holds_units(row)):
            candidates.append(index)
    else:  # a column of labels puts text in every row
        candidates = first_block or candidates

    def likelihood(index: int) -> tuple[int, int, int]:
        units = sum(is_unit(Heading.read(it, 0).unit or "?") for it in rows[index].cells[:20])
        return _names_in(rows[index], wanted), units, index

    return max(candidates[-20:], key=likelihood, default=None)


def _names_in(row: Row, wanted: Sequence[str]) -> int:
    headings = [Heading.read(cell, 0) for cell in row.cells]
    return sum(any(heading.is_called(name) for heading in headings) for name in wanted[:20])


def _holds_units(row: Row, bare: bool = False) -> bool:
    """Whether the row is a second line of the header: `[s], [m]`, or if `bare`, also `s, m`."""
    return not row.numbers() and all(
        re.fullmatch(r"\[.*\]|\(.*\)|-|", cell) or (bare and cell != "N/A" and is_unit(cell))
        for cell in row.cells
    )


def _with_unit(cell: str, unit: str) -> str:
    if not cell or unit in ("", "-") or Heading.read(cell, 0).unit == unit.strip("[]()"):
        return cell
    return f"{cell} {unit}" if unit[0] in "[(" else f"{cell} [{unit}]"
