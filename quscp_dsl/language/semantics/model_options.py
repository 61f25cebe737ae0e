"""Read a model's `option` lines. A model may set numerical and method options only."""

import re
from typing import Any

from quscp_dsl.core.errors import OptionError, suggestion
from quscp_dsl.language.expressions.evaluator import Evaluator
from quscp_dsl.language.syntax.nodes import Node, Statement
from quscp_dsl.language.syntax.text import SourceText, shortened
from quscp_dsl.language.values.algebra import Algebra
from quscp_dsl.options import DECLARATIONS

_TRUTH = {"true": True, "false": False}


def model_options(source: SourceText, statements: list[Statement]) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for statement in statements:
        name, (node,) = shortened(statement.title.replace("-", "_")), statement.operands
        if name not in DECLARATIONS:
            allowed = [known for known, entry in DECLARATIONS.items() if entry.in_model]
            hint = suggestion(name, allowed) or f": expected one of {', '.join(allowed)}"
            raise source.error(f"unknown option '{name}'{hint}", statement.name_start)
        declaration = DECLARATIONS[name]
        if not declaration.in_model:
            raise source.error(
                f"option {name} cannot be set in a model, which holds only numerical and method "
                f"options; give --{name.replace('_', '-')} on the command line",
                statement.name_start,
            )
        if name in options:
            raise source.error(f"option {name} is already set", statement.name_start)
        try:
            options[name] = declaration.checked(name, _value(source, node, declaration.kind))
        except OptionError as error:
            raise source.error(str(error), node.start) from None
    return options


def _value(source: SourceText, node: Node, kind: type) -> Any:
    text = node.text if node.kind == "word" else source.excerpt(node.start, node.end)
    if kind is bool:
        return _TRUTH.get(text.lower(), shortened(text))
    if kind is str or node.kind in ("name", "word"):
        return shortened(text)
    if re.fullmatch("-?[0-9]{1,30}", text):
        return int(text)
    evaluator = Evaluator(source, Algebra())
    value = evaluator.evaluate(node)
    if len(value) > 1 or any(part.kind == "unit" for part in node.walk()):
        raise OptionError("expected one number without a unit")
    return evaluator.algebra.constant_value(value.expressions[0])
