"""Find the rows of a sheet that sum up the others, such as a Total or a Mean."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.language.syntax.text import Fault, shortened
from quscp_dsl.language.tables.cells import NumberFormat, is_number
from quscp_dsl.language.tables.sheet import Row, Sheet

_LABEL = re.compile(
    r"\b(?:(?:sub)?totals?|totale|totaal|sum|summe|suma|somme|gesamt|mean|average|avg|mittel(?:wert)?"
    r"|moyenne|media|promedio|median|std|stdev|sd|min|minimum|max|maximum|count|overall)\b|Σ",
    re.IGNORECASE,
)
_MOST_CHECKED = 200  # rows with such a label; more of them are no summaries


def without_summaries(sheet: Sheet, rows: Sequence[Row], style: NumberFormat) -> list[Row]:
    """The rows, less each that is labelled as a summary and whose numbers bear that out.

    A row that has only the label, or a last row that has only the sums, is kept with a warning.
    """
    labels = {
        index: cell
        for index, row in enumerate(rows)
        for cell in row.cells
        if cell[:1] not in "0123456789-." and _LABEL.search(cell)
    }
    last = len(rows) - 1
    is_last_odd = last > 2 and not all(map(is_number, rows[last].cells))
    if len(labels) > min(_MOST_CHECKED, len(rows) - 2):
        return list(rows)
    if not (labels or is_last_odd):
        return list(rows)
    numbers = _numbers(rows, style)
    ordinary = np.setdiff1d(np.arange(len(rows)), list(labels))
    dropped = set()
    for index, label in labels.items():
        before = ordinary[ordinary < index]
        group = before[
            before > max((it for it in labels if it < before.max(initial=0)), default=-1)
        ]
        if any(
            _sums_up(rows[index], numbers[index], numbers[it]) for it in (ordinary, before, group)
        ):
            dropped.add(index)
        elif np.isfinite(numbers[index]).any() and _LABEL.fullmatch(label.strip(" :.")):
            reason = f"'{shortened(label)}' is read as data; if it sums up other rows, delete it"
            sheet.doubt(rows[index].line, reason)
    if is_last_odd and last not in labels:
        own, sums = numbers[last], np.nansum(numbers[ordinary[:-1]], axis=0)
        known = np.isfinite(own) & (own != 0)
        if known.any() and np.allclose(own[known], sums[known], rtol=1e-9, atol=0):
            reason = "it equals the sum of the rows above, but is read as data; delete any total"
            sheet.doubt(rows[last].line, reason)
    return [row for index, row in enumerate(rows) if index not in dropped]


def _numbers(rows: Sequence[Row], style: NumberFormat) -> Array:
    """(rows, columns), with NaN for whatever is no number."""
    numbers = np.full((len(rows), max(len(row.cells) for row in rows)), np.nan)
    for index, row in enumerate(rows):
        for column, cell in enumerate(row.cells):
            if is_number(cell):
                with suppress(Fault):
                    numbers[index, column] = style.number(cell)
    return numbers


def _sums_up(row: Row, own: Array, others: Array) -> bool:
    """Whether each number of the row is a statistic of its column, to the digits that it shows."""
    columns = np.flatnonzero(np.isfinite(own))
    for column in columns:
        values = others[np.isfinite(others[:, column]), column]
        if len(values) < 2:
            return False
        statistics = [values.sum(), values.mean(), np.median(values), values.min(), values.max()]
        statistics += [values.std(), values.std(ddof=1), len(values)]
        decimals = re.search(r"[.,](\d+)$", row.cells[column])
        rounding = 0.5 * 10.0 ** -len(decimals[1]) if decimals else min(0.5, abs(own[column]) / 50)
        if not np.isclose(statistics, own[column], rtol=1e-9, atol=rounding).any():
            return False
    return len(columns) > 0
