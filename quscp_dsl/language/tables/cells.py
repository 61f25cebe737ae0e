"""The text of a CSV cell as a number or a date, in whichever way its file writes them."""

import math
import re
from collections.abc import Iterable

from quscp_dsl.core.dates import DAY, parse_date
from quscp_dsl.language.syntax.text import Fault, shortened

_EXPONENT = r"(?:[eE][-+]?[0-9]+)?"
_SIMPLE = re.compile(rf"[-+]?(?:[0-9]+(?:([.,])[0-9]*)?|([.,])[0-9]+){_EXPONENT}")
_GROUPED = re.compile(
    rf"[-+]?[1-9][0-9]{{0,2}}([., '])[0-9]{{3}}(?:\1[0-9]{{3}})*(?:(?!\1)([.,])[0-9]*)?{_EXPONENT}"
)
_EITHER = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,])[0-9]{3}")  # 1,500 may be 1.5 or 1500
_OTHER = {".": ",", ",": "."}
_DATE = re.compile(
    r"(?P<day>\d{4}-\d\d-\d\d)"
    r"(?:[Tt ](?P<hour>\d?\d):(?P<rest>\d\d(?::\d\d(?:[.,]\d+)?)?)"
    r" ?(?P<zone>[Zz]|UTC|(?P<sign>[-+])(?P<hours>[01]\d)(?::?(?P<minutes>[0-5]\d))?)?)?",
    re.ASCII,
)
_OTHER_DATE = re.compile(r"\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4}\b|\d?\d:\d\d")
# As R, NumPy, pandas, databases and spreadsheets write a missing value. A dash may mean zero.
MISSING = frozenset(
    ("NA", "<NA>", "N/A", "n/a", "#N/A", "NaN", "nan", "NAN", "NaT", "NULL", "null")
)


def is_number(cell: str) -> bool:
    """Whether the cell is a value, which a date is too, and no word."""
    return bool(_SIMPLE.fullmatch(cell) or _GROUPED.fullmatch(cell) or _DATE.fullmatch(cell))


def is_date(cell: str) -> bool:
    return bool(_DATE.fullmatch(cell))


def has_offset(cell: str) -> bool:
    return bool((parts := _DATE.fullmatch(cell)) and parts["zone"])


def days_of(cell: str) -> float:
    """An ISO date or time in days since J2000, at offset zero; NaN if the cell is empty."""
    if not cell:
        return math.nan
    if not (parts := _DATE.fullmatch(cell)):
        raise Fault(
            f"expected a date such as 2030-01-31 or 2030-01-31T06:30, not '{shortened(cell)}'"
        )
    hour, rest = int(parts["hour"] or 0), (parts["rest"] or "00").replace(",", ".")
    ends_day = hour == 24 and not rest.strip("0:.")
    try:
        seconds = parse_date(f"{parts['day']}T{0 if ends_day else hour:02}:{rest}")
    except ValueError as error:
        raise Fault(str(error)) from None
    offset = 3600 * int(parts["hours"] or 0) + 60 * int(parts["minutes"] or 0)
    return (seconds + DAY * ends_day + (offset if parts["sign"] == "-" else -offset)) / DAY


class NumberFormat:
    """A file's decimal mark, as its own cells show it.

    Only a number such as 1,500 needs the others to be read. Where they do not settle it, it is an
    error and never a guess.
    """

    def __init__(self, cells: Iterable[str], separator: str) -> None:
        decimal, grouping = set(), set()
        for cell in cells:
            if ("." not in cell and "," not in cell) or _EITHER.fullmatch(cell):
                continue
            if simple := _SIMPLE.fullmatch(cell):
                decimal.add(simple[1] or simple[2])
            elif grouped := _GROUPED.fullmatch(cell):
                grouping.add(grouped[1])
                decimal.add(grouped[2] or _OTHER.get(grouped[1]))
        if not decimal:
            self._meanings = {"," if separator == ";" else ".": "."}
        elif len(decimal) > 1:
            self._meanings = {}
        else:
            (mark,) = decimal
            self._meanings = {mark: "."}
            if _OTHER[mark] in grouping or separator == _OTHER[mark]:
                self._meanings[_OTHER[mark]] = ""

    def number(self, cell: str) -> float:
        """The value, which is NaN for an empty cell; or a `Fault`."""
        if not cell:
            return math.nan
        if either := _EITHER.fullmatch(cell):
            mark = either[1]
            if mark not in self._meanings:
                raise Fault(
                    f"'{cell}' may be {float(cell.replace(mark, '.')):g} or "
                    f"{cell.replace(mark, '')}; save the file with one decimal mark and without "
                    "thousands separators"
                )
            return float(cell.replace(mark, self._meanings[mark]))
        if _SIMPLE.fullmatch(cell):
            value = float(cell.replace(",", "."))
        elif grouped := _GROUPED.fullmatch(cell):
            value = float(cell.replace(grouped[1], "").replace(",", "."))
        else:
            hint = "a unit goes in the header, and a cell without data is left empty"
            if _OTHER_DATE.match(cell):
                hint = "a date is written as 2030-01-31T06:30, and its unit in the model is [date]"
            raise Fault(f"expected a number, not the text '{shortened(cell)}'; {hint}")
        if math.isinf(value):
            raise Fault(f"the number '{shortened(cell)}' is too large")
        return value
