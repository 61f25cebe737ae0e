"""Least time under limits, where going as fast as is allowed is the only optimum."""

from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from generator.description import Model
from generator.dimensions import (
    ACCELERATION,
    FLOW,
    INSTANT,
    LENGTH,
    MASS,
    ONE,
    RATE,
    SPEED,
    TIME,
)
from generator.draws import Draw, significant
from generator.registry import family


def free_span(model: Model, draw: Draw, best: float) -> None:
    """End time after the free duration `T`, whose range is up to decades wider than `best`."""
    model.span, model.end = best, "start + T"
    shortest = significant(best / draw.decades("shortest", 2, 300), 1)
    model.free("T", TIME, model.constant("shortest", shortest, TIME))
    if not draw.chance("no_longest", 0.2):
        longest = significant(best * draw.decades("longest", 2, 300), 1)
        model.variables["T"].high = model.constant("longest", longest, TIME)


def _least(model: Model, draw: Draw, best: float) -> Model:
    free_span(model, draw, best)
    model.minimize("T", TIME)
    return model.expect(best)


def _vehicle(model: Model, draw: Draw, distance: float) -> tuple[float, float]:
    """A drive from rest to rest. Returns the largest acceleration and deceleration."""
    push, brake = draw.decades("push", 0.3, 5), draw.decades("brake", 0.3, 10)
    model.given(ACCELERATION, push=push, brake=-brake)
    model.control("a", ACCELERATION, "brake", "push")
    model.state("x", LENGTH, "v", initial="0", final=model.constant("goal", distance, LENGTH))
    model.state("v", SPEED, "a", initial="0", final="0")
    return push, brake


def drive_time(places: np.ndarray, limits: np.ndarray, push: float, brake: float) -> float:
    """The least time from rest to rest, with speeds at most `limits` at closely spaced `places`.

    The square of the speed can rise by 2 * push and fall by 2 * brake for each unit of distance,
    so the fastest profile is the lower envelope of a forward and a backward pass.
    """
    squares = np.concatenate([[0], limits[1:-1] ** 2, [0]])
    forward = np.minimum.accumulate(squares - 2 * push * places) + 2 * push * places
    backward = np.minimum.accumulate((squares + 2 * brake * places)[::-1])[::-1]
    speeds = np.sqrt(np.maximum(np.minimum(forward, backward - 2 * brake * places), 0))
    return float(np.sum(2 * np.diff(places) / (speeds[1:] + speeds[:-1])))


def _places(knots: list[float]) -> np.ndarray:
    pieces = [np.linspace(a, b, 2000, endpoint=False) for a, b in pairwise(knots)]
    return np.append(np.concatenate(pieces), knots[-1])


@family(1.5)
def rest_to_rest(draw: Draw) -> Model:
    """Full thrust, a cruise if the speed is limited, and full braking."""
    model, distance = Model(), draw.decades("distance", 1, 1000)
    push, brake = _vehicle(model, draw, distance)
    sluggishness = 1 / push + 1 / brake
    top = np.sqrt(2 * distance / sluggishness)
    if draw.chance("limited", 0.7):
        limit = significant(top * draw.decades("limit", 0.05, 1.5), 3)
        model.variables["v"].high = model.constant("top", limit, SPEED)
        top = min(top, limit)
    return _least(model, draw, distance / top + top * sluggishness / 2)


@family()
def against_drag(draw: Draw) -> Model:
    """One switch from thrust to braking, under linear drag."""
    model, distance = Model(), draw.decades("distance", 1, 1000)
    push, brake = _vehicle(model, draw, distance)
    drag = significant(np.sqrt(push / distance) * draw.decades("drag", 0.1, 8), 3)
    model.rates["v"] = f"a - {model.constant('drag', drag, RATE)} * v"

    def braking(thrusting: float) -> float:
        return np.log1p(-push * np.expm1(-drag * thrusting) / brake) / drag

    # From rest to rest, the integral of v' = a - drag * v gives drag * distance = integral(a).
    thrusting = brentq(lambda t: push * t - brake * braking(t) - drag * distance, 0, 1e6)
    return _least(model, draw, thrusting + braking(thrusting))


@family(0.7)
def filling(draw: Draw) -> Model:
    """A leaking tank is filled at the full flow."""
    model = Model()
    flow, leak = draw.decades("flow", 0.1, 100), draw.decades("leak", 0.01, 10)
    target = significant(flow / leak * (1 - draw.decades("shortfall", 0.15, 0.95)), 3)
    model.given(RATE, leak=leak)
    model.control("u", FLOW, "0", model.constant("flow", flow, FLOW))
    model.state("x", MASS, "u - leak * x", initial="0")
    model.final(f"x {draw.choice('relation', ('=', '>='))} {model.constant('goal', target, MASS)}")
    return _least(model, draw, -np.log1p(-target * leak / flow) / leak)


@family(0.7)
def rocket(draw: Draw) -> Model:
    """A change of speed at full thrust, by the rocket equation."""
    model = Model()
    mass, flow = draw.decades("mass", 1, 1000), draw.decades("flow", 0.1, 10)
    exhaust = draw.decades("exhaust", 10, 3000)
    gain = exhaust * draw.decades("gain", 0.02, 2)
    model.given(SPEED, exhaust=exhaust, gain=gain)
    model.given(MASS, wet=mass, dry=0.05 * mass)
    model.control("burn", FLOW, "0", model.constant("flow", flow, FLOW))
    model.state("mass", MASS, "-burn", "dry", initial="wet")
    model.state("v", SPEED, "exhaust * burn / mass", initial="0", final="gain")
    return _least(model, draw, -mass / flow * np.expm1(-gain / exhaust))


@family(0.7)
def river(draw: Draw) -> Model:
    """A boat crosses an even current in a straight line."""
    model, speed = Model(), draw.decades("speed", 0.5, 20)
    current, width = speed * draw.uniform("current", 0.1, 0.8), draw.decades("width", 1, 1000)
    along = width * draw.uniform("along", -1, 1)
    model.given(SPEED, speed=speed, current=current)
    model.given(LENGTH, width=width, along=along)
    if draw.chance("by_heading"):
        model.control("heading", ONE, "-1.5", "1.5")
        across, downstream = "speed * cos(heading)", "speed * sin(heading)"
    else:
        across, downstream = "ux", "uy"
        model.control("ux", SPEED)
        model.control("uy", SPEED)
        model.always(draw.choice("disc", ("norm(ux, uy) <= speed", "ux^2 + uy^2 <= speed^2")))
    model.state("x", LENGTH, across, initial="0", final="width")
    model.state("y", LENGTH, f"{downstream} + current", initial="0", final="along")
    # width^2 + (along - current * T)^2 = (speed * T)^2
    roots = np.roots([speed**2 - current**2, 2 * along * current, -(width**2) - along**2])
    return _least(model, draw, roots.max())


def _road(model: Model, draw: Draw, knots: list[float], limits: list[float]) -> Model:
    """The problem is convex in the square of the speed over distance, so it has one optimum."""
    push, brake = _vehicle(model, draw, knots[-1])
    model.variables["v"].low = "0"
    model.table("limit", (LENGTH, knots), (SPEED, limits), "linear")
    model.always("v <= limit(x)")
    places = _places(knots)
    return _least(model, draw, drive_time(places, np.interp(places, knots, limits), push, brake))


@family()
def speed_table(draw: Draw) -> Model:
    """A speed limit that is a table of position, by a forward and a backward pass."""
    pieces = draw.integer("pieces", 2, 8)
    knots = draw.partition("piece", pieces, draw.decades("distance", 200, 3000))
    return _road(Model(), draw, knots, draw.several("limit", pieces + 1, 6, 30))


@family(0.7)
def speed_dip(draw: Draw) -> Model:
    """A narrow dip in a level speed limit, by a forward and a backward pass."""
    distance, top = draw.decades("distance", 200, 3000), draw.uniform("top", 10, 30)
    place, width = draw.uniform("place", 0.2, 0.8), draw.decades("width", 0.003, 0.1)
    knots = [distance * share for share in (0, place - width, place, place + width, 1)]
    return _road(Model(), draw, knots, [top, top, top * draw.uniform("dip", 0.15, 0.7), top, top])


@family()
def limited_legs(draw: Draw) -> Model:
    """Each leg is a phase with its own speed limit, by a forward and a backward pass."""
    model, legs = Model(), draw.integer("legs", 2, 4)
    knots = draw.partition("leg", legs, draw.decades("distance", 200, 3000))
    push, brake = _vehicle(model, draw, knots[-1])
    model.variables["v"].low = "0"
    places = _places(knots)
    limits = np.full(len(places), np.inf)
    for leg, limit in enumerate(draw.several("limit", legs, 6, 30)):
        phase = model.phase(f"leg{leg}")
        phase.always(f"v <= {model.constant(f'top{leg}', limit, SPEED)}")
        if leg < legs - 1:
            phase.final(f"x = {model.constant(f'mark{leg}', knots[leg + 1], LENGTH)}")
        inside = (knots[leg] <= places) & (places <= knots[leg + 1])
        limits[inside] = np.minimum(limits[inside], limit)
    model.span = drive_time(places, limits, push, brake)
    model.minimize("final(t) - start", TIME)
    return model.expect(model.span)


@family()
def legs_by_timetable(draw: Draw) -> Model:
    """Legs at a top speed that is a held table of time, by quadrature of the table."""
    model = Model.lasting(draw.choice("span", (24, 1, 168)))
    pieces, legs = draw.integer("pieces", 2, 6), draw.integer("legs", 1, 4)
    knots = [*draw.partition("piece", pieces, model.span)[:-1], 1.25 * model.span]
    speeds = draw.several("speed", pieces, 2, 10)
    model.table("top", (INSTANT, knots), (SPEED, [*speeds, speeds[-1]]), "held")
    model.control("u", ONE, "0", "1")
    model.state("x", LENGTH, initial="0")
    # The ends of the legs are drawn first, and the marks are where full speed then gets to.
    ends = draw.partition("leg", legs, model.span * draw.uniform("arrival", 0.3, 0.9), 4)
    covered = np.interp(ends, knots, np.cumsum([0, *np.diff(knots) * speeds]))
    mark = 0.0
    for leg, distance in enumerate(np.diff(covered)):
        gain = draw.choice(f"gain{leg}", (1, 0.5, 2))
        mark += gain * distance
        phase = model.phase(f"leg{leg}")
        phase.rates["x"] = f"{gain} * u * top(t)"
        phase.final(f"x = {model.constant(f'mark{leg}', mark, LENGTH)}")
    model.phase("rest").rates["x"] = "0"
    model.minimize(f"final(leg{legs - 1}.t) - start", TIME)
    return model.expect(ends[-1])
