"""What may be typed at a place. The editor narrows the list by the letters so far."""

import re
from dataclasses import dataclass
from functools import cache

from quscp_dsl.core.dates import DATE_UNIT
from quscp_dsl.core.shipped import shipped_folder
from quscp_dsl.editor.document import Document
from quscp_dsl.language.ephemeris.de421 import BODIES
from quscp_dsl.language.primitives import FLYBY, ORBIT, PRIMITIVES
from quscp_dsl.language.syntax.nodes import (
    CONSTANTS,
    LINKING_KEYWORDS,
    STATEMENT_KEYWORDS,
    TABLE_METHODS,
    Statement,
)
from quscp_dsl.language.syntax.text import same_letters
from quscp_dsl.language.units.names import is_unit_name
from quscp_dsl.options import DECLARATIONS
from quscp_dsl.options.help import option_help

# Other multiples are understood too, but would crowd the list.
_PREFIXES = ("k", "m", "M")
_PREFIXED = ("m", "g", "s", "N", "J", "W", "Wh", "Pa", "A", "V", "Hz", "mol", "rad")


@dataclass(frozen=True)
class Candidate:
    """`kind` is "keyword", "variable", "constant", "function", "unit" or "option"."""

    text: str
    kind: str
    detail: str = ""
    meaning: str = ""


def candidates(document: Document, offset: int) -> list[Candidate]:
    """What fits at `offset` of `document`."""
    start = document.text.rfind("\n", 0, offset) + 1
    before = document.text[start:offset]
    if "#" not in before and re.search(r'\b(position|velocity|gm|flyby)\s*\(\s*"\w*$', before):
        return [Candidate(body, "constant", "body") for body in BODIES]
    if "#" in before or before.count('"') % 2:
        return []
    if (owner := re.search(r"(\w+)(?:\[[^\]]*\])?\.\w*$", before)) and same_letters(
        owner[1]
    ) in document.phases:
        phase = document.phases[same_letters(owner[1])].phase
        names = document.declarations_in(phase).values()
        inside = (
            it for it in names if it.phase in (None, phase) and it.keyword not in ("param", "free")
        )
        return [_candidate(document, it) for it in inside if not it.parameters]
    phases = [
        Candidate(it.title, "constant", "phase", document.comment_on(it))
        for it in document.phases.values()
    ]
    if phases and re.search(r"\bduration\s*\(\s*\w*$", before):
        return phases
    if re.fullmatch(r"\s*jump\s.*\sby\s+\w*", before):
        return [Candidate("flyby", "function", FLYBY.signature, FLYBY.meaning)]
    if re.fullmatch(r"\s*body\s+\w+\s*=\s*\w*", before):
        return [Candidate(ORBIT.name, "function", ORBIT.signature, ORBIT.meaning)]
    if re.search(r"\b(position|velocity)\s*\(\s*\w*$", before) and _declared(document, "body"):
        return _declared(document, "body")
    if re.fullmatch(r"\s*option\s+[\w-]*", before):
        allowed = (name for name, declared in DECLARATIONS.items() if declared.in_model)
        return [Candidate(name, "option", meaning=option_help(name)) for name in allowed]
    if chosen := re.fullmatch(r"\s*option\s+(\w+)\s*=\s*\w*", before):
        choices = DECLARATIONS[chosen[1]].choices if chosen[1] in DECLARATIONS else ()
        return [Candidate(choice, "constant") for choice in choices]
    if bracket := re.search(r"(\w?)\[[^\]]*$", before):
        # Right after a name, the brackets may hold a size or an index instead.
        sizes = _declared(document, "param") if bracket[1].isidentifier() else []
        return [*sizes, *(Candidate(name, "unit") for name in _unit_names())]
    statement = document.statement_at(offset)
    if re.fullmatch(r"\s*\w*", before) and not (statement and statement.start < start):
        keywords = [Candidate(word, "keyword") for word in STATEMENT_KEYWORDS]
        return [*keywords, *_declared(document, "state"), *_declared(document, "algebraic")]
    # A function's arguments and the names of loops, from a line that may not parse yet.
    arguments = re.match(r"\s*let\s+\w+\(([^()]*)\)", before)
    bound = re.findall(r"\bfor\s+(\w+)", document.source.code_line(offset))
    bound += _open_loops(document.source.plain[:start])
    bound += re.findall(r"\w+", arguments[1]) if arguments else []
    own = [*(Candidate(name, "variable") for name in bound), *_declared(document), *phases]
    if re.match(r"\s*table\b.*=", before):
        own += [
            Candidate(word, "keyword") for word in TABLE_METHODS if word not in LINKING_KEYWORDS
        ]
    built_in = [
        *(Candidate(it.name, "function", it.signature, it.meaning) for it in PRIMITIVES.values()),
        *(Candidate(word, "constant") for word in CONSTANTS if word.isascii()),
        *(Candidate(word, "keyword") for word in LINKING_KEYWORDS),
    ]
    return own + [each for each in built_in if each.text not in document.declarations]


def _open_loops(text: str) -> list[str]:
    """The names of the `for` blocks that are not closed in `text`."""
    opened: list[str] = []
    for keyword, name in re.findall(r"(?m)^[ \t]*(for|phase|end)\b[ \t]*(\w*)", text):
        opened = opened[:-1] if keyword == "end" else [*opened, name * (keyword == "for")]
    return list(filter(None, opened))


def _declared(document: Document, keyword: str | None = None) -> list[Candidate]:
    statements = document.declarations.values()
    return [_candidate(document, it) for it in statements if keyword in (None, it.keyword)]


def _candidate(document: Document, statement: Statement) -> Candidate:
    return Candidate(
        statement.title,
        "constant" if statement.keyword == "param" else "variable",
        statement.keyword + (f" [{statement.unit.text}]" if statement.unit else ""),
        document.comment_on(statement),
    )


@cache
def _unit_names() -> list[str]:
    """The names and symbols in the table of units, and the common multiples of the symbols."""
    names = []
    for line in (shipped_folder("grammars") / "units.txt").read_text(encoding="utf-8").splitlines():
        name, *rest = (part.strip() for part in line.partition("#")[0].split("="))
        names += [name, *rest[1:]]
    names += [prefix + symbol for symbol in _PREFIXED for prefix in _PREFIXES]
    return [*(it for it in dict.fromkeys(names) if it != "_" and is_unit_name(it)), DATE_UNIT]
