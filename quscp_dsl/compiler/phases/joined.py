"""A model with phases, restated as a model with one."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import sympy

from quscp_dsl.compiler.phases.axis import Axis
from quscp_dsl.language.model import Flyby, Model, Phase


@dataclass(frozen=True)
class BoundarySymbol:
    """`symbol` stands for the value of `variable` at one end of a phase."""

    symbol: sympy.Symbol
    variable: sympy.Symbol
    phase: int
    is_initial: bool
    text: str  # such as "final(boost.v)[0]"


@dataclass(frozen=True, repr=False, kw_only=True)
class JoinedModel(Model):
    """Its expressions choose their phase's branch by the point on the `axis`.

    Attributes:
        written: The phases as they were written.
        declared_frees: How many of `frees` are the user's. The phases' own follow them.
        boundary_values: The values at the ends of phases that the model uses.
        jumps: What a state gains at the end of each phase, in the variables there.
        freed: For each state that a jump frees, the free variable that is its new value.
        flybys: With the phase that each begins.
        listed_as: A result's name for each state and control.
    """

    axis: Axis
    written: tuple[Phase, ...]
    declared_frees: int
    boundary_values: tuple[BoundarySymbol, ...] = ()
    jumps: Mapping[sympy.Symbol, sympy.Expr] = field(default_factory=dict)
    freed: tuple[tuple[sympy.Symbol, int, sympy.Symbol], ...] = ()  # (state, phase, free)
    flybys: tuple[tuple[int, Flyby], ...] = ()
    listed_as: Mapping[str, str] = field(default_factory=dict)
