"""Rows of numbers as a CSV file, in the layouts that spreadsheets and loggers write."""

from dataclasses import dataclass

from generator.draws import Draw


@dataclass
class Layout:
    separator: str = ","
    decimal_mark: str = "."
    unit_form: str = ""  # how a heading gives its unit, `row` for a second row, or empty if not
    has_remarks: bool = False  # a title, a comment and an empty line
    has_spare_column: bool = False  # of text, which the model does not use
    missing_mark: str | None = None  # fills one more row of data, but for its time
    order: Draw | None = None  # shuffles the rows


def csv_text(layout: Layout, names: list[str], units: list[str], rows: list[list[str]]) -> str:
    if layout.decimal_mark != ".":
        rows = [[_with_mark(cell, layout.decimal_mark) for cell in row] for row in rows]
    if layout.order:
        keys = layout.order.noise("row", len(rows))
        rows = [row for _, row in sorted(zip(keys, rows, strict=True))]
    headers = [names]
    if layout.unit_form == "row" and any(units):
        headers.append([unit or "-" for unit in units])
    elif layout.unit_form:
        pairs = zip(names, units, strict=True)
        headers = [[layout.unit_form.format(name, unit) if unit else name for name, unit in pairs]]
    if layout.has_spare_column:
        headers = [[*headers[0], "remark"], *([*row, ""] for row in headers[1:])]
        rows = [[*row, "checked"] for row in rows]
    lines = [layout.separator.join(row) for row in [*headers, *rows]]
    if layout.has_remarks:
        lines = ["Exported readings", "", *lines[:-1], "# the last reading follows", lines[-1]]
    return "\n".join([*lines, ""])


def _with_mark(number: str, mark: str) -> str:
    """`1,500` alone could be a thousand and a half, so such a number gains a digit."""
    whole, point, decimals = number.partition(".")
    padding = "0" if len(decimals) == 3 and decimals.isdigit() else ""
    return whole + (mark if point else "") + decimals + padding
