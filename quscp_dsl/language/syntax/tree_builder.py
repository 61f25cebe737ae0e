"""Build the syntax tree as Lark reduces each rule. Methods are named after the grammar's rules."""

from dataclasses import replace
from typing import Any, NamedTuple

from lark import Token, Transformer

from quscp_dsl.language.limits import MAX_NESTING
from quscp_dsl.language.syntax.nodes import Node, Statement
from quscp_dsl.language.syntax.text import SUPERSCRIPTS, Fault

_SENSES = {"==": "=", "≤": "<=", "≥": ">="}
_BY_COMPONENT = {".*": "⊙", "./": "⊘"}
Parts = list[Any]


def _start(part: Token | Node) -> int:
    return part.start if isinstance(part, Node) else part.start_pos or 0


def _end(part: Token | Node) -> int:
    return part.end if isinstance(part, Node) else part.end_pos or 0


def _leaf(kind: str, token: Token, text: str | None = None) -> Node:
    return Node(kind, str(token) if text is None else text, _start(token), _end(token))


def _bracketed(kind: str, token: Token | None) -> Node | None:
    if token is None:
        return None
    inside = token[1:-1] if token.startswith("[") else token
    return _leaf(kind, token, " ".join(inside.split()))


def _branch(kind: str, text: str, parts: Parts) -> Node:
    children = tuple(part for part in parts if isinstance(part, Node))
    depth = 1 + max((child.depth for child in children), default=0)
    if depth > MAX_NESTING:
        raise Fault(f"nesting is limited to {MAX_NESTING} levels")
    return Node(kind, text, _start(parts[0]), _end(parts[-1]), children, depth)


def _statement(keyword: Token, name: Node | None, *operands: Node, **more: Any) -> list[Statement]:
    ends = (keyword, name, *operands, *more.get("window", ()), more.get("choices"))
    last = next(part for part in reversed(ends) if part is not None)
    return [Statement(str(keyword), _start(keyword), _end(last), name, operands, **more)]


class _Chain(NamedTuple):
    """Sides with a sense or "or" between them, and the offset at which they end."""

    parts: Parts
    end: int


class TreeBuilder(Transformer[Token, Any]):
    def model(self, parts: Parts) -> list[Statement]:
        return [statement for group in parts for statement in group]

    def setting(self, parts: Parts) -> Any:
        return parts[0]

    def problem(self, parts: Parts) -> list[Statement]:
        return _statement(*parts)

    def param(self, parts: Parts) -> list[Statement]:
        keyword, (name, size, unit), value = parts
        return _statement(keyword, name, value, size=size, unit=unit)

    def variables(self, parts: Parts) -> list[Statement]:
        """Each name keeps its own brackets, until `resolve.py` tells sizes from the shared unit."""
        keyword, declared, domain, held = parts
        ends, choices = ((), domain) if isinstance(domain, Node) else (domain or (), None)
        shared = {"last_word": held and _leaf("word", held), "choices": choices}
        return [
            _statement(keyword, name, *ends, size=size, unit=unit, **shared)[0]
            for name, size, unit in declared
        ]

    def time(self, parts: Parts) -> list[Statement]:
        keyword, name, unit, *rest = parts
        ends = self.span(rest)
        return _statement(keyword, _leaf("name", name), *ends, unit=_bracketed("unit", unit))

    def let(self, parts: Parts) -> list[Statement]:
        return _statement(parts[0], _leaf("name", parts[1]), parts[2])

    def function(self, parts: Parts) -> list[Statement]:
        keyword, name, parameters, body = parts
        return _statement(keyword, _leaf("name", name), body, parameters=parameters)

    def table(self, parts: Parts) -> list[Statement]:
        keyword, name, parameters, unit, content, method = parts
        return _statement(
            keyword,
            _leaf("name", name),
            content,
            parameters=parameters,
            unit=_bracketed("unit", unit),
            last_word=method and _leaf("word", method),
        )

    def data(self, parts: Parts) -> list[Statement]:
        keyword, name, parameters, path = parts
        return self.table([keyword, name, parameters or (), None, self.string([path]), None])

    def parameters(self, parts: Parts) -> tuple[Any, ...]:
        return tuple(parts[1:-1])

    def parameter(self, parts: Parts) -> tuple[Node, Node | None]:
        return _leaf("name", parts[0]), _bracketed("unit", parts[1])

    def guess(self, parts: Parts) -> list[Statement]:
        keyword, (name, index), *values = parts
        return _statement(keyword, name, *values, size=index)

    def guess_span(self, parts: Parts) -> list[Statement]:
        return self.guess([*parts[:2], *parts[2]])

    def primes(self, parts: Parts) -> Node:
        marks = "".join(parts).replace("″", "''")
        return Node("word", marks, _start(parts[0]), _end(parts[-1]))

    def target(self, parts: Parts) -> tuple[Node, Node | None]:
        index = _bracketed("size", parts[1])
        given = [part for part in (parts[0], *parts[2:]) if part is not None]
        text = "".join(part.text if isinstance(part, Node) else part for part in given)
        return Node("name", text, _start(given[0]), _end(given[-1])), index

    def equation(self, parts: Parts) -> list[Statement]:
        """With a name and its primes alone on the left, it is that name's dynamics."""
        (left, right), name, order = parts, parts[0], 0
        while name.kind == "rate":
            name, order = name.children[0], order + len(name.text)
        if order and name.kind == "name":
            return [Statement("dynamics", name.start, right.end, name, (right,), order=order)]
        return [Statement("equation", left.start, right.end, None, (left, right))]

    def constraint(self, parts: Parts) -> list[Statement]:
        keyword, relation, (window, condition) = parts[0], parts[-2], parts[-1]
        label = _leaf("name", parts[1]) if len(parts) == 4 else None
        senses = tuple(relation.parts[1::2])
        (found,) = _statement(keyword, label, *relation.parts[::2], senses=senses, window=window)
        end = max(found.end, relation.end, condition.end if condition else 0)
        return [replace(found, end=end, condition=condition)]

    labelled = constraint

    def clauses(self, parts: Parts) -> tuple[tuple[Node, ...], Node | None]:
        """The ends of `during`, and the condition of `when`, in whichever order they came."""
        window = next((it for it in parts if isinstance(it, list)), ())
        return tuple(window), next((it for it in parts if isinstance(it, Node)), None)

    def when(self, parts: Parts) -> Any:
        return parts[1]

    def relation(self, parts: Parts) -> "_Chain":
        return _Chain(parts, _end(parts[-1]))

    def in_parentheses(self, parts: Parts) -> "_Chain":
        return _Chain(parts[1].parts, _end(parts[2]))

    def alternatives(self, parts: Parts) -> "_Chain":
        later = (part for relation in parts[2::2] for part in ("or", *relation.parts))
        return _Chain([*parts[0].parts, *later], parts[-1].end)

    def objective(self, parts: Parts) -> list[Statement]:
        return _statement(parts[0], None, parts[1])

    def output(self, parts: Parts) -> list[Statement]:
        keyword, name, unit, value = parts
        return _statement(keyword, _leaf("name", name), value, unit=_bracketed("unit", unit))

    def option(self, parts: Parts) -> list[Statement]:
        keyword, name, value = parts
        is_text = value.kind == "string"
        return _statement(keyword, name, replace(value, kind="word") if is_text else value)

    def phase(self, parts: Parts) -> list[Statement]:
        keyword, name, index, word, *ends = parts
        word = word and _leaf("word", word)
        return _statement(
            keyword,
            _leaf("name", name),
            *self.span(ends),
            last_word=word,
            size=_bracketed("size", index),
        )

    def block(self, parts: Parts) -> list[Statement]:
        return _statement(parts[0], _leaf("name", parts[1]), *self.span(parts))

    def end(self, parts: Parts) -> list[Statement]:
        return _statement(parts[0], parts[1] and _leaf("name", parts[1]))

    def jump(self, parts: Parts) -> list[Statement]:
        return _statement(parts[0], None, _branch("group", "", parts[1]), *self.span(parts[2:]))

    def jump_by(self, parts: Parts) -> list[Statement]:
        return [replace(self.jump(parts)[0], last_word=_leaf("word", parts[2]))]

    def discrete(self, parts: Parts) -> Any:
        return self.quantity(parts[1:]) if parts[2] else parts[1]

    def choices(self, parts: Parts) -> Node:
        return _branch("choices", "", parts)

    def choice(self, parts: Parts) -> Any:
        return _branch("run", "", parts) if parts[1] else parts[0]

    def word(self, parts: Parts) -> Node:
        return Node("word", "".join(parts), _start(parts[0]), _end(parts[-1]))

    def names(self, parts: Parts) -> Parts:
        return parts

    row = subscripts = names

    def declared(self, parts: Parts) -> tuple[Node, Node | None, Node | None]:
        size, unit = [*parts[1:], None][:2]
        return _leaf("name", parts[0]), _bracketed("size", size), _bracketed("unit", unit)

    def span(self, parts: Parts) -> Parts:
        return [part for part in parts if isinstance(part, Node)]

    range = window = span

    def sense(self, parts: Parts) -> str:
        return _SENSES.get(parts[0], str(parts[0]))

    def sum(self, parts: Parts) -> Node:
        return _branch("sum", "+" + "".join(parts[1::2]), parts)

    def product(self, parts: Parts) -> Node:
        return _branch(
            "product", "*" + "".join(_BY_COMPONENT.get(sign) or sign for sign in parts[1::2]), parts
        )

    def uncertain(self, parts: Parts) -> Node:
        return _branch("uncertain", "", parts)

    def sign(self, parts: Parts) -> Node:
        return _branch("sign", str(parts[0]), parts)

    def power(self, parts: Parts) -> Node:
        return _branch("power", "", parts) if len(parts) == 2 else parts[0]

    def superscript(self, parts: Parts) -> Node:
        exponent = _leaf("number", parts[1], parts[1].translate(SUPERSCRIPTS))
        return _branch("power", "", [parts[0], exponent])

    def colon(self, parts: Parts) -> Any:
        return parts[0]

    def slice(self, parts: Parts) -> Node:
        given = [part for part in parts if part is not None]
        return _branch("slice", "".join("#" if isinstance(p, Node) else ":" for p in given), given)

    def rate(self, parts: Parts) -> Node:
        return _branch("rate", self.primes(parts[1:]).text, parts)

    def field(self, parts: Parts) -> Node:
        return _branch("field", parts[1][1:], parts)

    def quantity(self, parts: Parts) -> Node:
        return _branch("quantity", "", [parts[0], _bracketed("unit", parts[1])])

    def number(self, parts: Parts) -> Node:
        return _leaf("number", parts[0])

    def name(self, parts: Parts) -> Node:
        return _leaf("name", parts[0])

    def string(self, parts: Parts) -> Node:
        return _leaf("string", parts[0], parts[0][1:-1])

    def call(self, parts: Parts) -> Node:
        return _branch("call", str(parts[0]), parts)

    def group(self, parts: Parts) -> Node:
        return _branch("group", "", [parts[0], *parts[1], parts[2]])

    def matrix(self, parts: Parts) -> Node:
        rows = (_branch("group", "", row) for row in parts[1:-1])
        return _branch("matrix", "", [parts[0], *rows, parts[-1]])

    def generator(self, parts: Parts) -> Node:
        return _branch("generator", "", parts)

    def enclosed(self, parts: Parts) -> Node:
        return replace(parts[1], start=_start(parts[0]), end=_end(parts[2]))

    def loop(self, parts: Parts) -> Node:
        return _branch("loop", str(parts[1]), [part for part in parts[1:] if part is not None])

    def condition(self, parts: Parts) -> Node:
        return _branch("condition", " ".join(parts[1::2]), parts)
