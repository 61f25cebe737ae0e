"""A model's names, and where they are read.

Each phase has a namespace with its own names and those from outside. Two namespaces matter to an
expression. Its `home` is where it is written, and decides what `initial`, `final` and `integral`
refer to. The `view` is the phase whose names it reads: what stands outside is read in each in turn.
"""

from collections import ChainMap
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import sympy

from quscp_dsl.core.errors import ModelError, suggestion
from quscp_dsl.language.diagnostics.end_of_time import refuse_end_of_time
from quscp_dsl.language.expressions.evaluator import CONSTANT_VALUES, Evaluator
from quscp_dsl.language.model import Output, Variable
from quscp_dsl.language.primitives import PRIMITIVES
from quscp_dsl.language.syntax.nodes import Node, Statement
from quscp_dsl.language.syntax.text import Absent, Fault, SourceText, same_letters, shortened
from quscp_dsl.language.units.names import is_unit_name
from quscp_dsl.language.values.algebra import Algebra
from quscp_dsl.language.values.value import Value

# Functions that a model is more likely to have meant as an undeclared name of its own.
_LIKELY_NAMES = (
    "duration",
    "date",
    "position",
    "velocity",
    "gm",
    "dwell",
    "switches",
    "starts",
    "time_of_day",
)


@dataclass(eq=False)
class Namespace:
    """A phase, or what is outside the phases: all of a model that has none."""

    statements: list[Statement]  # that hold here, in first order
    declarations: dict[str, Statement]
    values: ChainMap[str, Value]  # its own, and then those that all phases share
    header: Statement | None = None  # the `phase` line
    absences: dict[str, ModelError] = field(default_factory=dict)  # why a name has no value here
    variables: dict[str, Variable] = field(default_factory=dict)
    outputs: dict[str, Output] = field(default_factory=dict)
    times: dict[str, sympy.Expr] = field(default_factory=dict)  # "initial" and "final"
    duration: Value | None = None
    written: list[Statement] = field(default_factory=list)  # before they were put in first order
    unknowns: dict[str, Value] = field(default_factory=dict)  # what its equations are solved for

    def __post_init__(self) -> None:
        self._normal_forms = {same_letters(name): name for name in reversed(self.declarations)}

    @property
    def index(self) -> int | None:
        return self.header.phase if self.header else None

    @property
    def title(self) -> str:
        return self.header.title if self.header else ""

    def all(self, *keywords: str) -> list[Statement]:
        return [statement for statement in self.statements if statement.keyword in keywords]

    def unknown_statements(self) -> dict[str, Statement]:
        """The dynamics of each implicit rate, and the declaration of each algebraic variable."""
        lines = (it for it in self.all("dynamics") if it.operands[0].kind == "unknown")
        rates = {line.operands[0].text: line for line in lines}
        return rates | {it.title: it for it in self.all("algebraic")}

    def guess_of(self, name: str) -> Statement | None:
        guesses = self.all("guess")
        return next((it for it in guesses if same_letters(it.title) == same_letters(name)), None)

    def resolve(self, name: str) -> str | None:
        """The declared name, which may be another form of the same letters (µ and μ)."""
        if name in self.declarations:
            return name
        return self._normal_forms.get(same_letters(name))

    def declaration(self, name: str) -> Statement | None:
        return self.declarations.get(self.resolve(name) or "")

    def callable(self, name: str) -> Statement | None:
        """The model's own function or table of this name, which hides a built-in one."""
        own = self.declaration(name)
        return own if own and own.parameters and own.keyword != "data" else None


class Names(Evaluator):
    """Looks names up in the `view`."""

    def __init__(
        self, source: SourceText, algebra: Algebra, outer: Namespace, phases: list[Namespace]
    ) -> None:
        super().__init__(source, algebra)
        self.outer, self.phases = outer, phases
        self.view = self.home = outer
        self.end: str | None = None  # "initial" or "final", while inside one
        self.data: dict[str, Any] = {}  # of `rows.DataSet`
        self.phase_named = {same_letters(phase.title): phase for phase in phases}
        self._objective_nodes = [entry.operands[0] for entry in outer.all("minimize")]

    @property
    def declarations(self) -> dict[str, Statement]:
        return self.view.declarations

    @property
    def values(self) -> ChainMap[str, Value]:
        return self.view.values

    def home_of(self, statement: Statement) -> Namespace:
        return self.outer if statement.phase is None else self.phases[statement.phase]

    def covered(self, names: Namespace) -> list[Namespace]:
        """The stretches of time over which something written there holds."""
        return self.phases if names is self.outer and self.phases else [names]

    @contextmanager
    def reading(
        self, view: Namespace, home: Namespace | None = None, end: str | None = None
    ) -> Iterator[None]:
        around = self.view, self.home, self.end
        self.view, self.home, self.end = view, home or self.home, end
        try:
            yield
        finally:
            self.view, self.home, self.end = around

    @contextmanager
    def standing(self, statement: Statement) -> Iterator[None]:
        """Read a statement: in its own phase, or if it has none, in the present view."""
        home = self.home_of(statement)
        try:
            with self.reading(self.view if home is self.outer else home, home):
                yield
        except ModelError as error:
            remark = f" (in the pass with {statement.passes})"
            if not statement.passes or remark in error.reason:
                raise
            raise type(error)(error.reason + remark, error.location) from None

    def resolve(self, name: str) -> str | None:
        return self.view.resolve(name)

    def declares(self, name: str) -> bool:
        return self.resolve(name) is not None

    def callable(self, name: str) -> Statement | None:
        return self.view.callable(name)

    def callables(self) -> list[str]:
        return [*filter(self.callable, self.declarations), *PRIMITIVES]

    def check_built_in(self, call: Node) -> None:
        if any(phase.callable(call.text) for phase in self.phases):
            self._refuse_absent(call.text)
        super().check_built_in(call)

    def lookup(self, name: str) -> Value:
        if (declared := self.resolve(name)) and declared in self.values:
            return self.values[declared]
        if declared in self.view.absences:
            raise self.view.absences[declared or ""]
        if declared and self.callable(name):
            raise Fault(f"'{shortened(name)}' is a function: expected {shortened(name)}(...)")
        if declared and declared in self.data:
            raise Fault(f"data is read in a loop: (row.COLUMN for row in {shortened(name)})")
        if declared and self.declarations[declared].keyword == "body":
            raise Fault(f"'{shortened(name)}' is a body: expected position({shortened(name)}, t)")
        self._refuse_absent(name)
        if name in CONSTANT_VALUES:
            return CONSTANT_VALUES[name]
        if name == "duration" and self.view.duration:
            return self.view.duration
        shown = shortened(name)
        if name == "duration" and self.phases:
            raise Absent("outside the phases, write duration(PHASE), or final(t) - initial(t)")
        if name == "end" and self.view.header:
            raise Fault("the time at which a phase ends is final(t) in it, or final(PHASE.t)")
        if name in PRIMITIVES and name not in _LIKELY_NAMES:
            raise Fault(f"'{name}' is a function: expected {name}(...)")
        if name == "e":
            raise Fault("unknown name 'e': write exp(x) for the exponential")
        if same_letters(name) in self.phase_named:
            raise Fault(f"'{shown}' is a phase: write duration({shown}) or final({shown}.NAME)")
        near = suggestion(shown, [*self.declarations, "pi", "inf"])
        hint = near or ": declare it, with 'param' or 'let'"
        if not near and is_unit_name(name):
            hint += f"; a unit goes in square brackets, [{shown}]"
        raise Fault(f"unknown name '{shown}'{hint}")

    def _refuse_absent(self, name: str) -> None:
        """Refuse a name that the view lacks and a phase has."""
        owners = [phase for phase in self.phases if phase.resolve(name)]
        if not owners:
            return
        shown, first = shortened(name), shortened(owners[0].title)
        if self.view is not self.outer:
            raise Absent(
                f"'{shown}' is not defined in phase '{shortened(self.view.title)}', though it is "
                f"in '{first}': define it there too, as in 'let {shown} = 0', or name the phase, "
                f"as in final({first}.{shown})"
            )
        raise Absent(
            f"'{shown}' has a value in each phase, and this needs one for the whole: use "
            f"initial(), final(), at() or integral(), or name the phase, as in "
            f"final({first}.{shown})"
        )

    def _unknown(self, node: Node) -> Value:
        return self.view.unknowns[node.text]

    def _name(self, node: Node) -> Value:
        is_known = any(names.resolve(node.text) for names in (self.view, *self.phases))
        is_known |= node.text in PRIMITIVES and (
            node.text not in _LIKELY_NAMES or bool(self.phases)
        )
        if not is_known and node.text not in CONSTANT_VALUES:
            refuse_end_of_time(self.source, self.declarations, node, node in self._objective_nodes)
        return self.lookup(node.text)
