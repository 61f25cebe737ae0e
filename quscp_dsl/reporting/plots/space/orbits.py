"""The central body and the orbits about it, and where a craft leaves, passes and meets a body."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.dates import DAY
from quscp_dsl.language.ephemeris.de421 import BODIES, MONTH, PERIODS, SPAN, body_state, gm
from quscp_dsl.language.ephemeris.lookups import DATE_SYMBOL
from quscp_dsl.language.values.numeric import Numbers
from quscp_dsl.reporting.mission import body_title
from quscp_dsl.reporting.plots.curves import Curves
from quscp_dsl.results.record import Record
from quscp_dsl.results.timeline import calendar_of

NEAR = 0.03  # of a body's distance from the centre: a craft so close is said to be at it
FARTHEST_ARC = 2.5  # times the path's reach: no more of a comet's or a hyperbolic orbit is drawn
_EARTH_AND_MOON = ("earth", "emb", "moon")


class Event(NamedTuple):
    """A place on a path in SI, with what happens there."""

    label: str
    place: Array
    kind: str  # "end", "flyby" or "phase"


@dataclass(frozen=True)
class Sky:
    """The `centre` at the origin, and one turn of each orbit about it by title: (2, k), in m."""

    centre: str
    orbits: dict[str, Array]


def _centre(result: Record) -> str | None:
    motions = (result.data.get("dates") or {}).get("motions")
    return motions[0]["centre"] if motions and motions[0].get("centre") in BODIES else None


def _bodies(result: Record, centre: str) -> list[str]:
    named = result.data["dates"]["bodies"]
    return [body for body in BODIES if body in named and body != centre]


def _own_states(curves: Curves, seconds: float) -> dict[str, Array]:
    """By title, the heliocentric state at this date of each declared body that is used."""
    model = curves.model
    constants = {symbol: float(it) for symbol, it in curves.values.items() if not np.ndim(it)}
    states = {}
    for body in (it for it in model.own_bodies if it.key in model.bodies) if model else ():
        numbers = Numbers(constants | {DATE_SYMBOL: float(np.clip(seconds, *body.span))})
        states[body_title(body.name)] = np.array(list(map(numbers, body.state)))
    return {title: state for title, state in states.items() if np.isfinite(state).all()}


def _conic(state: Array, reach: float) -> Array:
    """(3, k): the osculating orbit about the Sun, out to `reach` or to twice its perihelion."""
    position, velocity, mu = state[:3], state[3:], gm("sun")
    momentum, outward = np.cross(position, velocity), position / np.linalg.norm(position)
    eccentricity = np.cross(velocity, momentum) / mu - outward
    ahead = np.cross(momentum, outward) / np.linalg.norm(momentum)
    angles = np.linspace(0, 2 * np.pi, 1441)
    directions = np.outer(outward, np.cos(angles)) + np.outer(ahead, np.sin(angles))
    inverse = (1 + eccentricity @ directions) * mu / (momentum @ momentum)  # of the distance
    return directions / np.where(inverse >= min(1 / reach, inverse.max() / 2), inverse, np.nan)


def find_sky(curves: Curves, reach: float) -> Sky | None:
    """None unless the result's position is tied to the ephemeris. Its path goes `reach` m out."""
    result = curves.result
    if (centre := _centre(result)) is None:
        motions = (result.data.get("dates") or {}).get("motions") or [{}]
        own = curves.model.own_bodies if curves.model else ()
        centres = (it.name for it in own if it.key == motions[0].get("centre"))
        return next((Sky(body_title(name), {}) for name in centres), None)
    calendar, bodies = calendar_of(result), _bodies(result, centre)
    middle = calendar.seconds(result.time[[0, -1]].mean()) if calendar else 0.0
    if centre == "sun":
        shared = [body for body in bodies if body in _EARTH_AND_MOON]  # one line at this scale
        periods = {body: PERIODS[body] for body in bodies if body not in shared[1:]}
    else:
        periods = {"moon": MONTH} if centre in _EARTH_AND_MOON and "moon" in bodies else {}
    orbits = {}
    for body, days in periods.items():
        first = np.clip(middle - days * DAY / 2, SPAN[0], SPAN[1] - (days + 1) * DAY)
        times = first + np.linspace(0, days * DAY, 361)
        orbits[body_title(body)] = (body_state(body, times) - body_state(centre, times)).T[:2]
    for title, state in _own_states(curves, middle).items() if centre == "sun" else ():
        orbits[title] = _conic(state, FARTHEST_ARC * reach)[:2]
    return Sky(body_title(centre), orbits)


def find_events(curves: Curves, ends: list[tuple[str | None, Array, Array]]) -> Iterator[Event]:
    """The departure, the start of each later phase, and the arrival.

    Args:
        curves: Of any phase of the result.
        ends: For each phase with a position: its name, its first and last time, and its first and
            last place (components, 2) in SI.
    """
    result = curves.result
    calendar, centre = calendar_of(result), _centre(result)
    flybys = {flyby["phase"]: flyby["body"] for flyby in result.data.get("flybys") or []}

    def dated(label: str, time: float) -> str:
        return f"{label}\n{calendar.text(time, 'days')}" if calendar else label

    def at_body(verb: str, time: float, place: Array) -> str:
        if not (calendar and centre):
            return verb
        moment, shares = calendar.seconds(time), {}
        places = {body_title(it): body_state(it, moment) for it in _bodies(result, centre)}
        for title, state in (places | _own_states(curves, float(moment))).items():
            own = (state[:3] - body_state(centre, moment))[: len(place)]
            shares[title] = np.linalg.norm(place - own) / np.linalg.norm(own)
        near = [title for title in shares if shares[title] < NEAR]
        return f"{verb}: {min(near, key=shares.__getitem__)}" if near else verb

    for name, times, places in ends[1:]:
        if name in flybys:
            label = f"flyby: {body_title(flybys[name])}"
            yield Event(dated(label, times[0]), places[:, 0], "flyby")
        else:
            yield Event(name or "", places[:, 0], "phase")
    for verb, end in (("departure", 0), ("arrival", -1)) if calendar else ():
        time, place = ends[end][1][end], ends[end][2][:, end]
        yield Event(dated(at_body(verb, time, place), time), place, "end")
