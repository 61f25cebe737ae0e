"""CSV that a spreadsheet opens safely."""

import csv
import io
import math
import re
from collections.abc import Iterable
from typing import Any

from quscp_dsl.core.wording import one_line

# An apostrophe here keeps text from being run. Some locales also start a cell after ";".
FORMULA_START = re.compile(r'(^|;[ "]*)(?=[-=+@＝＋－＠])')


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return FORMULA_START.sub(r"\1'", one_line(value, 2000))
    return "" if value is None or not math.isfinite(value) else value


def csv_bytes(rows: Iterable[Iterable[Any]]) -> bytes:
    """`rows` in UTF-8, with numbers at full precision, and an empty cell for what is missing."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerows([_cell(value) for value in row] for row in rows)
    text = buffer.getvalue()
    # Excel needs the byte-order mark to read letters beyond ASCII.
    return text.encode("ascii" if text.isascii() else "utf-8-sig")
