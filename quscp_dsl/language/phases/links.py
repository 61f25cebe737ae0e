"""What becomes of the states from one phase to the next."""

from dataclasses import replace

from sympy import Expr

from quscp_dsl.core.errors import ModelError, suggestion
from quscp_dsl.language.expressions.matching import matched, shape_error
from quscp_dsl.language.expressions.names import Namespace
from quscp_dsl.language.expressions.reading import own_parts
from quscp_dsl.language.expressions.scope import Scope
from quscp_dsl.language.model import Constraint, Flyby, Jump, Relation, Variable
from quscp_dsl.language.phases.flyby import flyby
from quscp_dsl.language.syntax.nodes import Node, Statement
from quscp_dsl.language.syntax.text import shortened
from quscp_dsl.language.values.value import Value


class Link:
    """The `jumps` and `flybys` at the start of a phase, and the `constraints` that they add."""

    def __init__(self, scope: Scope, phase: Namespace) -> None:
        self.scope, self.phase = scope, phase
        self.jumps: list[Jump] = []
        self.flybys: list[Flyby] = []
        self.constraints: list[Constraint] = []
        statements = phase.all("jump")
        if not phase.index:
            if statements:
                reason = "nothing comes before the first phase, so it has no jump; use 'initial'"
                raise scope.source.error(reason, statements[0].start)
            return
        self.before = scope.phases[phase.index - 1]
        self._states, self._earlier = _states(phase), _states(self.before)
        for name in self._states:
            if name in self._earlier:
                self._check_alike(self._earlier[name], self._states[name])
        self._set: dict[Expr, tuple[Expr | None, Statement]] = {}  # by the state's symbol
        with scope.reading(phase, phase):
            for statement in statements:
                with scope.source.at(statement.start):
                    self._read(statement)
        for state in self._states.values():
            if not self._set.keys().isdisjoint(state.symbols):
                self._record(state)

    def _check_alike(self, first: Variable, second: Variable) -> None:
        def described(state: Variable) -> str:
            if len(first.symbols) != len(second.symbols):
                return f"a vector of {len(state.symbols)}" if state.is_vector else "a scalar"
            return f"[{state.unit.text}]" if state.unit.text else "dimensionless"

        same_size = len(first.symbols) == len(second.symbols)
        if not same_size or first.unit.si_text != second.unit.si_text:
            raise ModelError(
                f"{'unit' if same_size else 'shape'} mismatch across a link: "
                f"'{shortened(first.name)}' is {described(first)} in phase "
                f"'{shortened(self.before.title)}' (line {first.location.line}), but "
                f"{described(second)} in '{shortened(self.phase.title)}'; if it is another "
                "quantity, give it another name",
                max(first.location, second.location, key=lambda it: it.line),
            )

    def _read(self, statement: Statement) -> None:
        scope, subject = self.scope, statement.operands[0]
        self._check_states(subject)
        target = scope.evaluate(subject)
        values: list[Expr | None] = [None] * len(target)
        if statement.last_word:
            self._flyby(statement, target)
        elif statement.operands[1:]:
            values = list(self._values(target, subject, statement.operands[1]))
        for symbol, value in zip(target.expressions, values, strict=True):
            if symbol in self._set:
                line = scope.source.location(self._set[symbol][1].start).line
                reason = f"'{shortened(scope.owners[symbol])}' already jumps, on line {line}"
                raise scope.source.error(reason, subject.start)
            self._set[symbol] = value, statement

    def _check_states(self, node: Node) -> None:
        if node.kind in ("group", "index"):
            for child in node.children[: 1 if node.kind == "index" else None]:
                self._check_states(child)
            return
        shown, title = self.scope.quoted(node), shortened(self.phase.title)
        declared = self.phase.declaration(node.text) if node.kind == "name" else None
        if declared and declared.keyword == "state":
            return
        if declared:
            reason = f"only a state jumps, and {shown} is declared by '{declared.keyword}'"
            reason += "; a control never carries over" * (declared.keyword == "control")
        elif node.kind == "name":
            near = (
                suggestion(node.text, list(self._states))
                or f": it has {shortened(', '.join(self._states))}"
            )
            reason = f"unknown state {shown} in phase '{title}'{near}"
        else:
            reason = f"expected a state, as in 'jump m = m - 50 [kg]', not {shown}"
        raise self.scope.source.error(reason, node.start)

    def _values(self, target: Value, subject: Node, node: Node) -> list[Expr]:
        scope = self.scope
        with scope.reading(self.before, end="final"):
            value = scope.at_end("final", scope.evaluate(self._with_own_constants(node)), node)
        scope.require_finite(value, node)
        self._note_own_end(node)
        if len(value) > len(target):
            raise shape_error(scope, target, value, scope.quoted(subject), node)
        return [
            it.expression for _, it in matched(scope, target, value, scope.quoted(subject), node)
        ]

    def _note_own_end(self, node: Node) -> None:
        for call in own_parts(self.scope, node):
            names = [it for it in call.children if it.kind == "name" and it.text in self._earlier]
            if (call.kind, call.text) == ("call", "final") and names:
                name, here, before = map(
                    shortened, (names[0].text, self.phase.title, self.before.title)
                )
                self.scope.note(
                    f"reads final({name}) at the end of {here}, not of {before}; write {name} "
                    f"alone for that, or else final({here}.{name})",
                    call,
                )

    def _with_own_constants(self, node: Node) -> Node:
        """A name that the phase before lacks may be a constant of this one."""
        if node.kind == "name" and not self.before.resolve(node.text):
            value = self.phase.values.get(self.phase.resolve(node.text) or "")
            if value and not self.scope.varies(value.expressions):
                title = next(key for key, it in self.scope.phase_named.items() if it is self.phase)
                return replace(
                    node, kind="member", children=(replace(node, kind="word", text=title),)
                )
        return replace(node, children=tuple(map(self._with_own_constants, node.children)))

    def _flyby(self, statement: Statement, target: Value) -> None:
        whole = [it for it in self._states.values() if it.symbols == target.expressions]
        if not whole or whole[0].name not in self._earlier:
            reason = "a flyby turns one velocity, which is a state of this phase and the one before"
            raise self.scope.source.error(reason, statement.operands[0].start)
        record, constraints = flyby(self.scope, statement, self._earlier[whole[0].name], whole[0])
        self.flybys.append(record)
        self.constraints += constraints

    def _record(self, state: Variable) -> None:
        """Components that are not named carry over: by a constraint, if another is freed."""
        source, earlier = self.scope.source, self._earlier.get(state.name)
        carried = earlier.final if earlier else (None,) * len(state.symbols)
        pairs = zip(state.symbols, carried, strict=True)
        values = [self._set[symbol][0] if symbol in self._set else end for symbol, end in pairs]
        lines = {it.start: it for symbol, (_, it) in self._set.items() if symbol in state.symbols}
        text = "; ".join(source.excerpt(it.start, it.end) for it in lines.values())
        location = source.location(min(lines))
        known = [(end, it) for end, it in zip(state.initial, values, strict=True) if it is not None]
        is_whole = len(known) == len(values)
        self.jumps.append(Jump(state.name, tuple(values) if is_whole else None, text, location))
        if known and not is_whole:
            relations = tuple(Relation(end, "=", value, state.unit) for end, value in known)
            self.constraints.append(
                Constraint(None, relations, f"{text}: the rest of {state.name}", location)
            )


def _states(phase: Namespace) -> dict[str, Variable]:
    return {entry.title: phase.variables[entry.title] for entry in phase.all("state")}
