"""The syntax tree, and the words of the language."""

from collections.abc import Iterator
from dataclasses import dataclass

STATEMENT_KEYWORDS = (
    *("problem", "param", "free", "time", "state", "control", "let", "initial", "final"),
    *("require", "minimize", "maximize", "output", "guess", "option", "table", "data"),
    *("phase", "end", "jump", "algebraic", "for", "body"),
)
DECLARING = (
    "param",
    "free",
    "time",
    "state",
    "control",
    "let",
    "output",
    "table",
    "data",
    "algebraic",
    "body",
)
SHARED = ("param", "free", "time", "table", "data", "body")  # by all phases, wherever declared
LINKING_KEYWORDS = ("in", "from", "to", "for", "during", "held", "until", "by", "or", "when")
TABLE_METHODS = ("pchip", "linear", "spline", "held")
CONSTANTS = ("pi", "inf", "π", "∞")


@dataclass(frozen=True)
class Node:
    """Part of an expression, at offsets `start` to `end`.

    | kind | text | children |
    |---|---|---|
    | number, word, string, unit | itself, without brackets or quotes | |
    | name | itself, with the primes of a rate: x' | |
    | local | a function's argument or a loop's name | |
    | pass | the number of a `for` block's pass | |
    | absent | an indexed phase that does not exist, such as leg[0] | |
    | size | what the brackets hold | one subscript, or two |
    | call | the function | arguments |
    | group | | items in parentheses; two or more make a vector |
    | matrix | | a group for each row |
    | generator | | the expression, then its loops |
    | loop | its name | the first and last number, or else what it runs over |
    | field | the column | the row |
    | member | a name in a phase: the x of boost.x | the phase, as a word over any index |
    | choices | | values and runs, in braces |
    | run | | the first and last whole number |
    | condition | the comparisons, with spaces between | their sides |
    | sum, product | the operator before each child; ⊙ is .* and ⊘ is ./ | operands |
    | sign | + or - | operand |
    | power | | base, exponent |
    | uncertain | | mean, standard deviation; `deviations.py` takes these apart |
    | index | what the brackets hold | vector or matrix, then its subscripts |
    | slice | its form, with # for each child: "#:#", ":" | the numbers that are given |
    | unknown | a rate that equations determine: x'' | |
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
    """One statement. `state a, b` is two, which share their unit and range.

    The operands of a `jump` are the group of what jumps, and then any value.
    """

    keyword: str  # a statement keyword, "dynamics" or "equation"
    start: int
    end: int
    name: Node | None = None  # what is declared or defined, or the label
    operands: tuple[Node, ...] = ()  # a value, the ends of a range or span, or a relation's sides
    senses: tuple[str, ...] = ()  # "=", "<=" or ">=" between sides, and "or" between relations
    unit: Node | None = None
    size: Node | None = None  # or the index of a phase, on its own line or in a guess
    parameters: tuple[
        tuple[Node, Node | None], ...
    ] = ()  # of a function, table or data: name, unit
    window: tuple[Node, ...] = ()  # the ends of `during`
    condition: Node | None = None  # of `when`
    last_word: Node | None = None  # `held`, a table's method, `for`, `until` or `by`
    order: int = 1  # of the derivative that dynamics give
    choices: Node | None = None  # of a discrete variable
    deviation: Node | None = None  # of a param, after `±`
    phase: int | None = None  # in which it stands, counted from 0
    loops: tuple[int, ...] = ()  # where each `for` block around it starts, the outermost first
    passes: str = ""  # once those are written out: "i = 2, j = 0"

    def walk(self) -> Iterator[Node]:
        """Every node of the statement's expressions."""
        sizes = self.size.children if self.size else ()
        optional = filter(None, [self.choices, self.deviation, self.condition])
        for node in (*self.operands, *self.window, *sizes, *optional):
            yield from node.walk()

    @property
    def title(self) -> str:
        return self.name.text if self.name else ""

    @property
    def name_start(self) -> int:
        return self.name.start if self.name else self.start
