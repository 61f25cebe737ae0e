"""Components, slices and entries. Positions count from 0, and from the end if negative."""

from collections.abc import Sequence

from quscp_dsl.language.syntax.text import Fault, Undefined
from quscp_dsl.language.values.value import Value, single

Subscript = int | slice


def indexed(value: Value, subscripts: Sequence[Subscript], name: str) -> Value:
    """`value[subscripts]`. One subscript of a matrix takes rows. Messages call the value `name`."""
    if len(subscripts) > 2 or (len(subscripts) == 2 and not value.columns):
        raise Fault(f"shape mismatch: {name} is {value.shape}, and has too many subscripts")
    height, width = value.layout
    if len(subscripts) == 1 and (not value.is_matrix or height == 1):
        picked = _positions(subscripts[0], len(value), name, "components")
        scalars = tuple(value.scalars[position] for position in picked)
        return Value(scalars, is_vector=isinstance(subscripts[0], slice))
    down, across = [*subscripts, slice(None)][:2]
    rows = _positions(down, height, name, "rows")
    columns = _positions(across, width, name, "columns")
    scalars = tuple(value.scalars[row * width + column] for row in rows for column in columns)
    if isinstance(down, int) and isinstance(across, int):
        return single(scalars[0])
    is_block = isinstance(down, slice) and isinstance(across, slice)
    return Value(scalars, is_vector=True, columns=len(columns) if is_block else 0)


def _positions(subscript: Subscript, size: int, name: str, parts: str) -> Sequence[int]:
    if isinstance(subscript, int):
        shown, is_inside = f"{subscript:.15g}", -size <= subscript < size
    else:
        ends = (subscript.start, subscript.stop, subscript.step)
        shown = ":".join("" if end is None else f"{end:.15g}" for end in ends).removesuffix(":")
        is_inside = all(abs(end or 0) <= size for end in ends[:2])
    if not is_inside:
        raise Undefined(f"[{shown}] is outside {name}, whose {parts} are 0 to {size - 1}")
    if isinstance(subscript, int):
        return [subscript % size]
    if subscript.step == 0 or not range(size)[subscript]:
        raise Undefined(f"the slice [{shown}] is empty: it stops before its second number")
    return range(size)[subscript]
