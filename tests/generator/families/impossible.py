"""Models with no solution, in which some limit must be broken by well over 1% of its size."""

import numpy as np

from generator.description import Model
from generator.dimensions import ACCELERATION, FLOW, INSTANT, LENGTH, MASS, SPEED, TIME
from generator.draws import Draw
from generator.families.linear_quadratic import EFFORT
from generator.registry import family


@family(0.7)
def stop_before_wall(draw: Draw) -> Model:
    """The braking distance is more than the room before a wall."""
    speed, brake = draw.decades("speed", 0.3, 30), draw.decades("brake", 0.3, 10)
    model = Model.lasting(speed / brake * draw.decades("span", 1.5, 300))
    room = speed**2 / (2 * brake) * draw.uniform("room", 0.3, 0.8)
    model.given(ACCELERATION, push=brake, brake=-brake)
    model.given(LENGTH, x0=room * draw.choice("offset", (0, 1, 4)))
    model.given(LENGTH, wall=model.constants["x0"].value + room)
    model.control("a", ACCELERATION, "brake", "push")
    model.state("x", LENGTH, "v", high="wall", initial="x0")
    model.state("v", SPEED, "a", initial=model.constant("v0", speed, SPEED))
    model.minimize("integral(a^2)", EFFORT)
    return model


@family(0.7)
def barred_band(draw: Draw) -> Model:
    """A continuous speed must get from one side of a barred band to the other."""
    model, goal = Model.lasting(draw.decades("span", 1, 100)), draw.decades("goal", 1, 3000)
    push = goal / model.span * draw.decades("push", 1.5, 20)
    model.given(ACCELERATION, push=push, brake=-push)
    model.given(SPEED, goal=goal, middle=goal * draw.uniform("middle", 0.25, 0.75))
    model.given(SPEED, margin=goal * draw.decades("margin", 0.003, 0.2))
    model.control("a", ACCELERATION, "brake", "push")
    model.state("v", SPEED, "a", initial="0", final="goal")
    model.always(draw.choice("form", ("abs(v - middle) >= margin", "(v - middle)^2 >= margin^2")))
    model.minimize("integral(a^2)", EFFORT)
    return model


@family(0.7)
def too_far(draw: Draw) -> Model:
    """The longest time that is allowed is less than the least time of the move."""
    distance, push = draw.decades("distance", 1, 1000), draw.decades("push", 0.3, 10)
    span = 2 * np.sqrt(distance / push) * draw.uniform("span", 0.3, 0.93)
    if draw.chance("free_span"):
        model = Model(span=span, end="start + T")
        model.given(TIME, shortest=span / 20, longest=span)
        model.free("T", TIME, "shortest", "longest")
        model.minimize("T", TIME)
    else:
        model = Model.lasting(span)
        model.minimize("integral(a^2)", EFFORT)
    model.given(ACCELERATION, push=push, brake=-push)
    model.control("a", ACCELERATION, "brake", "push")
    model.state("x", LENGTH, "v", initial="0", final=model.constant("goal", distance, LENGTH))
    model.state("v", SPEED, "a", initial="0", final="0")
    return model


@family(0.7)
def store_runs_dry(draw: Draw) -> Model:
    """A short peak of demand takes more than a full store and the full supply together."""
    model = Model.lasting(draw.choice("span", (24, 1, 168)))
    supply, width = draw.decades("supply", 0.5, 20), model.span * draw.decades("width", 0.002, 0.08)
    when = model.span * draw.uniform("when", 0.2, 0.8)
    peak = supply * draw.decades("peak", 3, 30)
    if draw.chance("is_smooth"):
        model.given(TIME, width=width)
        model.given(INSTANT, moment=when)
        demand = f"{model.constant('peak', peak, FLOW)} * exp(-((t - moment) / width)^2)"
        shortfall = (1.49 * peak - 2 * supply) * width  # within one width of the peak
    else:
        knots = [0, when, when + width, 1.25 * model.span]
        model.table("demand", (INSTANT, knots), (FLOW, [0, peak, 0, 0]), "held")
        demand, shortfall = "demand(t)", (peak - supply) * width
    capacity = shortfall * draw.uniform("capacity", 0.3, 0.85)
    model.given(MASS, capacity=capacity, E0=capacity / 2)
    model.control("u", FLOW, "0", model.constant("supply", supply, FLOW))
    model.state("E", MASS, f"u - {demand}", "0", "capacity", initial="E0")
    model.minimize("integral(u)", MASS)
    return model


@family(0.5)
def legs_too_long(draw: Draw) -> Model:
    """At their top speeds, the legs together take longer than the span."""
    legs = draw.integer("legs", 2, 4)
    lengths, speeds = draw.several("length", legs, 1, 10), draw.several("speed", legs, 1, 10)
    model = Model.lasting(np.sum(np.divide(lengths, speeds)) * draw.uniform("span", 0.4, 0.85))
    model.state("x", LENGTH, "u", initial="0")
    for leg, (mark, speed) in enumerate(zip(np.cumsum(lengths), speeds, strict=True)):
        phase = model.phase(f"leg{leg}")
        phase.control("u", SPEED, "0", model.constant(f"top{leg}", speed, SPEED))
        phase.final(f"x = {model.constant(f'mark{leg}', mark, LENGTH)}")
    model.minimize("integral(u^2)", SPEED**2 * TIME)
    return model
