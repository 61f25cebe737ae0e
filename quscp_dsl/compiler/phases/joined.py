"""A model with phases, restated as a model with one."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import sympy

from quscp_dsl.compiler.phases.axis import Axis
from quscp_dsl.language.model import Flyby, Model, Phase, Sample


@dataclass(frozen=True)
class EndSample(Sample):
    """A variable's value on one side of a boundary."""

    is_later: bool = False


@dataclass(frozen=True, repr=False, kw_only=True)
class JoinedModel(Model):
    """Its `time` is the axis, and its rates and integrands are per unit of that. Slopes are not.

    Attributes:
        written: The phases as they were written.
        declared_frees: How many of `frees` are the user's. The phases' own follow them.
        jumps: What a state gains at the end of each phase, in the variables there.
        freed: For each state that a jump frees, the free variable that is its new value.
        flybys: With the phase that each begins.
        listed_as: A result's name for each state and control.
    """

    axis: Axis
    written: tuple[Phase, ...]
    declared_frees: int
    jumps: Mapping[sympy.Symbol, sympy.Expr] = field(default_factory=dict)
    freed: tuple[tuple[sympy.Symbol, int, sympy.Symbol], ...] = ()  # (state, phase, free)
    flybys: tuple[tuple[int, Flyby], ...] = ()
    listed_as: Mapping[str, str] = field(default_factory=dict)
