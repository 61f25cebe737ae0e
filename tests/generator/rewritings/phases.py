"""One span as several phases that all have the same dynamics."""

from generator.description import Model
from generator.dimensions import INSTANT, TIME
from generator.draws import Draw
from generator.registry import Stage, rewriting


@rewriting(Stage.PHASES, 0.06)
def free_cut(model: Model, draw: Draw) -> bool:
    """The span is cut in two at a time that the solver chooses, and that does not matter."""
    if model.phases or model.segments:
        return False
    model.given(TIME, cut_soonest=0.1 * model.span, cut_latest=0.8 * model.span)
    is_bounded = draw.chance("bounded")
    model.phase("before", "for cut_soonest .. cut_latest" if is_bounded else "")
    model.phase("after")
    return True


@rewriting(Stage.PHASES, 0.05)
def repeated_phases(model: Model, draw: Draw) -> bool:
    """The span is cut into up to twelve equal phases by a `for` block."""
    if model.phases or model.segments:
        return False
    count = draw.integer("phases", 3, 12)
    model.constant("slice_length", model.span / count, TIME)
    model.phase("slice", "for slice_length").copies = count - 1
    model.phase("last_slice")
    return True


@rewriting(Stage.PHASES, 0.25)
def cut_into_phases(model: Model, draw: Draw) -> bool:
    """The span is cut at given times, often exactly on a knot, a sample or an event."""
    if model.phases:
        return False
    count = draw.integer("cuts", 1, 3)
    cuts = sorted({model.inner_instant(draw, f"cut{index}") for index in range(count)})
    for index, (begin, end) in enumerate(zip([0.0, *cuts], [*cuts, model.span], strict=True)):
        phase = model.phase(f"part{index}")
        if model.segments:
            phase.segments = round(model.segments * (end - begin) / model.span)
        if index == len(cuts):
            break
        if draw.chance(f"until{index}"):
            phase.timing = f"until {model.constant(f'cut{index}', end, INSTANT)}"
        else:
            phase.timing = f"for {model.constant(f'cut{index}', end - begin, TIME)}"
    return True
