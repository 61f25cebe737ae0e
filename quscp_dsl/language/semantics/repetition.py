"""Write out `for` blocks, and give each indexed phase its name, such as `leg[2]`.

This comes before any name has a value, since it decides which phases there are. The params that it
needs are therefore evaluated apart, and count among those that decide the model's structure.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby

from quscp_dsl.language.definitions.declarations import Declarations
from quscp_dsl.language.definitions.namespaces import namespaces
from quscp_dsl.language.definitions.params import Params
from quscp_dsl.language.definitions.table_statements import TableReader
from quscp_dsl.language.expressions.model_scope import ModelScope
from quscp_dsl.language.limits import MAX_LOOP_PASSES, MAX_OPERATIONS
from quscp_dsl.language.primitives import SPAN_FUNCTIONS
from quscp_dsl.language.syntax.blocks import check_name
from quscp_dsl.language.syntax.nodes import DECLARING, Node, Statement
from quscp_dsl.language.syntax.text import SourceText, same_letters, shortened
from quscp_dsl.language.values.algebra import Algebra

Numbers = Mapping[str, int]  # of the loops' names, in one pass
_CONSTANT = ("param", "let", "table", "data")


class Repetition:
    """The model's `statements` without loops, and the names of the `params` that decided them."""

    def __init__(
        self,
        source: SourceText,
        written: list[Statement],
        files: Mapping[str, str],
        settings: Mapping[str, Sequence[float]],
    ) -> None:
        self._source, self._files, self._settings = source, files, settings
        self._declared = {same_letters(it.title): it for it in written if it.keyword in DECLARING}
        self._loops = {it.start: it for it in written if it.keyword == "for"}
        self._written_headers = [it for it in written if it.keyword == "phase"]
        self._scopes: dict[frozenset[str], ModelScope] = {}
        self._headers: dict[str, Statement] = {}
        self._passes = self._nodes = 0
        self.statements = written
        if self._loops or any(it.size for it in self._written_headers):
            copies = list(self._repeated(written, {}, 0))
            self._numbers = {title: number for number, title in enumerate(self._headers)}
            self.statements = [self._statement(*copy) for copy in copies]
        self.params = {name for scope in self._scopes.values() for name in scope.structural_names}

    def _repeated(
        self, statements: list[Statement], numbers: Numbers, depth: int
    ) -> Iterator[tuple[Statement, Numbers, str]]:
        """Each statement once for each pass, with the title of the latest phase."""
        for loops, group in groupby(statements, key=lambda it: it.loops[depth : depth + 1]):
            if loops:
                body, loop = list(group), self._loops[loops[0]]
                for number in self._range(loop.operands, numbers):
                    inner = {**numbers, same_letters(loop.title): number}
                    yield from self._repeated(body, inner, depth + 1)
                continue
            for statement in (it for it in group if it.keyword != "for"):
                if statement.keyword == "phase" and statement.name:
                    title = self._title(statement.title, statement.size, numbers)
                    statement = replace(
                        statement, name=replace(statement.name, text=title), size=None
                    )
                    check_name(self._source, statement, self._headers)
                self._spend(statement.start)
                yield statement, numbers, next(reversed(self._headers), "")

    def _range(self, ends: Sequence[Node], numbers: Numbers) -> range:
        first, last = (self._whole(end, numbers, "an end of a loop") for end in ends)
        if last < first and all(
            it.kind not in ("name", "local") for end in ends for it in end.walk()
        ):
            reason = f"a loop counts upwards, so {first} .. {last} never runs"
            raise self._source.error(reason, ends[0].start)
        self._passes += max(last - first + 1, 0)
        if self._passes > MAX_LOOP_PASSES:
            reason = f"the 'for' blocks of a model are limited to {MAX_LOOP_PASSES:,} passes"
            raise self._source.error(reason, ends[0].start)
        return range(first, last + 1)

    def _title(self, name: str, index: Node | None, numbers: Numbers) -> str:
        if index is None or not index.children:
            return name
        if len(index.children) > 1 or index.children[0].kind == "slice":
            raise self._source.error("a phase has one index, such as leg[i]", index.start)
        return f"{name}[{self._whole(index.children[0], numbers, 'the index of a phase')}]"

    def _statement(self, statement: Statement, numbers: Numbers, latest: str) -> Statement:
        name, phase = statement.name, None
        if statement.phase is not None:
            header = self._written_headers[statement.phase]
            phase = self._numbers[latest if header.size else same_letters(header.title)]
        if statement.keyword == "guess" and statement.size and name:  # guess leg[2].x = ...
            owner, _, own = name.text.partition(".")
            title = self._title(same_letters(owner), statement.size, numbers)
            if title not in self._numbers:
                raise self._source.error(f"there is no phase {shortened(title)}", name.start)
            name, phase = replace(name, text=own), self._numbers[title]
            statement = replace(statement, size=None)
        if statement.senses and name and numbers:  # a label
            name = replace(name, text=f"{name.text}[{', '.join(map(str, numbers.values()))}]")
        hidden = {same_letters(it.text) for it, _ in statement.parameters}
        visible = {key: number for key, number in numbers.items() if key not in hidden}
        return replace(
            statement,
            name=name,
            phase=phase,
            passes=", ".join(f"{shortened(key)} = {number}" for key, number in numbers.items()),
            operands=tuple(self._node(it, visible) for it in statement.operands),
            window=tuple(self._node(it, visible) for it in statement.window),
            condition=statement.condition and self._node(statement.condition, visible),
            size=statement.size and self._node(statement.size, visible),
            choices=statement.choices and self._node(statement.choices, visible),
        )

    def _spend(self, start: int) -> None:
        self._nodes += 1
        if self._nodes > MAX_OPERATIONS:
            reason = f"a model is limited to {MAX_OPERATIONS:,} scalar operations"
            raise self._source.error(reason, start)

    def _node(self, node: Node, numbers: Numbers) -> Node:
        """The expression in one pass."""
        self._spend(node.start)
        if node.kind == "local" and node.text in numbers:
            return replace(node, kind="pass", text=str(numbers[node.text]))
        if node.kind == "generator":
            return self._generator(node, numbers)
        if node.children and _is_indexed_phase(word := node.children[0]):
            title = self._title(word.text, word, numbers)
            if title not in self._numbers:  # no fault yet: it may be in a branch that is not taken
                return replace(node, kind="absent", text=title, children=())
            node = replace(
                node, children=(replace(word, text=title, children=()), *node.children[1:])
            )
        return replace(node, children=tuple(self._node(it, numbers) for it in node.children))

    def _generator(self, node: Node, numbers: Numbers) -> Node:
        """A loop in an expression is written out too, if its name picks a phase."""
        body, loop, *later = node.children
        indices = (part for it in node.walk() if _is_indexed_phase(it) for part in it.walk())
        names = {it.text for it in node.children[1:]}
        if any(it.kind == "local" and it.text in names for it in indices):
            if len(loop.children) != 2:
                raise self._source.error("a loop over phases runs over 'FIRST .. LAST'", loop.start)
            rest = replace(node, children=(body, *later)) if later else body
            own = self._range(loop.children, numbers)
            passes = (self._node(rest, {**numbers, loop.text: number}) for number in own)
            return replace(node, kind="group", children=tuple(passes))
        loops = []
        for loop in node.children[1:]:
            loops.append(self._node(loop, numbers))
            numbers = {key: number for key, number in numbers.items() if key != loop.text}
        return replace(node, children=(self._node(body, numbers), *loops))

    def _whole(self, node: Node, numbers: Numbers, what: str) -> int:
        needed: dict[str, Statement] = {}
        pending = list(node.walk())
        bound = {*numbers, *(part.text for part in pending if part.kind == "loop")}
        is_foreign = any(part.kind == "local" and part.text not in bound for part in pending)
        while pending:
            part = pending.pop()
            name = same_letters(part.text)
            own = self._declared.get(name) if part.kind in ("name", "call") else None
            if own and name not in needed:
                needed[name] = replace(own, phase=None, deviation=None)
                pending += needed[name].walk()
                is_foreign |= own.keyword not in _CONSTANT or (
                    own.keyword == "let" and own.phase is not None
                )
            is_foreign |= part.kind == "member" or name.endswith("'")
            is_foreign |= part.kind == "call" and name in SPAN_FUNCTIONS and not own
        if is_foreign:
            raise self._source.error(f"{what} may use only params and loop names", node.start)
        if (key := frozenset(needed)) not in self._scopes:
            scope = ModelScope(
                self._source, Algebra(), *namespaces(self._source, [*needed.values()])
            )
            params = Params(scope, set(), self._settings)
            Declarations(scope, "", params, TableReader(scope, self._files))
            self._scopes[key] = scope
        return self._scopes[key].whole(self._node(node, numbers), what)


def _is_indexed_phase(node: Node) -> bool:
    return node.kind == "word" and bool(node.children)
