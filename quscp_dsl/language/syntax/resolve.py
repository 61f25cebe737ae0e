"""Settle what the grammar alone cannot, now that the model's names are known.

Square brackets become a unit, a size or an index. A function's arguments and a loop's name become
`local` nodes. A prime joins its name, so that `x'` is a name like any other. A field of a
phase's name becomes a `member`.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from itertools import groupby

from quscp_dsl.core.dates import DATE_UNIT
from quscp_dsl.core.errors import ModelError, suggestion
from quscp_dsl.language.limits import MAX_NESTING
from quscp_dsl.language.syntax.nodes import CONSTANTS, DECLARING, Node, Statement
from quscp_dsl.language.syntax.text import SourceText, same_letters, shortened
from quscp_dsl.language.units.names import is_unit_name
from quscp_dsl.language.units.parser import is_unit

Locals = frozenset[str]
_DATE_CALL = re.compile(r'\bdate\s*\(\s*"')
_NUMBERS_ALONE = re.compile(r"[-+0-9: ]*[0-9:][-+0-9: ]*")


def words_in(text: str) -> set[str]:
    """The names in the text between square brackets, but for those of functions and columns."""
    return set(map(same_letters, re.findall(r"(?<![\w.])[^\W\d]\w*(?!\w|\s*\()", text)))


def _is_arithmetic(text: str) -> bool:
    """Whether the text is arithmetic on numbers, and no unit such as `1` or `-`."""
    return not words_in(text) and any(map(str.isdigit, text)) and not is_unit(text)


def _is_expression(text: str, names: set[str]) -> bool:
    """Whether the text is no unit, and was not meant as one, to judge by its words."""
    words = words_in(text)
    return bool(words & names) and not is_unit(text) and not any(map(is_unit_name, words - names))


def needs_an_index(phase: str) -> str:
    return f"the phases '{shortened(phase)}' are numbered: name one, as in {shortened(phase)}[1]"


class Resolver:
    """`subscripts` parses what a pair of brackets holds."""

    def __init__(
        self,
        source: SourceText,
        statements: list[Statement],
        subscripts: Callable[[Node], tuple[Node, ...]],
    ) -> None:
        self.source, self._statements, self._subscripts = source, statements, subscripts
        self.declared = {same_letters(s.title) for s in statements if s.keyword in DECLARING}
        self._phases = {same_letters(s.title): s.phase for s in statements if s.keyword == "phase"}
        self._indexed = {
            same_letters(s.title) for s in statements if s.keyword == "phase" and s.size
        }
        self._loops = {s.start: same_letters(s.title) for s in statements if s.keyword == "for"}
        self._discrete = {same_letters(s.title) for s in statements if s.choices}
        self._functions = {s.title for s in statements if s.parameters and s.keyword != "data"}
        # In a model that writes no date, its own name `date` may be a size or an index.
        self._has_own_date = DATE_UNIT in self.declared and not _DATE_CALL.search(source.plain)
        self._depth = 0

    def statements(self) -> list[Statement]:
        lines = groupby(self._statements, key=lambda statement: statement.start)
        return [statement for _, line in lines for statement in self._line(list(line))]

    def _line(self, line: list[Statement]) -> list[Statement]:
        """The statements of one line, such as `state a[n], b [m]`. They share all but sizes."""
        last = line[-1]
        around = frozenset(self._loops[start] for start in last.loops)
        if last.keyword == "guess" and last.size and "." not in last.title:
            reason = (
                f"a guess covers the whole vector, as in 'guess {shortened(last.title)} = (1, 0)'"
            )
            raise self.source.error(reason, last.size.start)
        if last.keyword == "guess" and "." in last.title and not last.size:
            last = line[-1] = self._guess_in_phase(last)
        is_index = last.keyword in ("phase", "guess")
        if last.size and not last.unit and not is_index and self._is_unit(last, line[:-1]):
            last = replace(last, size=None, unit=replace(last.size, kind="unit"))
        arguments = frozenset(same_letters(name.text) for name, _ in last.parameters)
        bound = around | arguments if last.keyword == "let" else around
        operands = tuple(self.node(node, bound) for node in last.operands)
        window = tuple(self.node(node, bound) for node in last.window)
        for entry in line[:-1]:
            if stray := entry.unit or (self._reads_as_unit(entry.size) and entry.size):
                reason = "names on one line share one unit, which follows the last of them"
                raise self.source.error(f"{reason}; or declare each on its own line", stray.start)
        shared = replace(last, choices=last.choices and self.node(last.choices, bound))
        condition = last.condition and self.node(last.condition, bound)
        shared = replace(shared, operands=operands, window=window, condition=condition)
        return [
            replace(shared, name=it.name, end=it.end, size=self._size(it, around))
            for it in (*line[:-1], last)
        ]

    def _guess_in_phase(self, guess: Statement) -> Statement:
        """`guess boost.x = ...` is `guess x = ...` inside that phase."""
        assert guess.name
        title, _, name = guess.title.partition(".")
        if same_letters(title) not in self._phases:
            near = suggestion(title, list(self._phases))
            raise self.source.error(f"unknown phase '{shortened(title)}'{near}", guess.name.start)
        if same_letters(title) in self._indexed:
            raise self.source.error(needs_an_index(title), guess.name.start)
        own = replace(guess.name, text=name, start=guess.name.start + len(title) + 1)
        return replace(guess, name=own, phase=self._phases[same_letters(title)])

    def _is_unit(self, last: Statement, others: list[Statement]) -> bool:
        """Whether the only brackets after the last name of a line hold its unit."""
        assert last.size and last.name
        text = last.size.text
        if text == "1":  # `state x [1]`, with a space, is the usual way to write "no unit"
            return last.size.start > last.name.end
        if words_in(text) & {word for it in others if it.size for word in words_in(it.size.text)}:
            return False  # `state a[N], b[N]`
        if text == DATE_UNIT and self._has_own_date:
            return last.title == text
        if re.fullmatch(r"[1-9][0-9]* ?, ?[1-9][0-9]*", text) or _NUMBERS_ALONE.fullmatch(text):
            return False
        return "," in text if _is_arithmetic(text) else not _is_expression(text, self.declared)

    def _reads_as_unit(self, brackets: Node | None) -> bool:
        words = words_in(brackets.text) if brackets else set()
        return bool(brackets and words - self.declared and is_unit(brackets.text))

    def _size(self, statement: Statement, bound: Locals) -> Node | None:
        size = statement.size
        return size and replace(size, children=self._inside(size, bound))

    def _inside(self, brackets: Node, bound: Locals) -> tuple[Node, ...]:
        return tuple(self.node(part, bound) for part in self._subscripts(brackets))

    def node(self, node: Node, bound: Locals) -> Node:
        """The resolved expression. `bound` has the local names around it."""
        if node.kind == "name" and same_letters(node.text) in bound:
            return replace(node, kind="local", text=same_letters(node.text))
        if not node.children:
            return node
        self._depth += 1
        try:
            if self._depth > MAX_NESTING:
                raise self.source.error(f"nesting is limited to {MAX_NESTING} levels", node.start)
            if node.kind == "generator":
                return self._generator(node, bound)
            node = replace(node, children=tuple([self.node(it, bound) for it in node.children]))
            if node.kind == "quantity":
                return self._bracketed(node, bound)
            if node.kind == "field" or (node.kind, node.text) == ("call", "duration"):
                return self._of_phase(node)
            return self._primed(node.children[0], node) if node.kind == "rate" else node
        finally:
            self._depth -= 1

    def _of_phase(self, node: Node) -> Node:
        """`boost.x` and `duration(boost)`, in which the phase is a word and not a name."""
        owner = node.children[0]
        index: list[Node] = []
        if owner.kind == "index" and same_letters(owner.children[0].text) in self._indexed:
            owner, *index = owner.children
        if owner.kind != "name" or same_letters(owner.text) not in self._phases:
            return node
        if node.kind == "call" and node.text in self._functions:
            return node
        if same_letters(owner.text) in self._indexed and len(index) != 1:
            raise self.source.error(needs_an_index(owner.text), owner.start)
        word = replace(owner, kind="word", text=same_letters(owner.text), children=tuple(index))
        children = (word, *node.children[1:])
        return replace(node, kind="member" if node.kind == "field" else "call", children=children)

    def _generator(self, node: Node, bound: Locals) -> Node:
        loops = []
        for loop in node.children[1:]:
            ends = tuple(self.node(part, bound) for part in loop.children)
            loops.append(replace(loop, text=same_letters(loop.text), children=ends))
            bound |= {loops[-1].text}
        return replace(node, children=(self.node(node.children[0], bound), *loops))

    def _bracketed(self, node: Node, bound: Locals) -> Node:
        operand, brackets = node.children
        if brackets.text == "1" and operand.kind == "number":
            return node
        if not self._is_index(operand, brackets, bound):
            return node
        try:
            subscripts = self._inside(brackets, bound)
        except ModelError:
            if is_unit(brackets.text):
                return node
            raise
        text = brackets.text.replace(" ", "")
        return replace(node, kind="index", text=text, children=(operand, *subscripts))

    def _is_index(self, operand: Node, brackets: Node, bound: Locals) -> bool:
        text, words = brackets.text, words_in(brackets.text)
        if _NUMBERS_ALONE.fullmatch(text):
            return True
        if operand.kind in ("number", "field") or text == "°":
            return False
        if operand.kind in ("name", "local", "index", "member") and operand.text not in CONSTANTS:
            return (bool(words) and words <= self.declared | bound) or not is_unit(text)
        if text == DATE_UNIT and self._has_own_date:
            return True
        if words & (bound | self._discrete) and brackets.start == operand.end:
            return True  # `(A * x)[s]` in a loop over s, or with a discrete s
        return _is_arithmetic(text) or _is_expression(text, self.declared | bound)

    def _primed(self, operand: Node, rate: Node) -> Node:
        """`x'`; and `r[0]'`, which is `r'[0]`."""
        if operand.kind in ("name", "member"):
            return replace(operand, text=operand.text + rate.text, end=rate.end)
        if operand.kind == "index":
            vector, *subscripts = operand.children
            return replace(
                operand, end=rate.end, children=(self._primed(vector, rate), *subscripts)
            )
        raise self.source.error(
            "a prime follows only the name of a variable or a 'let', for its rate; "
            "a transpose is written transpose(A)",
            rate.end - 1,
        )
