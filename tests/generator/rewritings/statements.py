"""Other statements of the same ranges, ends and objective, and variables that change nothing."""

import re

from generator.description import Constraint, Model, names_in
from generator.dimensions import INSTANT, LENGTH, ONE, RATE, TIME
from generator.draws import Draw
from generator.registry import Stage, rewriting


@rewriting(Stage.STATEMENTS, 0.25)
def range_as_require(model: Model, draw: Draw) -> bool:
    """The range of a variable is a `require`."""
    bounded = [
        (block, name, variable)
        for kind in ("state", "control", "free")
        for block, name, variable in model.variables_of(kind)
        # The span itself must have a range, or time could run backwards.
        if (variable.low or variable.high) and name not in names_in(model.end or "")
    ]
    if not bounded:
        return False
    block, name, variable = draw.choice("variable", bounded)
    relation = " <= ".join(filter(None, [variable.low, name, variable.high]))
    block.constraints.append(Constraint("require", relation, is_path=variable.kind != "free"))
    variable.low = variable.high = None
    return True


@rewriting(Stage.STATEMENTS, 0.15)
def limit_in_windows(model: Model, draw: Draw) -> bool:
    """A path limit is stated twice, in two windows that meet."""
    limits = [it for it in model.constraints if it.is_path and not it.during]
    if not limits:
        return False
    limit = draw.choice("limit", limits)
    edge = model.constant("window_edge", model.inner_instant(draw, "edge"), INSTANT)
    limit.during = ("start", edge)
    model.always(limit.relation, (edge, "stop" if model.has_fixed_span else "inf"))
    return True


@rewriting(Stage.STATEMENTS, 0.15)
def sample_on_end(model: Model, draw: Draw) -> bool:
    """A condition at an end of the span uses `at` with that end's time."""
    times = {"initial": "start", "final": model.end}
    ends = [
        (constraint, match)
        for constraint in model.constraints
        if times.get(constraint.keyword)
        and (match := re.fullmatch(r"(\w+)( [<>]?= -?\w+)", constraint.relation))
    ]
    if not ends:
        return False
    constraint, match = draw.choice("condition", ends)
    constraint.relation = f"at({times[constraint.keyword]}, {match[1]}){match[2]}"
    constraint.keyword = "require"
    return True


@rewriting(Stage.STATEMENTS, 0.2)
def integral_as_state(model: Model, draw: Draw) -> bool:
    """An integral objective is the final value of one more state."""
    match = re.fullmatch(r"integral\((.*)\)", model.quantity)
    if not match or not _is_balanced(match[1]):
        return False
    model.state("accrued", model.dimension, match[1], initial="0")
    model.quantity = "final(accrued)"
    return True


def _is_balanced(text: str) -> bool:
    """Whether no parenthesis in `text` closes one from before it."""
    depth = 0
    for character in text:
        depth += (character == "(") - (character == ")")
        if depth < 0:
            return False
    return True


@rewriting(Stage.STATEMENTS, 0.25)
def scaled_objective(model: Model, draw: Draw) -> bool:
    """The objective is multiplied by a number over twelve decades, of either sign."""
    factor = draw.decades("factor", 1e-6, 1e6)
    if draw.chance("negated"):
        factor = -factor
        model.sense = "maximize" if model.sense == "minimize" else "minimize"
    model.objective = f"{model.constant('weight', factor, ONE)} * {model.objective}"
    return True


@rewriting(Stage.STATEMENTS, 0.15)
def idle_state(model: Model, draw: Draw) -> bool:
    """One more state, on which nothing depends: constant, a clock, or decaying."""
    model.constant("idle_start", draw.decades("size", 1e-3, 1e6), LENGTH)
    model.constant("idle_rate", draw.decades("rate", 0.1, 30) / model.span, RATE)
    rate = draw.choice("kind", ("0", "idle_rate * idle_start", "-idle_rate * idle"))
    model.state("idle", LENGTH, rate, initial="idle_start")
    return True


@rewriting(Stage.STATEMENTS, 0.12)
def zero_state(model: Model, draw: Draw) -> bool:
    """One more state that stays zero, either exactly or up to rounding."""
    model.constant("zero_time", model.span, TIME)
    if draw.chance("by_rounding"):
        model.constant("third", 0.1, LENGTH)
        model.constant("whole", 0.3, LENGTH)
        model.state("single", LENGTH, "third / zero_time", initial="third")
        model.state("triple", LENGTH, "whole / zero_time", initial="whole")
        model.state("zero", LENGTH, "(3 * single - triple) / zero_time", initial="0")
    else:
        model.state("zero", LENGTH, draw.choice("rate", ("0", "-zero / zero_time")), initial="0")
    return True


@rewriting(Stage.STATEMENTS, 0.06)
def idle_control(model: Model, draw: Draw) -> bool:
    """One more control, which drives only a state on which nothing depends."""
    model.constant("drift_time", model.span, TIME)
    model.control("spare", ONE, draw.choice("low", ("-1", "0")), "1")
    model.state("drift", ONE, "spare / drift_time", initial="0")
    return True


@rewriting(Stage.STATEMENTS, 0.06)
def path_equality(model: Model, draw: Draw) -> bool:
    """A constant of the dynamics is a control, which a `require` holds at that value."""
    names = model.rate_constants()
    if not names:
        return False
    chosen = draw.choice("constant", names)
    model.control("pinned", model.constants[chosen].dimension)
    model.replace_in_rates(chosen, "pinned")
    model.always(f"pinned = {chosen}")
    return True


@rewriting(Stage.STATEMENTS, 0.1)
def loose_range(model: Model, draw: Draw) -> bool:
    """A state without a range gets one that is far too wide to matter."""
    states = [it for _, _, it in model.variables_of("state") if not (it.low or it.high)]
    if not states:
        return False
    state = draw.choice("state", states)
    # No family's numbers come near these, before they are multiplied by `magnitudes`.
    width = 10.0 ** draw.integer("decade", 9, 12)
    model.given(state.dimension, far_below=-width, far_above=width)
    state.low, state.high = "far_below", "far_above"
    return True


@rewriting(Stage.STATEMENTS, 0.15)
def arbitrary_guess(model: Model, draw: Draw) -> bool:
    """A free variable is guessed anywhere in its range."""
    ranges = [
        (name, variable)
        for _, name, variable in model.variables_of("free")
        if variable.low and variable.high
    ]
    if not ranges:
        return False
    name, variable = draw.choice("variable", ranges)
    share = draw.decades("share", 0.003, 0.97)
    model.lines.append(
        f"guess {name} = {1 - share:.6g} * {variable.low} + {share} * {variable.high}"
    )
    return True
