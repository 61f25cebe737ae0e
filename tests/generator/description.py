"""A model as data, which families build, rewritings change and `writing` turns into text.

Expressions are text in the `.ocp` language. They hold no number that has a dimension: each such
number is a named `Constant`, so that it can be written in any unit and at any magnitude. Time is
`t`, which starts at the constant `start`. An expression compares `t` only with instants.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal

from generator.dimensions import INSTANT, Dimension
from generator.draws import Draw, significant
from generator.sheets import Layout

# The engine promises 0.1% for the objective and for each limit, and their errors add up.
RELATIVE_TOLERANCE = 5e-3


@dataclass
class Constant:
    value: float
    dimension: Dimension
    form: Literal["number", "param", "let"] = "number"


@dataclass
class Variable:
    kind: Literal["state", "control", "algebraic", "free"]
    dimension: Dimension
    low: str | None = None
    high: str | None = None
    held: bool = False
    choices: Sequence[str] = ()


@dataclass
class Constraint:
    keyword: Literal["initial", "final", "require"]
    relation: str
    is_path: bool = False  # whether it holds at every time
    during: tuple[str, str] | None = None


@dataclass
class Column:
    name: str
    dimension: Dimension
    values: list[float]


@dataclass
class Table:
    argument: Column
    result: Column
    interpolation: str
    in_file: bool = False

    @property
    def has_steps(self) -> bool:
        return len(set(self.argument.values)) < len(self.argument.values)

    def covers(self, knot: float) -> bool:
        return self.argument.values[0] <= knot <= self.argument.values[-1]


@dataclass
class Block:
    """The statements of a phase, or those that stand outside all phases."""

    variables: dict[str, Variable] = field(default_factory=dict)
    rates: dict[str, str] = field(default_factory=dict)
    constraints: list[Constraint] = field(default_factory=list)
    lines: list[str] = field(default_factory=list)  # any other statement, such as `let` or `jump`
    segments: int | None = None

    def state(
        self,
        name: str,
        dimension: Dimension,
        rate: str | None = None,
        low: str | None = None,
        high: str | None = None,
        *,
        initial: str | None = None,
        final: str | None = None,
    ) -> None:
        self.variables[name] = Variable("state", dimension, low, high)
        if rate is not None:
            self.rates[name] = rate
        if initial is not None:
            self.initial(f"{name} = {initial}")
        if final is not None:
            self.final(f"{name} = {final}")

    def control(
        self, name: str, dimension: Dimension, low: str | None = None, high: str | None = None
    ) -> Variable:
        self.variables[name] = Variable("control", dimension, low, high)
        return self.variables[name]

    def free(
        self, name: str, dimension: Dimension, low: str | None = None, high: str | None = None
    ) -> Variable:
        self.variables[name] = Variable("free", dimension, low, high)
        return self.variables[name]

    def initial(self, relation: str) -> None:
        self.constraints.append(Constraint("initial", relation))

    def final(self, relation: str) -> None:
        self.constraints.append(Constraint("final", relation))

    def always(self, relation: str, during: tuple[str, str] | None = None) -> None:
        self.constraints.append(Constraint("require", relation, is_path=True, during=during))

    def once(self, relation: str) -> None:
        self.constraints.append(Constraint("require", relation))


@dataclass
class Phase(Block):
    name: str = ""
    timing: str = ""  # such as `for 0 .. longest` or `until noon`
    copies: int = 1  # more than one are written as a `for` block


@dataclass
class Answer:
    """The best value of the output `J`, or `None` if the model is impossible.

    `other_optima` lists the values of `J` at other true local optima. It is called only when a
    solve misses the best value, so it may be slow.
    """

    value: float | None
    tolerance: float = 0.0
    other_optima: Callable[[], Sequence[float]] = tuple


@dataclass
class Style:
    """How numbers and lines are written. None of this changes the problem."""

    magnitudes: tuple[float, float, float] = (1.0, 1.0, 1.0)  # multiply lengths, masses, times
    origin: float = 0.0  # is added to instants, after the magnitudes
    units: Draw | None = None  # chooses each name's unit
    has_dates: bool = False
    order: Draw | None = None  # shuffles the statements
    layout: Layout = field(default_factory=Layout)


@dataclass
class Model(Block):
    """`span` is the length of time. Where the solver chooses that, it is the optimal length."""

    span: float = 1.0
    end: str | None = None
    constants: dict[str, Constant] = field(default_factory=dict)
    tables: dict[str, Table] = field(default_factory=dict)
    data: dict[str, list[Column]] = field(default_factory=dict)
    phases: list[Phase] = field(default_factory=list)
    quantity: str = ""  # the expression of the output `J`
    dimension: Dimension = field(default_factory=Dimension)  # of `J`
    sense: Literal["minimize", "maximize"] = "minimize"
    objective: str = "J"
    answer: Answer = field(default_factory=lambda: Answer(None))
    style: Style = field(default_factory=Style)

    def __post_init__(self) -> None:
        self.constant("start", 0.0, INSTANT)

    @classmethod
    def lasting(cls, span: float) -> "Model":
        """A model whose time runs from the constant `start` to the constant `stop`."""
        model = cls(span=span, end="stop")
        model.constant("stop", span, INSTANT)
        return model

    @property
    def has_fixed_span(self) -> bool:
        return self.end == "stop"

    @property
    def blocks(self) -> list[Block]:
        return [self, *self.phases]

    def constant(self, name: str, value: float, dimension: Dimension) -> str:
        assert name not in self.constants, name
        self.constants[name] = Constant(float(value), dimension)
        return name

    def given(self, dimension: Dimension, **values: float) -> None:
        """Several constants of one dimension."""
        for name, value in values.items():
            self.constant(name, value, dimension)

    def table(
        self,
        name: str,
        knots: tuple[Dimension, Sequence[float]],
        values: tuple[Dimension, Sequence[float]],
        interpolation: str,
    ) -> None:
        argument = Column("when" if knots[0].is_instant else "where", knots[0], list(knots[1]))
        self.tables[name] = Table(argument, Column(name, values[0], list(values[1])), interpolation)

    def phase(self, name: str, timing: str = "") -> Phase:
        self.phases.append(Phase(name=name, timing=timing))
        return self.phases[-1]

    def minimize(self, quantity: str, dimension: Dimension) -> None:
        self.sense, self.quantity, self.dimension = "minimize", quantity, dimension

    def maximize(self, quantity: str, dimension: Dimension) -> None:
        self.sense, self.quantity, self.dimension = "maximize", quantity, dimension

    def expect(
        self,
        value: float,
        *,
        floor: float = 0.0,
        other_optima: Callable[[], Sequence[float]] = tuple,
    ) -> "Model":
        """Set the answer. `floor` is added to the tolerance, for a value that may be near zero."""
        self.answer = Answer(float(value), RELATIVE_TOLERANCE * abs(value) + floor, other_optima)
        return self

    def variables_of(self, kind: str) -> Iterator[tuple[Block, str, Variable]]:
        for block in self.blocks:
            for name, variable in list(block.variables.items()):
                if variable.kind == kind:
                    yield block, name, variable

    def rate_constants(self) -> list[str]:
        """The constants of the dynamics that could as well vary in time.

        That leaves out instants, and whatever shares a rate with a condition or a `mod`.
        """
        rates = [rate for block in self.blocks for rate in block.rates.values()]
        barred = {name for it in rates if "if(" in it or "mod(" in it for name in names_in(it)}
        names = {name for rate in rates for name in names_in(rate)} & self.constants.keys() - barred
        return sorted(name for name in names if not self.constants[name].dimension.is_instant)

    def replace_in_rates(self, name: str, text: str) -> None:
        for block in self.blocks:
            for state, rate in block.rates.items():
                block.rates[state] = substitute(rate, {name: text}.get)

    def landmarks(self) -> list[float]:
        """The instants inside the span at which the model has a knot, a sample or an event."""
        columns = [table.argument for table in self.tables.values()]
        columns += [column for sheet in self.data.values() for column in sheet]
        times = {time for it in columns if it.dimension.is_instant for time in it.values}
        times |= {it.value for it in self.constants.values() if it.dimension.is_instant}
        return sorted(time for time in times if 0 < time < self.span)

    def inner_instant(self, draw: Draw, name: str) -> float:
        """A time inside the span: often a landmark, and on a fixed grid always a node."""
        if self.segments:
            return self.span * draw.integer(name, 1, self.segments - 1) / self.segments
        if (landmarks := self.landmarks()) and draw.chance(f"{name}_on_landmark"):
            return draw.choice(name, landmarks)
        return significant(self.span * draw.uniform(name, 0.05, 0.95), 3)


_NAME = re.compile(r"(?<![\w.])[A-Za-z_]\w*")


def names_in(expression: str) -> list[str]:
    return _NAME.findall(expression)


def substitute(expression: str, replacement: Callable[[str], str | None]) -> str:
    """`expression`, with each name replaced for which `replacement` gives text."""
    return _NAME.sub(lambda match: replacement(match[0]) or match[0], expression)
