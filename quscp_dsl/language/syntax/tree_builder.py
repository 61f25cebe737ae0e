"""Build the syntax tree as Lark reduces each rule. Methods are named after the grammar's rules."""

from typing import Any

from lark import Token, Transformer

from quscp_dsl.language.limits import MAX_NESTING
from quscp_dsl.language.syntax.nodes import Node, Statement
from quscp_dsl.language.syntax.text import SUPERSCRIPTS, Fault

_SENSES = {"==": "=", "≤": "<=", "≥": ">="}
Parts = list[Any]


def _start(part: Token | Node) -> int:
    return part.start if isinstance(part, Node) else part.start_pos or 0


def _end(part: Token | Node) -> int:
    return part.end if isinstance(part, Node) else part.end_pos or 0


def _leaf(kind: str, token: Token, text: str | None = None) -> Node:
    return Node(kind, str(token) if text is None else text, _start(token), _end(token))


def _bracketed(kind: str, token: Token | None) -> Node | None:
    return None if token is None else _leaf(kind, token, " ".join(token.strip("[]").split()))


def _branch(kind: str, text: str, parts: Parts) -> Node:
    children = tuple(part for part in parts if isinstance(part, Node))
    depth = 1 + max(child.depth for child in children)
    if depth > MAX_NESTING:
        raise Fault(f"nesting is limited to {MAX_NESTING} levels")
    return Node(kind, text, _start(parts[0]), _end(parts[-1]), children, depth)


def _statement(keyword: Token, name: Node | None, *operands: Node, **more: Any) -> list[Statement]:
    last = operands[-1] if operands else name or keyword
    return [Statement(str(keyword), _start(keyword), _end(last), name, operands, **more)]


class TreeBuilder(Transformer[Token, Any]):
    def model(self, parts: Parts) -> list[Statement]:
        return [statement for group in parts for statement in group]

    def setting(self, parts: Parts) -> Any:
        return parts[0]

    def problem(self, parts: Parts) -> list[Statement]:
        return _statement(*parts)

    def param(self, parts: Parts) -> list[Statement]:
        keyword, (name, size), unit, value = parts
        return _statement(keyword, name, value, size=size, unit=_bracketed("unit", unit))

    def variables(self, parts: Parts) -> list[Statement]:
        keyword, declared, unit, ends = parts
        shared_unit = _bracketed("unit", unit)
        return [
            _statement(keyword, name, *(ends or ()), size=size, unit=shared_unit)[0]
            for name, size in declared
        ]

    def time(self, parts: Parts) -> list[Statement]:
        keyword, name, unit, ends = parts
        return _statement(keyword, _leaf("name", name), *ends, unit=_bracketed("unit", unit))

    def let(self, parts: Parts) -> list[Statement]:
        return _statement(parts[0], _leaf("name", parts[1]), parts[2])

    guess = let

    def guess_span(self, parts: Parts) -> list[Statement]:
        return _statement(parts[0], _leaf("name", parts[1]), *parts[2])

    def dynamics(self, parts: Parts) -> list[Statement]:
        name, rate = parts
        return [Statement("dynamics", _start(name), rate.end, _leaf("name", name), (rate,))]

    def constraint(self, parts: Parts) -> list[Statement]:
        keyword, relation = parts[0], parts[-1]
        label = _leaf("name", parts[1]) if len(parts) == 3 else None
        return _statement(keyword, label, *relation[::2], senses=tuple(relation[1::2]))

    labelled = constraint

    def objective(self, parts: Parts) -> list[Statement]:
        return _statement(parts[0], None, parts[1])

    def output(self, parts: Parts) -> list[Statement]:
        keyword, name, unit, value = parts
        return _statement(keyword, _leaf("name", name), value, unit=_bracketed("unit", unit))

    def option(self, parts: Parts) -> list[Statement]:
        keyword, name, value = parts
        if isinstance(value, Token):
            value = _leaf("word", value, value.strip('"'))
        return _statement(keyword, name, value)

    def word(self, parts: Parts) -> Node:
        return Node("word", "".join(parts), _start(parts[0]), _end(parts[-1]))

    def names(self, parts: Parts) -> Parts:
        return parts

    relation = names

    def declared(self, parts: Parts) -> tuple[Node, Node | None]:
        return _leaf("name", parts[0]), _bracketed("size", parts[1])

    def span(self, parts: Parts) -> Parts:
        return [part for part in parts if isinstance(part, Node)]

    range = span

    def sense(self, parts: Parts) -> str:
        return _SENSES.get(parts[0], str(parts[0]))

    def sum(self, parts: Parts) -> Node:
        return _branch("sum", "+" + "".join(parts[1::2]), parts)

    def product(self, parts: Parts) -> Node:
        return _branch("product", "*" + "".join(parts[1::2]), parts)

    def sign(self, parts: Parts) -> Node:
        return _branch("sign", str(parts[0]), parts)

    def power(self, parts: Parts) -> Node:
        return _branch("power", "", parts) if len(parts) == 2 else parts[0]

    def superscript(self, parts: Parts) -> Node:
        exponent = _leaf("number", parts[1], parts[1].translate(SUPERSCRIPTS))
        return _branch("power", "", [parts[0], exponent])

    def index(self, parts: Parts) -> Node:
        return _branch("index", "".join(parts[1][1:-1].split()), parts)

    def quantity(self, parts: Parts) -> Node:
        return _branch("quantity", "", [parts[0], _bracketed("unit", parts[1])])

    def number(self, parts: Parts) -> Node:
        return _leaf("number", parts[0])

    def name(self, parts: Parts) -> Node:
        return _leaf("name", parts[0])

    def call(self, parts: Parts) -> Node:
        return _branch("call", str(parts[0]), parts)

    def group(self, parts: Parts) -> Node:
        return _branch("group", "", parts)
