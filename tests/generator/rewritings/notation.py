"""Other units, magnitudes, origins and ways to write the same numbers."""

import math

from generator.description import Model
from generator.draws import Draw, significant
from generator.registry import Stage, rewriting


@rewriting(Stage.NOTATION, 0.5)
def magnitudes(model: Model, draw: Draw) -> bool:
    """Lengths, masses and times are each multiplied by a power of ten."""
    powers = (0, 1, -1, 2, -2, 3, -3, 4, 5)
    length, mass, time = (10.0 ** draw.choice(name, powers) for name in "LMT")
    model.style.magnitudes = length, mass, time
    return True


@rewriting(Stage.NOTATION, 0.3)
def units(model: Model, draw: Draw) -> bool:
    """Each variable and constant has a unit of its own."""
    model.style.units = draw
    return True


@rewriting(Stage.NOTATION, 0.25)
def time_origin(model: Model, draw: Draw) -> bool:
    """Time starts before or after zero, by up to a thousand spans."""
    distance = model.span * model.style.magnitudes[2] * draw.decades("spans", 0.1, 1000)
    model.style.origin = significant(distance, 2) * draw.choice("sign", (1, -1))
    return True


@rewriting(Stage.NOTATION, 0.1)
def date_axis(model: Model, draw: Draw) -> bool:
    """Time is a calendar date, and the span is between hours and years."""
    style = model.style
    days = 10.0 ** (draw.integer("decade", 0, 2) - round(math.log10(model.span)))
    style.magnitudes = *style.magnitudes[:2], 86400 * days
    style.origin = 86400 * (draw.integer("day", 9000, 12000) + 0.5)
    style.units, style.has_dates = style.units or draw, True
    return True


@rewriting(Stage.NOTATION, 0.3)
def named_constants(model: Model, draw: Draw) -> bool:
    """Constants are params or `let` names."""
    for name, constant in model.constants.items():
        constant.form = draw.choice(name, ("number", "param", "param", "let"))
    return True


@rewriting(Stage.NOTATION, 0.3)
def csv_dialect(model: Model, draw: Draw) -> bool:
    """Files have other separators, a decimal comma, or the units in their headers."""
    if not _has_files(model):
        return False
    layout = model.style.layout
    dialects = ((",", "."), (";", "."), ("\t", "."), (";", ","), ("|", "."))
    layout.separator, layout.decimal_mark = draw.choice("dialect", dialects)
    layout.unit_form = draw.choice("unit_form", ("", "{} [{}]", "{} ({})", "row"))
    return True


@rewriting(Stage.NOTATION, 0.3)
def csv_clutter(model: Model, draw: Draw) -> bool:
    """Files have a title, comments, a column of text, missing values or unordered rows."""
    if not _has_files(model):
        return False
    layout = model.style.layout
    layout.has_remarks, layout.has_spare_column = draw.chance("remarks"), draw.chance("spare")
    layout.missing_mark = draw.choice("missing", (None, "", "NA", "#N/A", "NaN"))
    has_steps = any(table.has_steps for table in model.tables.values())  # their order matters
    layout.order = draw if draw.chance("unordered") and not has_steps else None
    return True


def _has_files(model: Model) -> bool:
    return bool(model.data) or any(table.in_file for table in model.tables.values())


@rewriting(Stage.NOTATION, 0.15)
def shuffled(model: Model, draw: Draw) -> bool:
    """The statements stand in another order."""
    model.style.order = draw
    return True
