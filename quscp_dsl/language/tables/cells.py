"""The text of a CSV cell as a number, in whichever way its file writes numbers."""

import math
import re
from collections.abc import Iterable

from quscp_dsl.language.syntax.text import Fault, shortened

_EXPONENT = r"(?:[eE][-+]?[0-9]+)?"
_SIMPLE = re.compile(rf"[-+]?(?:[0-9]+(?:([.,])[0-9]*)?|([.,])[0-9]+){_EXPONENT}")
_GROUPED = re.compile(
    rf"[-+]?[1-9][0-9]{{0,2}}([., '])[0-9]{{3}}(?:\1[0-9]{{3}})*(?:(?!\1)([.,])[0-9]*)?{_EXPONENT}"
)
_EITHER = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,])[0-9]{3}")  # 1,500 may be 1.5 or 1500
_OTHER = {".": ",", ",": "."}


def is_number(cell: str) -> bool:
    return bool(_SIMPLE.fullmatch(cell) or _GROUPED.fullmatch(cell))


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
            raise Fault(f"expected a number, not the text '{shortened(cell)}'; {hint}")
        if math.isinf(value):
            raise Fault(f"the number '{shortened(cell)}' is too large")
        return value
