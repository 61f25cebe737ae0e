"""A model's phases after compilation."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from quscp_dsl.core.errors import Location
from quscp_dsl.kernels.function import Kernel


@dataclass(frozen=True)
class CompiledPhase:
    """`rates` and `jumps` hold the text and place of a statement, by the index of a state."""

    name: str
    location: Location
    segments: int | None
    rates: Mapping[int, tuple[str, Location]]
    jumps: Mapping[int, tuple[str, Location]]  # at its start
    jumped: tuple[str, ...]  # the names of those states
    flybys: tuple[str, ...]  # the bodies, at its start


class BoundaryValue(NamedTuple):
    """The value of a state or a control at one end of a phase."""

    variable: int  # among the components of the user's states and then controls
    phase: int
    is_initial: bool


@dataclass(frozen=True)
class Phases:
    """Phase k of P lies between the fractions k/P and (k + 1)/P of the model's span.

    Attributes:
        boundary_values: Those that the model uses.
        jumps: What each state gains at the end of the phase that the fraction lies in. Like the
            next, it takes the inputs of a model's `series`.
        flybys: Of each, the relative speed, the turn and the periapsis; then the impulse that it
            needs and its burn's free variable, which are NaN unless it is powered.
        freed: (state, phase, free): where a free variable is a state's value after a jump.
        frees: How many of the model's free variables the user declared. They come first.
        listed_as: A result's name for each state and control.
    """

    each: tuple[CompiledPhase, ...]
    boundary_values: tuple[BoundaryValue, ...]
    jumps: Kernel
    flybys: Kernel
    freed: tuple[tuple[int, int, int], ...]
    frees: int
    listed_as: Mapping[str, str]
