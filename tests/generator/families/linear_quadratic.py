"""Linear dynamics with a convex cost, so that a local optimum is the global one."""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import expm

from generator.description import Model
from generator.dimensions import ACCELERATION, INSTANT, LENGTH, ONE, RATE, SPEED, TIME
from generator.draws import Draw, Unsuitable, significant
from generator.families.least_time import free_span
from generator.registry import family

EFFORT = ACCELERATION**2 * TIME


def _system(model: Model, draw: Draw) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Add x' = A x + B u with random entries, from a given x. Return A, B and that x."""
    size = draw.integer("states", 1, 3)
    speed = significant(draw.decades("speed", 0.3, 6) / model.span, 1)
    A = speed * np.reshape(draw.several("A", size * size, -1, 1), (size, size))
    B = np.array(draw.several("B", size, 0.2, 2))
    first = np.array(draw.several("first", size, -3, 3))
    model.control("u", SPEED)
    for row in range(size):
        terms = [f"{model.constant(f'a{row}{it}', A[row, it], RATE)} * x{it}" for it in range(size)]
        rate = " + ".join([*terms, f"{model.constant(f'b{row}', B[row], ONE)} * u"])
        model.state(
            f"x{row}", LENGTH, rate, initial=model.constant(f"from{row}", first[row], LENGTH)
        )
    return A, B[:, None], first


@family(1.5)
def regulator(draw: Draw) -> Model:
    """A random linear system with a quadratic cost, by the Riccati equation."""
    model = Model.lasting(draw.decades("span", 0.5, 50))
    A, B, first = _system(model, draw)
    size, lag = len(A), significant(model.span * draw.decades("lag", 0.01, 3), 2)
    squares = " + ".join(f"x{row}^2" for row in range(size))
    cost = f"integral({squares} + {model.constant('lag', lag, TIME)}^2 * u^2)"
    P = np.zeros_like(A)
    if draw.chance("has_final_cost", 0.3):
        weight = significant(model.span * draw.decades("final_weight", 0.1, 100), 2)
        cost += f" + {model.constant('final_weight', weight, TIME)} * final({squares})"
        P = weight * np.eye(size)
    model.minimize(cost, LENGTH**2 * TIME)
    # Each step back in time is exact: P = Y / X, where (X, Y) follows the Hamiltonian system.
    steps, hamiltonian = 200, np.block([[A, -B @ B.T / lag**2], [-np.eye(size), -A.T]])
    back = expm(-hamiltonian * model.span / steps)
    for _ in range(steps):
        X, Y = np.split(back @ np.vstack([np.eye(size), P]), 2)
        P = Y @ np.linalg.inv(X)
    return model.expect(first @ P @ first)


@family()
def transfer(draw: Draw) -> Model:
    """The least effort between two states of a random linear system, by its Gramian."""
    model = Model.lasting(draw.decades("span", 0.5, 50))
    A, B, first = _system(model, draw)
    size = len(A)
    last = np.array(draw.several("last", size, -3, 3))
    for row in range(size):
        model.final(f"x{row} = {model.constant(f'to{row}', last[row], LENGTH)}")
    model.minimize("integral(u^2)", SPEED**2 * TIME)
    # Van Loan's block exponential holds the transition matrix and the Gramian.
    blocks = expm(np.block([[-A, B @ B.T], [np.zeros_like(A), A.T]]) * model.span)
    transition = blocks[size:, size:].T
    gramian, miss = transition @ blocks[:size, size:], last - transition @ first
    if np.linalg.cond(gramian) > 1e5 or np.linalg.norm(miss) < 0.1:
        raise Unsuitable
    return model.expect(miss @ np.linalg.solve(gramian, miss))


def _cart(model: Model, distance: float) -> None:
    """A move from rest to rest with the least integral of the squared acceleration."""
    model.control("a", ACCELERATION)
    model.state("x", LENGTH, "v", initial="0", final=model.constant("goal", distance, LENGTH))
    model.state("v", SPEED, "a", initial="0", final="0")
    model.minimize("integral(a^2)", EFFORT)


@family(1.5)
def waypoints(draw: Draw) -> Model:
    """The least effort through waypoints at given times is that of the clamped cubic spline."""
    model = Model.lasting(draw.decades("span", 0.5, 50))
    count = draw.integer("waypoints", 1, 4)
    times = draw.partition("leg", count + 1, model.span)
    places = [0, *draw.several("place", count + 1, -10, 10)]
    _cart(model, places[-1])
    as_phases = draw.chance("as_phases", 0.3)
    for index in range(1, count + 1):
        when = model.constant(f"when{index}", times[index], INSTANT)
        where = model.constant(f"where{index}", places[index], LENGTH)
        if as_phases:
            model.phase(f"leg{index}", f"until {when}").final(f"x = {where}")
        else:
            model.once(f"at({when}, x) = {where}")
    if as_phases:
        model.phase("last_leg")
    a = CubicSpline(times, places, bc_type="clamped")(times, 2)
    return model.expect(np.diff(times) @ (a[:-1] ** 2 + a[:-1] * a[1:] + a[1:] ** 2) / 3)


@family(0.7)
def held_waypoints(draw: Draw) -> Model:
    """A held control on a fixed grid meets waypoints between its nodes, by least norm."""
    model = Model.lasting(draw.decades("span", 0.5, 50))
    model.segments, count = draw.integer("segments", 5, 12), draw.integer("waypoints", 1, 2)
    times = np.array(draw.partition("leg", count + 1, model.span, 4)[1:])
    places = draw.several("place", count + 1, -10, 10)
    _cart(model, places[-1])
    model.variables["a"].held = True
    for index in range(count):
        when = model.constant(f"when{index}", times[index], INSTANT)
        model.once(f"at({when}, x) = {model.constant(f'where{index}', places[index], LENGTH)}")
    # A unit acceleration from a node on has moved the cart by elapsed^2 / 2.
    step, nodes = model.span / model.segments, np.linspace(0, model.span, model.segments + 1)
    moves = -np.diff(np.maximum(times[:, None] - nodes, 0) ** 2 / 2)
    a = np.linalg.pinv(np.vstack([moves, np.full(model.segments, step**2)])) @ [*places, 0]
    return model.expect(step * a @ a)


@family()
def wall(draw: Draw) -> Model:
    """Bryson and Denham's turn before a wall: on the wall for a time, touching it, or clear."""
    model = Model.lasting(draw.decades("span", 0.5, 50))
    speed, room = draw.decades("speed", 0.1, 10), draw.decades("room", 0.01, 0.3)
    model.given(SPEED, inward=speed, outward=-speed)
    model.given(LENGTH, wall=room * speed * model.span)
    model.control("a", ACCELERATION)
    model.state("x", LENGTH, "v", high="wall", initial="0", final="0")
    model.state("v", SPEED, "a", initial="inward", final="outward")
    model.minimize("integral(a^2)", EFFORT)
    effort = 8 / (9 * room) if room <= 1 / 6 else 4 + 12 * max(1 - 4 * room, 0) ** 2
    return model.expect(effort * speed**2 / model.span)


@family()
def cruise(draw: Draw) -> Model:
    """The least effort under a speed limit: two parabolas of speed, and a cruise between them."""
    model, distance = Model.lasting(draw.decades("span", 0.5, 50)), draw.decades("distance", 1, 100)
    _cart(model, distance)
    # Nearer to the mean speed, a limit that is off by 0.1% would move the effort beyond tolerance.
    top = distance / model.span * draw.uniform("top", 1.2, 1.5)
    model.variables["v"].high = model.constant("top", top, SPEED)
    ramp = 1.5 * (model.span - distance / top)
    return model.expect(8 * top**2 / (3 * ramp))


@family()
def priced_time(draw: Draw) -> Model:
    """Effort, which is 12 distance^2 / T^3, against a price on the duration T."""
    model, distance = Model(), draw.decades("distance", 1, 100)
    price = draw.decades("price", 0.01, 100)
    _cart(model, distance)
    best = (36 * distance**2 / price) ** 0.25
    free_span(model, draw, best)
    model.minimize(f"integral(a^2) + {model.constant('price', price, EFFORT / TIME)} * T", EFFORT)
    return model.expect(4 / 3 * price * best)


@family(0.7)
def periodic_tracking(draw: Draw) -> Model:
    """A periodic state follows a sine wave, and the best one is a smaller sine wave."""
    period, size = draw.decades("period", 0.5, 50), draw.decades("size", 0.1, 100)
    model = Model.lasting(period * round(draw.decades("periods", 1, 20)))
    lag = significant(period * draw.decades("lag", 0.03, 1), 2)
    model.given(TIME, period=period, lag=lag)
    model.given(LENGTH, size=size)
    model.control("u", SPEED)
    model.state("x", LENGTH, "u")
    model.once("initial(x) = final(x)")
    error = "x - size * sin(2 * pi * (t - start) / period)"
    model.minimize(f"integral(({error})^2 + lag^2 * u^2)", LENGTH**2 * TIME)
    ratio = (2 * np.pi * lag / period) ** 2
    return model.expect(model.span * size**2 / 2 * ratio / (1 + ratio))


@family(0.7)
def least_fuel(draw: Draw) -> Model:
    """The least integral of |a| from rest to rest: full thrust, a coast, and full braking."""
    model, push = Model.lasting(draw.decades("span", 0.5, 50)), draw.decades("push", 0.1, 10)
    burn = model.span * draw.decades("burn", 0.01, 0.35)
    _cart(model, push * burn * (model.span - burn))
    model.given(ACCELERATION, push=push, brake=-push)
    model.control("a", ACCELERATION, "brake", "push")
    model.minimize("integral(abs(a))", SPEED)
    return model.expect(2 * push * burn)
