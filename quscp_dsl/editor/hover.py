"""What to say of the word under the pointer, in Markdown."""

import re

from quscp_dsl.core.dates import DATE_UNIT, DAY, date_text
from quscp_dsl.core.errors import QuscpError
from quscp_dsl.core.wording import one_line, quantity
from quscp_dsl.editor.document import Document, Word
from quscp_dsl.language.load import parse
from quscp_dsl.language.primitives import PRIMITIVES, STATEMENT_CALLS
from quscp_dsl.language.printing.describe import describe_json
from quscp_dsl.language.syntax.nodes import Statement
from quscp_dsl.language.syntax.text import Fault
from quscp_dsl.language.units.parser import parse_unit
from quscp_dsl.options import DECLARATIONS
from quscp_dsl.options.help import option_help

KINDS = {
    "algebraic": "algebraic variable",
    "free": "free variable",
    "let": "named expression",
    "time": "independent variable",
}
_PROBE = "value_under_the_pointer"


def hover_text(document: Document, word: Word) -> str | None:
    """Of `word` in `document`: a declared name, a unit, an option or a built-in function."""
    node, statement = document.node_at(word), document.statement_at(word.start)
    if node and node.kind == "unit":
        return _unit(node.text)
    if statement and statement.keyword == "option":
        name = statement.title.replace("-", "_")
        return _plain(option_help(name)) if name in DECLARATIONS else None
    if declared := document.declaration_of(word):
        return _declared(document, declared)
    primitive = (PRIMITIVES | STATEMENT_CALLS).get(word.text)
    if primitive and node and node.kind == "call":
        return f"{_code(primitive.signature)}\n\n{_plain(primitive.meaning)}"
    return None


def _code(text: str) -> str:
    return f"```ocp\n{one_line(text, 400).replace('`', ' ')}\n```"


def _plain(text: str) -> str:
    """So that a comment cannot become a link or an image."""
    return re.sub(r"[\\`*_\[\]<>#|~&!]", r"\\\g<0>", one_line(text, 400))


def _unit(text: str) -> str | None:
    if text == DATE_UNIT:
        return _plain("days since J2000 in TDB, shown as a calendar date")
    try:
        unit = parse_unit(text).unit
    except Fault:
        return None
    return _plain(f"1 {unit.text} = {quantity(unit.factor, unit.si_text, 12)}")


def _declared(document: Document, statement: Statement) -> str:
    is_function = statement.keyword == "let" and statement.parameters
    kind = "function" if is_function else KINDS.get(statement.keyword, statement.keyword)
    facts = [kind, *_facts(document, statement)]
    parts = [_code(document.source.excerpt(statement.start, statement.end))]
    parts += filter(None, [_plain(document.comment_on(statement)), _plain(", ".join(facts))])
    return "\n\n".join(parts)


def _facts(document: Document, statement: Statement) -> list[str]:
    """The name's unit, size and value, as the checker infers them for an output of that name."""
    if statement.keyword == "phase":
        return [f"{(statement.phase or 0) + 1} of {len(document.phases)}"]
    text, line = document.readable, f"\noutput {_PROBE} = {statement.title}"
    place = len(text) if statement.phase is None else text.find("\n", statement.end)
    try:
        model = parse(text[:place] + line + text[place:], document.file)
    except QuscpError:  # the model has an error, or the name is a function's
        return [f"in {statement.unit.text}"] if statement.unit else []
    probe = next(output for output in model.outputs if output.name == _PROBE)
    unit, size = probe.unit, len(probe.expressions)
    facts = [f"{size} components"] * probe.is_vector
    in_si = f" (SI: {unit.si_text})" if unit.si_text not in ("", unit.text) else ""
    facts.append(f"in {unit.text}{in_si}" if unit.text else "without a unit")
    for param in describe_json(model)["params"] if statement.keyword == "param" else ():
        if param["name"] == statement.title and param["value"] is not None:
            value, is_date = param["value"], unit.text == DATE_UNIT and not probe.is_vector
            shown = (
                date_text(value * DAY, "auto") if is_date else quantity(value, param["unit"], 10)
            )
            facts.append(f"value {one_line(shown, 100)}")
            if "deviation" in param:
                spread = quantity(param["deviation"], "day" if is_date else param["unit"], 10)
                facts.append(f"standard deviation {one_line(spread, 100)}")
    return facts
