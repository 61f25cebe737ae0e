"""A model after compilation: plain data and generated source, usable without SymPy or Pint."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from quscp_dsl.compiler.discrete.compiled import Discrete
from quscp_dsl.compiler.events.compiled import Events
from quscp_dsl.compiler.phases.compiled import Phases
from quscp_dsl.core.arrays import Array
from quscp_dsl.core.errors import Location
from quscp_dsl.core.holds import Hold
from quscp_dsl.core.mission import Mission
from quscp_dsl.core.unit import Unit
from quscp_dsl.kernels.function import Kernel
from quscp_dsl.language.tables.table import Table


@dataclass(frozen=True)
class Quantity:
    """A named scalar or vector: where its components start among those of its kind."""

    name: str
    start: int
    size: int
    is_vector: bool
    unit: Unit
    location: Location
    columns: int = 0  # of a param that is a matrix
    phases: tuple[int, ...] = ()  # those that have it, in a model with phases

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + self.size)

    @property
    def component_names(self) -> list[str]:
        return [f"{self.name}[{i}]" for i in range(self.size)] if self.is_vector else [self.name]


@dataclass(frozen=True)
class Statement:
    """A line of the model, for messages."""

    text: str
    location: Location
    label: str | None = None


@dataclass(frozen=True)
class Block:
    """Rows that lie in one cone, and the relation that they came from."""

    cone: Literal["zero", "positive", "norm"]
    size: int
    statement: Statement
    unit: Unit
    relation: tuple[int, int] | None = None  # (constraint, relation); None for a helper's rows
    sign: float = 1.0  # how raising the relation's right side, as written, moves the first row
    variable: int | None = None  # the input, if the row only compares it with a constant
    is_nonsmooth: bool = False  # holds only where the relaxed solution was at the corner
    window: int | None = None  # the `during` in which alone it holds
    phases: tuple[int, ...] = ()  # in which alone it holds, if not in all


@dataclass(frozen=True)
class Program:
    """A smooth problem with cones.

    A node holds states, running integrals and controls. The user's controls and frees come first,
    followed by helpers that compilation added. The last controls are the slopes, and the last
    frees are the `time_sums`. The running integrals are the user's, then the sums of samples, then
    the slopes' integrals.

    Functions of the ends take (first node, last node, frees, values at boundaries). Functions of a
    node take (node, frees), where in a model with phases the frees are only those that
    `phase_frees` lists for the node's phase.
    """

    states: int
    integrals: int
    controls: int
    frees: int
    rates: Kernel  # of states and integrals, per unit of the grid's coordinate
    path: Kernel
    path_blocks: tuple[Block, ...]
    ends: Kernel  # the cost to minimise, then the rows of `end_blocks`
    end_blocks: tuple[Block, ...]
    helper_controls: Kernel  # the value that each helper stands for
    helper_frees: Kernel
    holds: tuple[Hold, ...]  # of each control
    angle_controls: tuple[int, ...]  # controls that matter only modulo 2π
    angle_states: tuple[int, ...]  # states that are a whole term inside a sine or cosine
    sample_terms: tuple[Kernel, ...]  # of a node and a row's cells, for each sum in the problem
    sloped: tuple[int, ...]  # controls whose slopes are used
    jumps: Kernel | None  # what each state gains at the end of a phase
    control_phases: tuple[tuple[int, ...], ...]  # outside which each is pinned; empty for none
    phase_frees: tuple[tuple[int, ...], ...] | None  # None in a model without phases
    time_sums: Kernel  # from the user's frees: the sums of durations that have helpers
    durations: Kernel  # from the frees: that of each phase
    anchor_time: Kernel | None  # as the events' own, but from the frees of a node
    # For each of `sloped`, its value before the start; NaN if its first slope is to be zero.
    before: Kernel | None = None

    @property
    def has_held_slopes(self) -> bool:
        """If so, the last signal of `path` is the length of the segment after the node."""
        return any(self.holds[control] is Hold.ZERO_ORDER for control in self.sloped)

    @property
    def flowing(self) -> int:
        return self.states + self.integrals

    @property
    def sums(self) -> slice:
        """Where the sums of samples are in a node."""
        end = self.flowing - len(self.sloped)
        return slice(end - len(self.sample_terms), end)

    @property
    def width(self) -> int:
        return self.flowing + self.controls


@dataclass(frozen=True)
class DomainCheck:
    """A part of an expression that may be undefined, for explaining a NaN."""

    text: str
    statement: Statement
    is_divisor: bool = False  # a pole lies where it is zero


@dataclass(frozen=True)
class PathLimit:
    """One scalar comparison that must hold at all times, not only at the nodes."""

    statement: Statement
    unit: Unit
    relation: tuple[int, int] | None = None  # (constraint, relation), as in `Block`
    bound: tuple[int, int] | None = None  # of a range: the state, and -1 (lower) or 1 (upper)
    window: int | None = None
    is_equality: bool = False
    is_against_zero: bool = False  # one side was written as 0
    phase: int | None = None


@dataclass(frozen=True)
class TableLookups:
    """Lookups in one table.

    Attributes:
        kernel: For each lookup, a number that is positive where it is made, then its arguments. It
            takes the same inputs as a model's `series`, and then `cells`.
        when: "always", "initial", "final", "once" (with no time), or "samples".
        times: Of samples: their time, from the same inputs.
        cells: Of samples: (columns, rows) of their data.
    """

    table: Table
    kernel: Kernel
    when: str
    times: Kernel | None = None
    cells: Array | None = None


@dataclass(frozen=True)
class Equations:
    """Equations that are solved together, of which `statement` is the first.

    Attributes:
        unknowns: Their names, for a message.
        kernel: The `size` unknowns; the entries at `places` of the Jacobian by those; and unless
            the block is linear, its arguments. It takes the same inputs as a model's `series`.
        phases: Those in which the block holds.
    """

    statement: Statement
    unknowns: str
    kernel: Kernel
    size: int
    places: tuple[tuple[int, int], ...]
    is_linear: bool
    phases: tuple[int, ...]


@dataclass(frozen=True, repr=False)
class CompiledModel:
    """Kernels outside the programs take the user's variables only.

    `rates`, `series`, `scalars`, `limit_sides` and `domain_checks` take (states, controls, frees,
    integrals, samples, values at boundaries, slopes, initial states and controls, final states
    and controls).
    """

    name: str
    text: str
    file: str
    files: Mapping[str, str]  # the text of each CSV file, by its path in the model
    options: Mapping[str, Any]
    warnings: tuple[str, ...]  # of numbers that were probably not read as they were meant
    params: tuple[Quantity, ...]
    fixed_params: tuple[str, ...]  # exponents that decide a unit, and so cannot change
    structural_params: tuple[str, ...]  # another value of one means compiling again
    sized_params: tuple[str, ...]  # whose declared size uses a param
    settings: Mapping[str, Sequence[float]]  # the values of those that it was compiled with
    time: Quantity
    states: tuple[Quantity, ...]
    controls: tuple[Quantity, ...]
    frees: tuple[Quantity, ...]
    series_outputs: tuple[Quantity, ...]
    scalar_outputs: tuple[Quantity, ...]
    dynamics: tuple[Statement, ...]  # for each of a program's states and running integrals
    constraints: tuple[Statement, ...]
    objective: Statement | None
    objective_unit: Unit
    objective_written_unit: Unit
    maximize: bool
    guessed: tuple[bool, ...]  # for each component of states, controls and frees
    param_values: Kernel  # each param's definition, from the others
    bounds: Kernel  # lower then upper, of states, controls and frees
    guesses: Kernel  # from the frees; 0 where there is none
    phase_times: Kernel  # from the frees: the first time, and the end of each phase
    assumed_positive: Kernel  # factors whose sign made a constraint a cone
    rates: Kernel  # as in a program, but of the user's variables as listed above
    series: Kernel
    scalars: Kernel  # the objective as written, then the outputs
    path_limits: tuple[PathLimit, ...]
    limit_sides: Kernel  # of each path limit: the smaller side, then the larger
    domain_checks: Kernel
    domain_check_notes: tuple[DomainCheck, ...]
    lookups: tuple[TableLookups, ...]
    sums: int  # how many of the events' samples the model wrote
    events: Events
    phases: Phases | None
    mission: Mission | None

    exact: Program
    relaxed: Program | None  # with slack controls for the dynamics' nonsmooth terms, if any
    discrete: Discrete | None = None  # its variables that take one of a list of values
    convexified: "CompiledModel | None" = None  # with those relaxed
    read: tuple[dict[str, Any], ...] = ()  # the rows read and skipped of each CSV file
    equations: tuple[Equations, ...] = ()
    # Of each path limit, with `or` or `when`: positive where it must hold. Inputs as `limit_sides`.
    limit_tests: Kernel | None = None
    param_checks: Kernel | None = None  # each must be positive, or else its `param_faults` applies
    param_faults: tuple[Statement, ...] = ()
    param_deviations: Kernel | None = None  # of each component of the params, if any has a `±`

    def __repr__(self) -> str:
        return f"<CompiledModel {self.name}>"


def total_size(quantities: tuple[Quantity, ...]) -> int:
    return sum(quantity.size for quantity in quantities)
