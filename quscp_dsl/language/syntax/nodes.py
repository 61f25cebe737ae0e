"""The syntax tree, and the words of the language."""

from collections.abc import Iterator
from dataclasses import dataclass

STATEMENT_KEYWORDS = (
    *("problem", "param", "free", "time", "state", "control", "let", "initial", "final"),
    *("require", "minimize", "maximize", "output", "guess", "option"),
)
LINKING_KEYWORDS = ("in", "from", "to")
CONSTANTS = ("pi", "inf", "π", "∞")


@dataclass(frozen=True)
class Node:
    """Part of an expression, at offsets `start` to `end`.

    | kind | text | children |
    |---|---|---|
    | number, name, word, unit, size | itself, without brackets | |
    | call | the function | arguments |
    | group | | items in parentheses; two or more make a vector |
    | sum, product | the operator before each child | operands |
    | sign | + or - | operand |
    | power | | base, exponent |
    | index | what the brackets hold | vector |
    | quantity | | operand, unit |
    """

    kind: str
    text: str
    start: int
    end: int
    children: tuple["Node", ...] = ()
    depth: int = 1

    def walk(self) -> Iterator["Node"]:
        pending = [self]
        while pending:
            node = pending.pop()
            yield node
            pending.extend(reversed(node.children))


@dataclass(frozen=True)
class Statement:
    """One statement. `state a, b` is two, which share their unit and range."""

    keyword: str  # a statement keyword, or "dynamics"
    start: int
    end: int
    name: Node | None = None  # what is declared or defined, or the label
    operands: tuple[Node, ...] = ()  # a value, the ends of a range or span, or a relation's sides
    senses: tuple[str, ...] = ()  # "=", "<=" or ">=" between a relation's sides
    unit: Node | None = None
    size: Node | None = None

    @property
    def title(self) -> str:
        return self.name.text if self.name else ""

    @property
    def name_start(self) -> int:
        return self.name.start if self.name else self.start
