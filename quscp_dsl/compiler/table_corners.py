"""The corners of a linear table whose argument the solver moves.

An optimum often lies on such a corner, or runs along it, and Newton steps cannot settle there. So
the relaxed program has the corners rounded, which makes it smooth. The exact program keeps the
table's own values, so that the answer obeys the table as it is written, but takes its derivatives
from the rounded one (see `kernels/graph.py`). Starting from the relaxed optimum, it has only small
defects to remove, and it ends where the slope is zero on average over the rounding.
"""

from dataclasses import fields, replace

from quscp_dsl.compiler.compiled import Program
from quscp_dsl.kernels.function import Kernel


def with_rounded_tables(exact: Program, relaxed: Program | None) -> Program | None:
    """The relaxed program with its tables rounded. If there is none yet, `exact` gives it."""
    program, changes = relaxed or exact, {}
    for field in fields(program):
        kernel = getattr(program, field.name)
        if isinstance(kernel, Kernel) and any(table.rounded for table in kernel.tables):
            tables = tuple(table.rounded or table for table in kernel.tables)
            changes[field.name] = replace(kernel, tables=tables)
    return replace(program, **changes) if changes else relaxed  # type: ignore[arg-type]
