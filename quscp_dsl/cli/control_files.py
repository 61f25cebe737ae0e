"""A control's values over time, from a CSV file that `--control` names."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from quscp_dsl.api.signals import Tabled
from quscp_dsl.compiler.compiled import Quantity
from quscp_dsl.core.arrays import Array
from quscp_dsl.core.errors import FileError
from quscp_dsl.language.limits import MAX_DATA_BYTES
from quscp_dsl.language.syntax.source import plain_text
from quscp_dsl.language.syntax.text import Fault
from quscp_dsl.language.tables.columns import Columns
from quscp_dsl.language.tables.sheet import Sheet
from quscp_dsl.language.units.parser import parse_unit

_JUMP = 1e-8  # of the table's span: how far apart two rows with one time are put


def read_control(
    path: str, name: str, control: Quantity, clock: Quantity, warn: Callable[[str], None]
) -> Tabled:
    """The control called `name`, from a file in any layout that a model's `data` may have.

    The columns are found by their headings, as `quscp export` writes them. Failing that, a file
    that has no others has time first and then the control's components.
    """
    names = [name + f"[{i}]" * control.is_vector for i in range(control.size)]
    try:
        sheet = Sheet(path, _text(Path(path)), warn)
        stated = [parse_unit(it.unit.text) for it in (clock, *[control] * control.size)]
        columns = Columns(sheet, [clock.name, *names], stated)
        places = _places(columns, clock.name, names)
        times, *values = (
            _in_si(columns, *it)
            for it in zip(places, [clock, *[control] * control.size], strict=True)
        )
        table = np.column_stack([times, *values])
        is_blank = np.isnan(table[:, 1:]).all(axis=1)  # as in a phase that lacks the control
        if len(wrong := np.flatnonzero(~np.isfinite(table).all(axis=1) & ~is_blank)):
            raise sheet.fault(columns.rows[wrong[0]].line, "a cell is empty or not finite")
        rows, table = np.array([it.line for it in columns.rows])[~is_blank], table[~is_blank]
        if not len(table):
            raise Fault(f"{path}: it has no values for '{name}'")
        direction = np.sign(table[-1, 0] - table[0, 0]) or 1.0
        if len(wrong := np.flatnonzero(direction * np.diff(table[:, 0]) < 0)):
            raise sheet.fault(rows[wrong[0] + 1], "the times are not in order")
    except Fault as fault:
        raise FileError(str(fault)) from None
    # Two rows with one time are a jump. They are moved to either side of that time.
    is_jump = np.diff(table[:, 0]) == 0
    sides = np.append(0, is_jump) - np.append(is_jump, 0)
    return Tabled(table[:, 0] + sides * _JUMP / 4 * (table[-1, 0] - table[0, 0]), table[:, 1:])


def _places(columns: Columns, clock: str, names: list[str]) -> list[int]:
    """The column of time, then that of each component."""
    texts = {it.text.partition(" [")[0]: index for index, it in columns.headings.items()}
    found = [texts.get(name) if "[" in name else columns.find(name) for name in names]
    time = next((it for it in map(columns.find, (clock, "time")) if it is not None), None)
    if None not in found and time is not None:
        return [time, *(it for it in found if it is not None)]
    if len(columns.headings) != len(names) + 1:
        return [columns.require(name) for name in (clock, *names)]
    if time is None:
        time = next(it for it in columns.headings if it not in found)
    return [time, *(it for it in columns.headings if it != time)]


def _in_si(columns: Columns, place: int, quantity: Quantity) -> Array:
    stated = parse_unit(quantity.unit.text)
    heading = columns.headings[place]
    if heading.unit and heading.unit.isdigit():  # the index of `r[0]`, and no unit
        columns.headings[place] = heading.read(heading.name, heading.line)
    values, measure = columns.read(place, stated, quantity.name)
    unit = measure.unit if measure else quantity.unit
    if unit.si_text != quantity.unit.si_text:
        raise columns.sheet.fault(
            heading.line,
            f"the column '{heading.text}' cannot be converted to the unit of '{quantity.name}', "
            f"which is [{quantity.unit.text or 1}]",
        )
    return values * unit.factor


def _text(path: Path) -> str:
    try:
        with path.open("rb") as stream:
            content = stream.read(MAX_DATA_BYTES + 1)
    except (OSError, ValueError) as error:
        raise Fault(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    if len(content) > MAX_DATA_BYTES:
        raise Fault(f"{path}: a CSV file is limited to {MAX_DATA_BYTES:,} bytes")
    return plain_text(content.rstrip(b"\x1a"), path)
