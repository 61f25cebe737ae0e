"""Explain an unknown name that was meant as the end of time."""

import re
from collections.abc import Mapping

from quscp_dsl.core.errors import suggestion
from quscp_dsl.language.syntax.nodes import Node, Statement
from quscp_dsl.language.syntax.text import Fault, SourceText, shortened
from quscp_dsl.language.units.names import is_unit_name


def refuse_end_of_time(
    source: SourceText, declarations: Mapping[str, Statement], node: Node, is_cost: bool
) -> None:
    """An undeclared `tf` is a missing declaration, however like `t` it is spelled.

    `is_cost` says that the unknown name at `node` is all that the model minimises.
    """
    time = next((entry for entry in declarations.values() if entry.keyword == "time"), None)
    if time is None:  # the ends of a `for` block are read apart from the model's time
        return
    name, own = shortened(node.text), re.escape(time.title)
    in_span = time.start <= node.start < time.end
    is_objective = name in ("T", "tof") and is_cost
    if not (in_span or is_objective or re.fullmatch(f"(?i)(t|{own})_?(f|final|end)", name)):
        return
    if name == "e" or (len(name) > 2 and is_unit_name(name)):  # as in `to 10 * day`
        return
    fixed = [
        key
        for key, entry in declarations.items()
        if entry.keyword not in ("time", "state", "control")
    ]
    if near := suggestion(name, fixed):
        raise Fault(f"unknown name '{name}'{near}")
    unit = f" [{shortened(time.unit.text)}]" if time.unit else ""
    hint = f"declare 'free {name}{unit}' for the solver to choose it"
    if in_span:
        raise Fault(f"unknown name '{name}': {hint}, or 'param {name}{unit} = ...' to fix it")
    start = shortened(source.excerpt(time.start, time.operands[0].end))
    raise Fault(f"unknown name '{name}': for a final time, {hint}, and write '{start} to {name}'")
