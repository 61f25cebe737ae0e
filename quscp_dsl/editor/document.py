"""A model's text while it is being typed: what is wrong in it, and what its names refer to.

Places are offsets into `Document.text`. Nothing here knows the language server protocol.
"""

import re
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, chain
from typing import Literal

from quscp_dsl.core.errors import Location, ModelError, QuscpError
from quscp_dsl.language.diagnostics.notes import located_notes, misreading_warnings
from quscp_dsl.language.limits import MAX_FILE_BYTES
from quscp_dsl.language.load import parse
from quscp_dsl.language.model import Model
from quscp_dsl.language.syntax.nodes import DECLARING, Node, Statement
from quscp_dsl.language.syntax.parser import parse_statements
from quscp_dsl.language.syntax.text import SourceText, same_letters

MOST_SYNTAX_ERRORS = 20
_WORD = re.compile(r"[^\W\d][^\W⁰¹²³⁴-⁹]*|∞")


@dataclass(frozen=True)
class Problem:
    """Something to underline, from offset `start` to `end`."""

    severity: Literal["error", "warning", "note"]
    message: str
    start: int
    end: int


@dataclass(frozen=True)
class Word:
    """A name at offsets `start` to `end`."""

    text: str
    start: int
    end: int


class Document:
    """A model's `text`, which may be unfinished, and the name of its `file`.

    A line with a syntax error is blanked and the text is read again, so that the other lines keep
    their names and show their own syntax errors. The model itself is checked once there are none.
    """

    def __init__(self, text: str, file: str) -> None:
        # One character for one, so that offsets agree with the parser's.
        self.text = re.sub("\r\n?", "\n", text).replace("\ufeff", " ")
        self.file = file
        self.source = SourceText(self.text, file)
        self._line_starts = [0, *accumulate(len(it) + 1 for it in self.source.plain.split("\n"))]
        self.statements: list[Statement] = []
        self.problems: list[Problem] = []
        self.model: Model | None = None
        self.readable = self.source.plain  # the text without comments and unreadable lines
        if len(self.text) <= MAX_FILE_BYTES:
            self._read_statements()
        if not self.problems:
            self._check()

    def _read_statements(self) -> None:
        while len(self.problems) < MOST_SYNTAX_ERRORS:
            try:
                self.statements = parse_statements(SourceText(self.readable, self.file), True)
            except ModelError as error:
                self.problems.append(self._problem("error", error.reason, error.location))
                start, end = self._statement_lines(error.location.line)
                if not self.readable[start:end].strip():
                    return
                blank = re.sub(".", " ", self.readable[start:end])
                self.readable = self.readable[:start] + blank + self.readable[end:]
            else:
                return

    def _statement_lines(self, line: int) -> tuple[int, int]:
        """The offsets of this line, with the others that its parentheses join to it."""
        lines, first, depth = self.readable.split("\n"), 0, 0
        for row, code in enumerate(lines):
            depth = max(0, depth + sum(map(code.count, "({")) - sum(map(code.count, ")}")))
            if depth == 0 and row >= line - 1:
                return self._line_starts[first], self._line_starts[row + 1] - 1
            first = first if depth else row + 1
        return self._line_starts[first], self._line_starts[line] - 1  # it is never closed

    def _check(self) -> None:
        try:
            self.model = parse(self.text, self.file)
        except ModelError as error:
            if error.location.file == self.file:
                self.problems.append(self._problem("error", error.reason, error.location))
            else:  # in a table's file
                self.problems.append(Problem("error", str(error).partition("\n")[0], 0, 0))
        except QuscpError as error:
            self.problems.append(Problem("error", str(error), 0, 0))
        else:
            serious = {warning[1:-1] for warning in misreading_warnings(self.model)}
            self.problems += [
                self._problem("warning" if note[1:] in serious else "note", note, place)
                for note, place in located_notes(self.model, self.statements)
            ]

    def _problem(
        self, severity: Literal["error", "warning", "note"], message: str, place: Location
    ) -> Problem:
        start = min(self._line_starts[place.line - 1] + place.column - 1, len(self.text))
        token = re.compile(r"[\w.]+|\[[^\]\n]*\]|.|").match(self.text, start)
        return Problem(severity, message, start, token.end() if token else start)

    @cached_property
    def declarations(self) -> dict[str, Statement]:
        """The statement that declares each name, by `same_letters` of the name."""
        declaring = (it for it in reversed(self.statements) if it.keyword in DECLARING)
        return {same_letters(statement.title): statement for statement in declaring}

    def declarations_in(self, phase: int | None) -> dict[str, Statement]:
        """The same, with the names of that phase, or else those outside, before any others."""
        found = dict(self.declarations)
        for place in dict.fromkeys((None, phase)):
            own = (it for it in self.statements if it.keyword in DECLARING and it.phase == place)
            found |= {same_letters(statement.title): statement for statement in own}
        return found

    @cached_property
    def phases(self) -> dict[str, Statement]:
        """The `phase` lines, by `same_letters` of the name."""
        return {same_letters(it.title): it for it in self.statements if it.keyword == "phase"}

    def word_at(self, offset: int) -> Word | None:
        """The name that touches `offset`, outside comments."""
        start = self.source.plain.rfind("\n", 0, offset) + 1
        for found in _WORD.finditer(self.source.code_line(offset)):
            if found.start() <= offset - start <= found.end():
                return Word(found[0], start + found.start(), start + found.end())
        return None

    def statement_at(self, offset: int) -> Statement | None:
        """The statement that holds `offset`."""
        return next((it for it in self.statements if it.start <= offset <= it.end), None)

    def node_at(self, word: Word) -> Node | None:
        """The smallest part of a statement that holds `word`."""
        statement = self.statement_at(word.start)
        if statement is None:
            return None
        head = (
            statement.name,
            statement.unit,
            statement.size,
            statement.choices,
            statement.deviation,
            statement.condition,
            *chain(*statement.parameters),
        )
        roots = filter(None, (*head, *statement.operands, *statement.window))
        holding = [
            node
            for root in roots
            for node in root.walk()
            if node.start <= word.start and word.end <= node.end
        ]
        return min(holding, key=lambda node: node.end - node.start, default=None)

    def declaration_of(self, word: Word) -> Statement | None:
        """The statement that declares what `word` names there. A unit's `m` is not the mass."""
        node, statement = self.node_at(word), self.statement_at(word.start)
        name, phase = same_letters(word.text), statement.phase if statement else None
        is_header = statement and statement.keyword == "phase" and node is statement.name
        if is_header or (node and node.kind == "word" and statement and node in statement.walk()):
            return self.phases.get(name) if statement and statement.keyword != "option" else None
        if node and node.kind in ("unit", "word", "string", "local", "field"):
            return None
        if node and node.kind == "member":
            phase = self.phases[node.children[0].text].phase
        elif (
            statement
            and statement.keyword == "jump"
            and phase
            and word.start >= statement.operands[0].end
        ):
            phase -= 1
        declared = self.declarations_in(phase).get(name)
        if statement and any(it.start == word.start for it, _ in statement.parameters):
            return None
        if (
            statement
            and statement.keyword not in ("dynamics", "equation")
            and statement.start == word.start
        ):
            return None  # a keyword, though a name may be spelled the same
        return declared

    def definition_of(self, word: Word) -> tuple[int, int] | None:
        """The offsets of the name in its declaration, or where a loop or function binds it."""
        node, statement = self.node_at(word), self.statement_at(word.start)
        if node and statement and node.kind == "local":
            name, plain = re.escape(word.text), self.source.plain
            in_loop = re.compile(rf"\bfor\s+({name})\b").search(plain, word.start, statement.end)
            blocks = (it for it in reversed(self.statements) if it.start in statement.loops)
            block = next((it.name for it in blocks if it.title == word.text), None)
            if block and not in_loop:
                return block.start, block.end
            bound = in_loop or re.compile(rf"\b({name})\b").search(plain, statement.start)
            return bound.span(1) if bound else None
        declared = self.declaration_of(word)
        return (declared.name.start, declared.name.end) if declared and declared.name else None

    def comment_on(self, statement: Statement) -> str:
        """The comment at the end of the statement's line, or else the one just above it."""
        lines = self.text.split("\n")
        row = self.text.count("\n", 0, statement.start)
        above = lines[row - 1].strip() if row else ""
        comment = lines[row].partition("#")[2] or (above if above.startswith("#") else "")
        return comment.strip("# \t")
