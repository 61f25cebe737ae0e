"""The variables of all phases as one list, in which phases share a variable where they can.

A state is shared by successive phases that have it. Before them and after them it stands still, so
its values at their outer ends are those at the ends of the whole. A control is shared by the phases
that declare it alike, or, if there are many phases, alike but for its range. In the others it is
pinned. A shared variable has the widest of its ranges, and the narrower ones become constraints.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace

import sympy

from quscp_dsl.compiler.phases.axis import FEW_PHASES
from quscp_dsl.language.model import Exprs, Largest, Phase, Symbols, Variable


@dataclass
class Shared:
    """One variable of the joined model, and the phases' own that it stands for."""

    variable: Variable
    listed_as: str  # in a result, where controls of one name are one series
    members: dict[int, Variable] = field(default_factory=dict)


def shared_variables(phases: tuple[Phase, ...]) -> tuple[list[Shared], list[Shared]]:
    """The states and the controls. Their guesses are left out."""
    found: dict[Hashable, Shared] = {}
    first_of: dict[str, tuple[bool, Variable]] = {}
    runs: dict[str, tuple[int, int]] = {}  # of each state: its first phase, and its last so far
    for k, phase in enumerate(phases):
        for own in (*phase.states, *phase.controls):
            if is_state := own in phase.states:
                first, last = runs.get(own.name, (k, k - 1))
                runs[own.name] = (first if last == k - 1 else k), k
                key: Hashable = (True, own.name, runs[own.name][0])
            else:  # a slope ties a linear control's nodes together, which must stop at a boundary
                ranges = (own.lower, own.upper) if len(phases) <= FEW_PHASES else None
                alike = own.unit.si_text, len(own.symbols), ranges, own.held, own.choices
                key = (False, own.name, *alike, own.slopes and (own.held or (k,)))
            if key not in found:
                name = f"{phase.name}.{own.name}" if own.name in first_of else own.name
                was_state, namesake = first_of.setdefault(own.name, (is_state, own))
                fits = was_state == is_state and _shape(namesake) == _shape(own)
                unit = namesake.unit if fits else own.unit
                variable = _renewed(replace(own, name=name, unit=unit), len(found))
                found[key] = Shared(variable, own.name if fits else name)
            found[key].members[k] = own
    for shared in found.values():
        members = shared.members.values()
        shared.variable = replace(
            shared.variable,
            lower=_hull([it.lower for it in members], -1),
            upper=_hull([it.upper for it in members], 1),
            phases=tuple(shared.members),
        )
    states = [it for it in found.values() if _is_state(it, phases)]
    return states, [it for it in found.values() if not _is_state(it, phases)]


def _is_state(shared: Shared, phases: tuple[Phase, ...]) -> bool:
    k, own = next(iter(shared.members.items()))
    return own in phases[k].states


def _shape(variable: Variable) -> Hashable:
    return variable.unit.si_text, len(variable.symbols), variable.is_vector


def _renewed(variable: Variable, number: int) -> Variable:
    def fresh(kind: str, like: Symbols) -> Symbols:
        return tuple(sympy.Symbol(f"{kind}{number}_{i}", real=True) for i in range(len(like)))

    return replace(
        variable,
        symbols=fresh("joined", variable.symbols),
        initial=fresh("joined_first", variable.symbols),
        final=fresh("joined_last", variable.symbols),
        slopes=fresh("joined_slope", variable.slopes),
        guess=None,
    )


def _hull(bounds: list[Exprs], side: int) -> Exprs:
    """The loosest of each component's lower (`side` -1) or upper (1) bounds."""
    loosest = []
    for own in zip(*bounds, strict=True):
        distinct = list(dict.fromkeys(own))
        if side * sympy.oo in distinct:
            loosest.append(side * sympy.oo)
        elif len(distinct) == 1:
            loosest.append(distinct[0])
        else:
            loosest.append(side * Largest(*(side * bound for bound in distinct)))
    return tuple(loosest)
