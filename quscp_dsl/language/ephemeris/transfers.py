"""The automatic guess of a transfer: a flat prograde spiral about the Sun.

A straight line between two planets may pass through the Sun, or go the wrong way round it. So a
heliocentric position with no guess follows a spiral between each two places that the model fixes at
the ends of phases. Its radius is linear in time and its speed is circular. Its longitude gains the
change between those places, modulo 360°, and the whole turns that bring that nearest to what
circular motion would gain in the time. Before the first place and after the last it is a circle.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import sympy
from sympy import Expr

from quscp_dsl.core.mission import Motion
from quscp_dsl.language.ephemeris.de421 import gm
from quscp_dsl.language.ephemeris.lookups import BodyLookup
from quscp_dsl.language.ephemeris.motions import (
    component_names,
    find_motions,
    linear_terms,
    phases_of,
)
from quscp_dsl.language.model import Exprs, Floor, Largest, Model, Norm, Phase, Variable
from quscp_dsl.language.walk import symbols_of

_TURN = 2 * math.pi


class Place(NamedTuple):
    """Where a craft is in the ecliptic plane at a time; all in params and frees."""

    time: Expr
    x: Expr
    y: Expr

    @property
    def radius(self) -> Expr:
        return Norm(self.x, self.y, evaluate=False)

    @property
    def longitude(self) -> Expr:
        return sympy.atan2(self.y, self.x, evaluate=False)


def with_transfer_guesses(model: Model) -> Model:
    """The model, with a spiral for each heliocentric position that has no guess."""
    phases = list(phases_of(model))
    for motion in find_motions(model):
        if motion.centre != "sun":
            continue
        places = list(_places(model, motion))
        for index, phase in enumerate(phases):
            before = [place for boundary, place in places if boundary <= index][-1:]
            after = [place for boundary, place in places if boundary > index][:1]
            if (before or after) and _is_unguessed(phase, motion):
                position, velocity = spiral(model.time.symbol, *before, *after)
                guesses = dict(zip(motion.position, position, strict=False))
                guesses.update(zip(motion.velocity, velocity, strict=False))
                states = tuple(_guessed(state, guesses) for state in phase.states)
                phases[index] = replace(phase, states=states)
    firsts = {state.name: state for phase in reversed(phases) for state in phase.states}
    states = tuple(firsts.get(state.name, state) for state in model.states)
    return replace(model, states=states, phases=tuple(phases) if model.phases else ())


def spiral(time: Expr, first: Place, last: Place | None = None) -> tuple[Exprs, Exprs]:
    """The position and velocity at `time`; without `last`, on the circle through `first`."""
    root_mu, radius = math.sqrt(gm("sun")), first.radius
    if last is None:
        gain = root_mu * (time - first.time) / radius**1.5
    else:
        duration = last.time - first.time
        share = (time - first.time) / duration
        radius = first.radius + (last.radius - first.radius) * share
        start, now, end = (sympy.sqrt(it) for it in (first.radius, radius, last.radius))
        circular = 2 * root_mu * duration / (start * end * (start + end))  # ∫ √(μ/r³) dt
        change = last.longitude - first.longitude
        forward = -Floor(change / _TURN, evaluate=False)
        nearest = Floor((circular - change) / _TURN + 0.5, evaluate=False)
        whole = change + _TURN * Largest(forward, nearest, evaluate=False)
        gain = whole * share * end * (start + end) / (now * (start + now))  # as that integral grows
    cos, sin = (it(first.longitude + gain, evaluate=False) for it in (sympy.cos, sympy.sin))
    speed, zero = root_mu / sympy.sqrt(radius), sympy.S.Zero
    return (radius * cos, radius * sin, zero), (-speed * sin, speed * cos, zero)


def _is_unguessed(phase: Phase, motion: Motion) -> bool:
    owners = [it for it in phase.states if set(component_names(it)) & set(motion.position)]
    return bool(owners) and all(state.guess is None for state in owners)


def _guessed(state: Variable, guesses: dict[str, Expr]) -> Variable:
    names = component_names(state)
    if state.guess is not None or not all(name in guesses for name in names):
        return state
    return replace(state, guess=tuple(guesses[name] for name in names))


def _places(model: Model, motion: Motion) -> Iterator[tuple[int, Place]]:
    """In order, each with the number of the boundary between phases at which it lies."""
    fixed = dict(_fixed_values(model))
    for index, phase in enumerate(phases_of(model)):
        for boundary, time, end in (
            (index, phase.start, "initial"),
            (index + 1, phase.end, "final"),
        ):
            symbols = {
                name: symbol
                for state in phase.states
                for name, symbol in zip(component_names(state), getattr(state, end), strict=True)
            }
            x, y = (fixed.get(symbols.get(name)) for name in motion.position[:2])
            if x is not None and y is not None and (x != 0 or y != 0):
                yield boundary, Place(time, x, y)


def _fixed_values(model: Model) -> Iterator[tuple[Expr, Expr]]:
    """Symbols that equal an expression in params and frees, or stay within a distance of a body."""
    constant = {symbol for param in model.params for symbol in param.symbols}
    constant |= {symbol for free in model.frees for symbol in free.symbols}
    relations = [it for constraint in model.constraints for it in constraint.relations]
    distances = (it.left for it in relations if isinstance(it.left, Norm))
    gaps = [gap for distance in distances for gap in distance.args if gap.has(BodyLookup)]
    for gap in (*gaps, *(it.left - it.right for it in relations if it.sense == "=")):
        terms = linear_terms(gap)
        unknown = [part for part in terms if not symbols_of(part) <= constant]
        if len(unknown) == 1 and (slope := terms.pop(unknown[0])):
            yield unknown[0], sympy.Add(*(-it / slope * part for part, it in terms.items() if it))
