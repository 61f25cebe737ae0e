"""A model's events in time after compilation.

A `slot` is the place of a time among those that move with the free variables, of which 0 and 1
are the start and the end of a phase. It is None for a time that does not move. A model that
declares no phases has one.
"""

from dataclasses import dataclass
from enum import Enum, auto

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.errors import Location
from quscp_dsl.kernels.function import Kernel


class Break(Enum):
    JUMP = auto()
    KNOT = auto()  # a corner of a linear table
    CORNER = auto()  # in a free span: of `abs` or `max`, or the foot of a smooth step or bell
    SMOOTH_KNOT = auto()


@dataclass(frozen=True)
class Switching:
    """A function of time that makes a jump or a corner wherever it crosses a level.

    Attributes:
        function: From (time, frees): its value; the size of the numbers that it compares; and the
            parts of it that are constant between jumps, which with the level are the slot's cells.
        levels: Rising; None for every whole number.
        can_be_followed: Its times are known as functions of the free variables.
    """

    function: Kernel
    levels: Array | None
    kind: Break
    slot: int | None
    can_be_followed: bool
    location: Location


@dataclass(frozen=True)
class SampleSum:
    """A sum of terms, each taken at its own time. A lone `at()` has one.

    Attributes:
        cells: (columns, rows) of its data.
        times: From (frees, cells).
        terms: From the inputs of a model's `series`, and then the cells.
        is_in_problem: False if only outputs use it.
        is_later: On a jump, it takes the later side.
        phase: The phase that it was written in, if any.
    """

    text: str
    location: Location
    cells: Array
    times: Kernel
    terms: Kernel
    slot: int | None
    is_in_problem: bool
    uses_controls: bool
    is_later: bool
    phase: int | None


@dataclass(frozen=True)
class Events:
    """Everything that belongs to a moment of its own.

    Attributes:
        switchings: Each after those inside it.
        window_edges: From the frees: the two edges of each `during`.
        slots: How many times there are that may move.
        cells: The most that one of them has.
        anchor_time: From the frees and an anchor's signals (see `clock`), at any fraction of the
            anchor's phase; None if no event moves along the grid.
        boundaries: The fractions, which never move, at which one phase follows another.
    """

    switchings: tuple[Switching, ...]
    samples: tuple[SampleSum, ...]
    window_edges: Kernel
    edge_slots: tuple[int | None, ...]
    slots: int
    cells: int
    anchor_time: Kernel | None
    boundaries: tuple[float, ...]

    def __bool__(self) -> bool:
        """Whether any of them bears on the grid."""
        has_samples = any(sample.is_in_problem for sample in self.samples)
        return bool(self.switchings or self.edge_slots or self.boundaries or has_samples)
