"""Constants as tables, and tables in other forms."""

import bisect

import numpy as np

from generator.description import Model, Table, names_in, substitute
from generator.dimensions import INSTANT
from generator.draws import Draw
from generator.registry import Stage, rewriting


@rewriting(Stage.TABLES, 0.25)
def constant_as_table(model: Model, draw: Draw) -> bool:
    """A constant of the dynamics or of a path limit is a level table of time."""
    limits = [it for block in model.blocks for it in block.constraints if it.is_path]
    in_limits = {name for it in limits for name in names_in(it.relation)} & model.constants.keys()
    in_limits = {name for name in in_limits if not model.constants[name].dimension.is_instant}
    names = sorted({*model.rate_constants(), *in_limits})
    if not names:
        return False
    chosen = draw.choice("constant", names)
    constant = model.constants[chosen]
    margin = model.span * draw.choice("margin", (0, 0.5))
    inner = {model.inner_instant(draw, f"knot{it}") for it in range(draw.integer("knots", 0, 3))}
    knots = [0 - margin, *sorted(inner), model.span + margin]
    interpolation = draw.choice("interpolation", ("linear", "held", "pchip", "spline"))
    values = [constant.value] * len(knots)
    model.table("level", (INSTANT, knots), (constant.dimension, values), interpolation)
    model.replace_in_rates(chosen, "level(t)")
    for limit in limits:
        limit.relation = substitute(limit.relation, {chosen: "level(t)"}.get)
    return True


@rewriting(Stage.TABLES, 0.4)
def knot_on_boundary(model: Model, draw: Draw) -> bool:
    """A table of time gains knots, on its own curve, at the span's end and at other events."""
    tables = [
        table
        for table in model.tables.values()
        if table.argument.dimension.is_instant and table.interpolation in ("held", "linear")
    ]
    if not tables:
        return False
    times = [model.span, model.inner_instant(draw, "knot")]
    if not model.segments:  # on a fixed grid, a knot's node would let a held control change there
        times += [it.value for it in model.constants.values() if it.dimension.is_instant]
    for table in tables:
        for time in filter(table.covers, times):
            _insert_knot(table, time)
        if model.has_fixed_span and model.span in table.argument.values and draw.chance("last"):
            count = table.argument.values.index(model.span) + 1
            del table.argument.values[count:], table.result.values[count:]
    return True


def _insert_knot(table: Table, knot: float) -> None:
    knots, values = table.argument.values, table.result.values
    if np.isclose(knots, knot, rtol=1e-9, atol=0).any():
        return
    index = bisect.bisect(knots, knot)
    is_held = table.interpolation == "held"
    values.insert(index, values[index - 1] if is_held else float(np.interp(knot, knots, values)))
    knots.insert(index, knot)


@rewriting(Stage.TABLES, 0.15)
def table_as_conditions(model: Model, draw: Draw) -> bool:
    """A held table of time is a function made of `if`."""
    names = [
        name
        for name, table in model.tables.items()
        if table.interpolation == "held" and len(table.argument.values) <= 12
    ]
    if not names:
        return False
    name = draw.choice("table", names)
    table = model.tables.pop(name)
    text = model.constant(f"{name}_0", table.result.values[0], table.result.dimension)
    for index in range(1, len(table.argument.values)):
        knot = model.constant(f"{name}_from{index}", table.argument.values[index], INSTANT)
        value = model.constant(
            f"{name}_{index}", table.result.values[index], table.result.dimension
        )
        text = f"if(when >= {knot}, {value}, {text})"
    model.lines.append(f"let {name}(when) = {text}")
    return True


@rewriting(Stage.TABLES, 0.2)
def held_table_as_steps(model: Model, draw: Draw) -> bool:
    """A held table is a linear one in which each jump is two rows with one argument."""
    tables = [table for table in model.tables.values() if table.interpolation == "held"]
    for table in tables:
        knots, values = table.argument.values, table.result.values
        table.argument.values = [*np.repeat(knots, 2)[1:], knots[-1] + model.span]
        table.result.values = list(np.repeat(values, 2))
        table.interpolation = "linear"
    return bool(tables)


@rewriting(Stage.TABLES, 0.3)
def table_in_file(model: Model, draw: Draw) -> bool:
    """Tables are read from CSV files."""
    for table in model.tables.values():
        table.in_file = True
    return bool(model.tables)
