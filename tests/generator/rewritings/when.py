"""Limits under conditions, and params with a standard deviation."""

from generator.description import Model
from generator.dimensions import INSTANT, ONE
from generator.draws import Draw
from generator.registry import Stage, rewriting


@rewriting(Stage.STATEMENTS, 0.12)
def limit_under_conditions(model: Model, draw: Draw) -> bool:
    """A path limit is stated twice, under conditions on time that together always hold."""
    limits = [
        it
        for it in model.constraints
        if it.is_path and not (it.during or " when " in it.relation or " or " in it.relation)
    ]
    if not limits:
        return False
    limit = draw.choice("limit", limits)
    edge = model.constant("condition_edge", model.inner_instant(draw, "edge"), INSTANT)
    model.always(f"{limit.relation} {draw.choice('later', ('when t >=', 'or t <='))} {edge}")
    limit.relation += f" when t < {edge}"
    return True


@rewriting(Stage.STATEMENTS, 0.06)
def limit_that_never_applies(model: Model, draw: Draw) -> bool:
    """A state would have to be zero, under a condition that never holds."""
    states = [name for name, it in model.variables.items() if it.kind == "state"]
    if not states:
        return False
    model.constant("strictness", 0.0, ONE)
    model.constant("long_ago", -model.span, INSTANT)
    condition = draw.choice("condition", ("strictness > 0.5", "t < long_ago"))
    sense = draw.choice("sense", ("<=", ">=", "="))
    model.always(f"{draw.choice('state', states)} {sense} 0 when {condition}")
    return True


@rewriting(Stage.STATEMENTS, 0.06)
def uncertain_param(model: Model, draw: Draw) -> bool:
    """A constant of the dynamics has a factor whose mean is 1."""
    names = model.rate_constants()
    if not names:
        return False
    chosen = draw.choice("constant", names)
    value = draw.choice("form", ("1 ± 0.1", "100 +/- 5 [%]", "1 [-] ± 2 [%]"))
    model.lines.append(f"param scatter = {value}")
    model.replace_in_rates(chosen, f"(scatter * {chosen})")
    return True
