"""What a cell of a header says: the name of a column, and the unit of its numbers."""

import math
import re
from dataclasses import dataclass
from typing import NamedTuple

from quscp_dsl.language.syntax.text import PLAIN_CHARACTERS, Fault, same_letters, shortened
from quscp_dsl.language.tables.sheet import Sheet
from quscp_dsl.language.units.measure import CURRENCIES, Measure
from quscp_dsl.language.units.names import is_unit_name
from quscp_dsl.language.units.parser import is_unit, parse_unit

_HEADING = re.compile(r"(.*?) ?(?:\[(.*)\]|\((.*?)\))")
_CELSIUS = re.compile(r"℃|° ?C\b|\bdeg(?:rees?)?[ ._]*C(?:elsius)?\b|\bcelsius\b", re.IGNORECASE)
_FAHRENHEIT = re.compile(
    r"℉|° ?F\b|\bdeg(?:rees?)?[ ._]*F(?:ahrenheit)?\b|\bfahrenheit\b", re.IGNORECASE
)
# Each scale that does not start at zero: its letter, the unit of its degree, and its zero in those.
_SCALES = ((_CELSIUS, "C", "K", 273.15), (_FAHRENHEIT, "F", "degR", 459.67))
_DIFFERENCE = re.compile(r"[Δ∆]|\bdT|(?i:delta|diff|\brise|\bdrop|change|anomaly)")


class ColumnUnit(NamedTuple):
    """A cell's value is its number plus `offset`, in `measure`. Only °C and °F have an offset."""

    measure: Measure | None
    offset: float = 0.0


@dataclass(frozen=True)
class Heading:
    """A cell of a header: `time`, `time [min]`, `time (min)` or `time/min`.

    What follows a slash is only a likely unit: `T/W` may be a ratio, and `cost/kg` a price.
    """

    text: str
    name: str
    unit: str | None
    line: int
    has_slash: bool = False

    @classmethod
    def read(cls, cell: str, line: int) -> "Heading":
        text = " ".join(cell[:200].split())
        name, _, tail = (part.strip() for part in text.translate(PLAIN_CHARACTERS).partition("/"))
        if name and not re.search(r"[\[(]", name) and may_be_unit(tail):
            return cls(text, name, tail, line, has_slash=True)
        if parts := _HEADING.fullmatch(text):
            unit = parts[3] if parts[2] is None else parts[2]
            return cls(text, parts[1], unit.translate(PLAIN_CHARACTERS).strip(), line)
        return cls(text, text, None, line)

    def is_called(self, name: str) -> bool:
        """Letter case does not matter, and a space or a hyphen is as good as `_`."""
        return bool(self.name) and _key(name) in (_key(self.name), _key(self.text))

    def column_unit(self, sheet: Sheet, stated: Measure | None, name: str = "") -> ColumnUnit:
        """The unit of the cells: the heading's own, or else the one that the model states.

        `name` is the one by which the model chose this column, if it had to choose by name.
        """
        if self.unit is None or self.has_slash:
            return self._unbracketed(sheet, stated, name)
        try:
            own = self._parsed(sheet, self.unit, stated)
        except Fault as fault:
            hint = "parentheses or brackets in a header hold the column's unit"
            reason = f"in '{shortened(self.text)}', {str(fault).partition(': square')[0]} ({hint})"
            raise sheet.fault(self.line, reason) from None
        if stated and own.measure and stated.dimension != own.measure.dimension:
            reason = f"'{shortened(self.text)}' is {own.measure}, but the model declares {stated}"
            raise sheet.fault(self.line, f"unit mismatch: {reason}")
        return own

    def _unbracketed(self, sheet: Sheet, stated: Measure | None, name: str) -> ColumnUnit:
        """Text outside brackets is a unit only where the model bears that out."""
        bracketed = Heading(self.text, self.name, self.unit, self.line)
        if stated and len(self.text) > 1 and not name and fits(self.text, stated):  # `ms`, `km/h`
            return self._parsed(sheet, self.text, stated)
        if self.has_slash and self.unit:
            is_by_short_name = bool(name) and _key(name) != _key(self.text)
            is_angle = self.unit.lower() in ("°", "deg", "%")
            if is_by_short_name or (fits(self.unit, stated) if stated else is_angle):
                return bracketed.column_unit(sheet, stated)
        last = self.unit or re.split(r"[ _,]", self.text)[-1]
        if last != self.text and may_be_unit(last) and not self.is_called(name):
            is_other = not is_unit(last) or not _is_same(parse_unit(last), stated)
            if is_other and (fits(last, stated) or (self.has_slash and not stated)):
                sheet.doubt(
                    self.line,
                    f"'{shortened(self.text)}' is taken {f'in {stated}' if stated else 'as plain'}"
                    f"; if {last} is its unit, write that in brackets: [{last}]",
                )
        return ColumnUnit(stated)

    def _parsed(self, sheet: Sheet, unit: str, stated: Measure | None) -> ColumnUnit:
        for pattern, letter, degree, zero in _SCALES:
            if pattern.fullmatch(unit) or (unit == letter and fits(degree, stated)):
                if _DIFFERENCE.search(self.name):
                    raise Fault(
                        f"°{letter} may be a temperature or a difference of two; write {degree} "
                        "for a difference, or else give the column another name"
                    )
                return ColumnUnit(parse_unit(degree), zero)
            unit = pattern.sub(degree, unit)  # as in J/(kg °C), where it is a difference
        unit = re.sub(r"/ ?(K|M)WH\b", lambda it: f"/{it[1].replace('K', 'k')}Wh", unit)  # a price
        if currency := next((it for it in CURRENCIES if stated and it in stated.si_text), None):
            unit = re.sub(r"\b(?:ct|[Cc]ents?)\b|¢", f"c{currency}", unit)
        return ColumnUnit(parse_unit(self._in_proper_case(sheet, unit, stated)))

    def _in_proper_case(self, sheet: Sheet, unit: str, stated: Measure | None) -> str:
        """`TIME [MIN]` is in minutes. Letter case is mended only where the unit makes no sense."""
        declared = stated.unit.text if stated else ""
        if unit == declared:
            return unit
        if "nmi" in declared or "nautical" in declared:
            unit = re.sub(r"(?i)\bnm\b", "nmi", unit)
        is_time = self.name.casefold() == "time" and unit in ("H", "S")  # not henries or siemens
        is_alike = declared.casefold() == unit.casefold()
        if is_unit(unit) and (stated is None or fits(unit, stated, exactly=True)) and not is_time:
            if is_alike and unit.isupper() and not _is_same(parse_unit(unit), stated):
                raise Fault(
                    f"{unit} may be the model's {declared} in capitals; write {declared} there, or "
                    f"declare [{unit}] in the model"
                )
            is_shouted = len(self.name) > 3 and self.text.isupper()
            if is_shouted and re.match("M[^W]", unit) and is_unit("m" + unit[1:]):
                reason = f"the M of {unit} is taken as mega; for milli, write m{unit[1:]}"
                sheet.doubt(self.line, reason)
            return unit
        if is_alike:
            return declared
        mended = _mended(unit, stated)
        return mended if is_unit(mended) else unit


def may_be_unit(text: str) -> bool:
    """Whether the text is a unit as a header may write one: in any case, or a temperature."""
    text = _FAHRENHEIT.sub("K", _CELSIUS.sub("K", text))
    if not re.search(r"[^\W\d]|[°%€$£]", text) or len(text) > 30:
        return False
    forms = [text, text.lower(), _mended(text, None)]
    return any(map(is_unit, forms if len(text) > 1 else forms[:1]))


def fits(text: str, stated: Measure | None, exactly: bool = False) -> bool:
    """Whether the text is a unit of the stated dimension; in any letter case, unless `exactly`."""
    if stated is None or not may_be_unit(text):
        return False
    text = _FAHRENHEIT.sub("K", _CELSIUS.sub("K", text))
    forms = [text] if exactly else [text, text.lower(), _mended(text, stated)]
    return any(is_unit(it) and parse_unit(it).dimension == stated.dimension for it in forms)


def _is_same(unit: Measure, stated: Measure | None) -> bool:
    return math.isclose(unit.unit.factor, stated.unit.factor if stated else 1.0)


def _mended(unit: str, stated: Measure | None) -> str:
    return re.sub(r"[A-Za-z]+", lambda word: _unit_meant(word[0], stated), unit)


def _unit_meant(word: str, stated: Measure | None) -> str:
    """The unit that has these letters, unless they leave it open, as with mW and MW."""
    lower = word.lower()
    if lower == "nm" and not fits("N*m", stated, exactly=True):  # nanometres or nautical miles
        return word if word == lower else "NM"
    heads = (lower[0], lower[0].upper())
    tails = (lower[1:], lower[1:].capitalize(), lower[1:].upper())
    spellings = {head + tail for head in heads for tail in tails}
    units = {it: parse_unit(it) for it in spellings if is_unit_name(it) and is_unit(it)}
    fitting = [it for it in units.values() if stated and it.dimension == stated.dimension]
    if likely := next(iter(fitting), units.get(lower)):
        units = {name: it for name, it in units.items() if it.dimension == likely.dimension}
    is_settled = len({measure.unit.factor for measure in units.values()}) == 1
    return max(units) if is_settled else word


def _key(name: str) -> str:
    return re.sub(r"[\W_]+", "_", same_letters(name).casefold()).strip("_")
