"""The checked model. Every expression is a scalar SymPy expression in SI units.

Symbols have generated names (`x0`, `u1`), never the user's. `let` names and outputs are
substituted away. A scalar is a tuple of one expression with `is_vector` false.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import sympy

from quscp_dsl.core.dates import date_text
from quscp_dsl.core.errors import Location
from quscp_dsl.core.unit import NO_UNIT, Unit
from quscp_dsl.language.operations import AtLeast as AtLeast
from quscp_dsl.language.operations import ByPhase as ByPhase
from quscp_dsl.language.operations import Compare as Compare
from quscp_dsl.language.operations import Floor as Floor
from quscp_dsl.language.operations import Largest as Largest
from quscp_dsl.language.operations import Lookup as Lookup
from quscp_dsl.language.operations import Norm as Norm
from quscp_dsl.language.operations import Select as Select
from quscp_dsl.language.syntax.nodes import Statement
from quscp_dsl.language.tables.table import Data, Table

Exprs = tuple[sympy.Expr, ...]
Symbols = tuple[sympy.Symbol, ...]


@dataclass(frozen=True)
class Param:
    name: str
    symbols: Symbols
    is_vector: bool
    unit: Unit
    value: Exprs  # in earlier params
    location: Location
    columns: int = 0  # of a matrix, whose entries go row by row
    deviation: Exprs = ()  # the standard deviation of each component, in any params


@dataclass(frozen=True)
class ParamCheck:
    """An expression in params that must be positive, and the error if `--set` makes it not so."""

    test: sympy.Expr
    reason: str
    location: Location


@dataclass(frozen=True)
class Body:
    """A body that the model declares, by an orbit or by a SPICE kernel."""

    name: str
    key: str  # in `Model.bodies`, where it differs from every name in DE421
    state: Exprs  # position and velocity, in params, frees and `lookups.DATE_SYMBOL`
    location: Location
    path: str = ""  # of its kernel
    span: tuple[float, float] = (-math.inf, math.inf)  # the dates that it has, in SI

    def outside(self, seconds: float) -> str:
        """Why the body has no state at this date; nothing if it has one."""
        if not (seconds < self.span[0] or seconds > self.span[1]):
            return ""
        first, last, date = (date_text(it, "auto") for it in (*self.span, seconds))
        return f"{date} is outside {self.path}, which covers {first} to {last}"


@dataclass(frozen=True)
class Variable:
    """A state, control or free variable."""

    name: str
    symbols: Symbols
    is_vector: bool
    unit: Unit
    lower: Exprs  # in params; -oo for none
    upper: Exprs
    location: Location
    guess: Exprs | None = None  # in time, params and frees
    initial: Symbols = ()  # its values at the two ends; empty for a free variable
    final: Symbols = ()
    held: bool = False  # a control that is constant on each segment
    slopes: Symbols = ()  # a control's derivative by time, if the model uses it
    choices: Exprs = ()  # the values that each component may take, in params; its range spans them
    phases: tuple[int, ...] = ()  # once phases are joined: those that have it
    before: Exprs = ()  # of a held control, in params: whence its first slope is measured


@dataclass(frozen=True)
class Time:
    name: str
    symbol: sympy.Symbol
    unit: Unit
    start: sympy.Expr  # in params and frees
    end: sympy.Expr
    location: Location


@dataclass(frozen=True)
class Dynamics:
    """The rates of one state, with respect to time in SI units."""

    rates: Exprs
    text: str
    location: Location


@dataclass(frozen=True)
class Integral:
    """`symbol` stands for the integral of `integrand` over the whole span, or over one phase.

    Over the whole span of a model with phases, the integrand is a `ByPhase`. So is the expression
    of a `Sample` or of a series `Output`.
    """

    symbol: sympy.Symbol
    integrand: sympy.Expr
    text: str
    location: Location
    phase: int | None = None


@dataclass(frozen=True)
class Sample:
    """`symbol` stands for the sum, over `rows`, of `expression` at `time`.

    Each row gives the values of `columns`. A lone `at(TIME, EXPR)` has no columns and one empty
    row; a sum over `data` is one sample, however many rows it has.
    """

    symbol: sympy.Symbol
    expression: sympy.Expr  # in variables, slopes, params and columns; it has no corners
    time: sympy.Expr  # in params, frees and columns
    columns: Symbols
    rows: tuple[tuple[float, ...], ...]
    text: str
    location: Location
    column_names: tuple[str, ...] = ()
    phase: int | None = None  # in which it was written


@dataclass(frozen=True)
class Relation:
    """One scalar comparison. `a >= b` is stored as `b <= a`, with `flipped` set."""

    left: sympy.Expr
    sense: Literal["=", "<="]
    right: sympy.Expr
    unit: Unit  # in which to report a violation
    flipped: bool = False
    cases: tuple["Case", ...] = ()  # if it restates `or` or `when`: the comparisons as written

    @property
    def as_written(self) -> tuple["Case", ...]:
        """Its `cases`, or else itself as one that always applies."""
        return self.cases or (Case(sympy.S.One, self),)


@dataclass(frozen=True)
class Case:
    """A comparison that must hold only where `test` is positive."""

    test: sympy.Expr
    relation: Relation
    alternative: int = 0  # its place among those of an `or`


@dataclass(frozen=True)
class Constraint:
    """One `initial`, `final` or `require` statement: a relation for each component and link.

    A relation holds at every node if it uses time, a state or a control, and otherwise once.
    `initial` and `final` statements are already written in the end symbols.
    """

    label: str | None
    relations: tuple[Relation, ...]
    text: str
    location: Location
    window: tuple[sympy.Expr, sympy.Expr] | None = None  # `during`: in params and frees
    phase: int | None = None  # in which alone its relations that vary in time hold
    is_from_condition: bool = False  # the window restates a `when`, so it may miss the span

    @property
    def cases(self) -> list[Case]:
        """The comparisons as the model has them, before any `or` or `when` was restated."""
        return list(dict.fromkeys(case for it in self.relations for case in it.as_written))


@dataclass(frozen=True)
class Objective:
    expression: sympy.Expr  # as written, in end symbols, integrals, frees and params
    maximize: bool
    unit: Unit  # SI
    text: str
    location: Location
    written_unit: Unit = NO_UNIT  # that of the expression as written


@dataclass(frozen=True)
class Output:
    name: str
    expressions: Exprs
    is_vector: bool
    varies: bool  # a series rather than one value
    unit: Unit
    location: Location
    is_algebraic: bool = False  # it was declared as an algebraic variable


@dataclass(frozen=True)
class EquationBlock(Output):
    """Equations that are solved together, as a series by which a solution of them is checked.

    Its name is the text of its first equation. Its expressions are the `size` unknowns, then the
    entries at `places` of the Jacobian by those. A nonlinear block goes on with the parts of its
    equations that hold no unknown, which number `arguments`, and then with its residuals.
    """

    unknowns: str = ""  # their names, for a message
    size: int = 0
    places: tuple[tuple[int, int], ...] = ()
    arguments: int | None = None
    phases: tuple[int, ...] = ()  # that have it

    @classmethod
    def of(cls, text: str, expressions: Exprs, location: Location, **more: Any) -> "EquationBlock":
        return cls(text, expressions, True, True, NO_UNIT, location, **more)


@dataclass(frozen=True)
class Jump:
    """A state that does not carry over into a phase."""

    state: str
    values: Exprs | None  # in end symbols, frees and params; None leaves it to the solver
    text: str
    location: Location


@dataclass(frozen=True)
class Flyby:
    """What is reported of a flyby, in end symbols, frees and params.

    The velocity's `Jump` and the two constraints that make it a flyby are listed with the others.
    """

    body: str
    speed: sympy.Expr  # relative to the body, on arrival
    turn: sympy.Expr
    periapsis: sympy.Expr
    impulse: sympy.Expr = sympy.nan  # that a powered one needs
    burn: sympy.Expr = sympy.nan  # its free variable, which is at least that

    @property
    def is_powered(self) -> bool:
        return self.burn is not sympy.nan

    @property
    def measures(self) -> Exprs:
        return self.speed, self.turn, self.periapsis, self.impulse, self.burn


@dataclass(frozen=True)
class Phase:
    """A stretch of time with its own variables and dynamics, those from outside included.

    No two phases share a variable's `initial` or `final` symbols. States of one name in
    successive phases are continuous unless they are among the later one's `jumps`.
    """

    name: str
    start: sympy.Expr  # in params and frees, among them the phases' own
    end: sympy.Expr
    states: tuple[Variable, ...]
    controls: tuple[Variable, ...]
    dynamics: tuple[Dynamics, ...]  # in the order of `states`
    location: Location
    free: Variable | None = None  # its duration or its end, if the solver chooses that
    jumps: tuple[Jump, ...] = ()
    flybys: tuple[Flyby, ...] = ()  # at its start
    segments: int | None = None


@dataclass(frozen=True)
class Dwell:
    """A least or most time for each run of a discrete control, or for the runs of one value."""

    control: sympy.Symbol
    value: sympy.Expr | None  # in params
    time: sympy.Expr  # likewise
    is_least: bool
    text: str
    location: Location
    label: str | None = None
    phase: int | None = None


@dataclass(frozen=True)
class Switches:
    """`symbol` stands for how often a discrete control changes, or how often to one `value`."""

    symbol: sympy.Symbol
    control: sympy.Symbol
    text: str
    location: Location
    phase: int | None = None
    with_start: bool = False  # a change from the phase before counts too
    value: sympy.Expr | None = None  # of `starts`: one of the control's `choices`


@dataclass(frozen=True, repr=False)
class Model:
    """An optimal control problem, read from `.ocp` text and checked. It never changes.

    Make one with `load` or `parse`, and pass it to `solve`.

    Attributes:
        name: From the `problem` statement, or else the file's stem.
        text: The source.
        file: The file's name, as messages give it.
        params: The constants that can be set. Like each of the next three, they have a `name`,
            a `unit` and a `location`.
        frees: The constants that the solver chooses.
        states: The variables that follow dynamics.
        controls: The variables that the solver steers.
        options: The model's own defaults for options, by name.
    """

    name: str
    text: str
    file: str
    params: tuple[Param, ...]  # each after those that it uses
    frees: tuple[Variable, ...]  # likewise, by their guesses
    time: Time
    states: tuple[Variable, ...]
    controls: tuple[Variable, ...]
    dynamics: tuple[Dynamics, ...]  # in the order of `states`
    integrals: tuple[Integral, ...]  # each after those that it uses
    constraints: tuple[Constraint, ...]
    objective: Objective | None
    outputs: tuple[Output, ...]
    options: Mapping[str, Any]
    # Params in the exponent of a quantity with a dimension. They have no symbols and cannot be
    # set, because another value would change the units.
    fixed_params: tuple[Param, ...] = ()
    samples: tuple[Sample, ...] = ()
    tables: tuple[Table, ...] = ()
    data: tuple[Data, ...] = ()
    files: Mapping[str, str] = field(default_factory=dict)  # the text of each CSV file, by path
    # Params that decide a size, an index or the like: another value means reading the text again.
    structural_params: tuple[str, ...] = ()
    misreadings: tuple[tuple[str, Location], ...] = ()  # what may not mean what it seems to
    sized_params: tuple[str, ...] = ()  # whose declared size uses a param
    settings: Mapping[str, Sequence[float]] = field(default_factory=dict)  # it was read with; SI
    # With phases, `states` and `controls` hold the first of each name and `dynamics` is empty.
    # A constraint along the path is listed for each phase in which it holds.
    phases: tuple[Phase, ...] = ()
    dwells: tuple[Dwell, ...] = ()
    switches: tuple[Switches, ...] = ()
    has_dates: bool = False  # its times are counted from J2000
    bodies: tuple[str, ...] = ()  # those that it names
    own_bodies: tuple[Body, ...] = ()
    param_checks: tuple[ParamCheck, ...] = ()
    algebraics: tuple[Variable, ...] = ()  # for listing; their values are among the outputs
    equations: tuple[EquationBlock, ...] = ()  # those whose Jacobian is not a matrix of numbers
    statements: tuple[Statement, ...] = ()  # as they were read, with `for` blocks written out

    def __repr__(self) -> str:
        return f"<Model {self.name}>"
