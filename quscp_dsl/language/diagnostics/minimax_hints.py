"""Explain how to optimise an extreme over time, which `max` and `min` do not give."""

from quscp_dsl.language.expressions.scope import VARYING, Scope
from quscp_dsl.language.primitives import SPAN_FUNCTIONS
from quscp_dsl.language.syntax.nodes import Node
from quscp_dsl.language.syntax.text import shortened
from quscp_dsl.language.units.measure import BARE
from quscp_dsl.language.values.value import Value

_RECIPES = {"max": ("minimize", "peak", "<="), "min": ("maximize", "lowest", ">=")}


def refuse_peak(scope: Scope, objective: Node, value: Value) -> None:
    """Refuse an objective that varies in time because of a `max` or `min` in it."""
    pending = [objective] if scope.kinds_in(value.expressions) & VARYING else []
    while pending:
        node = pending.pop()
        if node.kind == "generator":  # its parts have a value only inside its loop
            continue
        if node.kind == "call" and node.text in _RECIPES and not scope.callable(node.text):
            extreme = scope.evaluate(node)
            if scope.kinds_in(extreme.expressions) & VARYING:
                raise scope.source.error(_recipe(scope, node, extreme), node.start)
        elif node.kind != "call" or node.text not in SPAN_FUNCTIONS:
            pending.extend(reversed(node.children))


def _recipe(scope: Scope, call: Node, extreme: Value) -> str:
    goal, word, sense = _RECIPES[call.text]
    name = word
    while scope.declares(name):
        name += "_"
    subject = shortened(scope.source.excerpt(call.children[0].start, call.children[-1].end))
    subject = f"({subject})" if len(call.children) > 1 else subject
    unit = (extreme.scalars[0].measure or BARE).unit.text
    return (
        f"the objective must be one value, but {call.text}() compares values at one time, not "
        f"over time; to {goal} the {word} value, declare 'free {name}{f' [{unit}]' * bool(unit)}', "
        f"add 'require {subject} {sense} {name}', and write {name} for {scope.quoted(call)}"
    )
