"""A model's discrete variables and their rules, after compilation."""

from dataclasses import dataclass

from quscp_dsl.core.errors import Location
from quscp_dsl.kernels.function import Kernel


@dataclass(frozen=True)
class DiscreteVariable:
    """A control or free variable that takes one of a list of values.

    Attributes:
        index: Its place among the components of the controls, or of the free variables.
        values: Its values, from the params.
        weights: The places of the weights of all values but the first, in the convexified model.
            A variable that is relaxed to its range has none.
        group: The discrete controls that share those weights, if several do. The weights are then
            of the combinations of their values, in which the last control changes fastest.
        is_affine: Every expression of the convexified model is affine in it and its weights.
        phases: Those that have it; none stands for the whole span.
    """

    name: str
    is_free: bool
    index: int
    values: Kernel
    weights: tuple[int, ...]
    group: tuple[int, ...]
    is_affine: bool
    phases: tuple[int, ...]


@dataclass(frozen=True)
class DwellRule:
    """A least or most time for runs. `numbers` are that time, then the value if there is one."""

    variable: int  # among the discrete ones
    numbers: Kernel
    is_least: bool
    phase: int | None
    text: str
    location: Location
    label: str | None


@dataclass(frozen=True)
class SwitchCount:
    """The free variable at `index` is the number of times that a discrete control changes."""

    variable: int  # among the discrete ones
    index: int
    phase: int | None
    with_start: bool  # a change from the phase before counts too
    value: int | None = None  # for `starts`: only changes to the value of this number count


@dataclass(frozen=True)
class Discrete:
    """What the search needs beside the convexified model."""

    variables: tuple[DiscreteVariable, ...]
    dwells: tuple[DwellRule, ...]
    counts: tuple[SwitchCount, ...]
    mixed_lines: tuple[int, ...]  # of constraints on both a discrete and a linear control
