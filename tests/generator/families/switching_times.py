"""Discrete decisions on no given grid, whose best switching times or choice have a closed form."""

import numpy as np

from generator.description import Model
from generator.dimensions import ACCELERATION, FLOW, INSTANT, LENGTH, MASS, ONE, RATE, SPEED, TIME
from generator.draws import Draw, Unsuitable, significant
from generator.registry import family


@family(0.3)
def full_thrust(draw: Draw) -> Model:
    """A cart that can only push or brake fully comes to rest at the origin in the least time."""
    push, distance = draw.decades("push", 0.1, 10), draw.decades("distance", 1, 100)
    speed = significant((push * distance) ** 0.5 * draw.uniform("speed", -1, 1), 3)
    least = (speed + 2 * (push * distance + speed**2 / 2) ** 0.5) / push
    model = Model(span=least, end="tf")
    model.given(INSTANT, soonest=significant(least / 4, 2), latest=significant(least * 4, 2))
    model.free("tf", INSTANT, "soonest", "latest")
    model.given(ACCELERATION, push=push)
    model.control("w", ONE).choices = ["-1", *["0"] * draw.chance("may_coast"), "1"]
    model.state("x", LENGTH, "v", initial=model.constant("x0", distance, LENGTH), final="0")
    model.state("v", SPEED, "push * w", initial=model.constant("v0", speed, SPEED), final="0")
    model.minimize("tf - start", TIME)
    return model.expect(least)


@family(0.3)
def least_burn(draw: Draw) -> Model:
    """A cart moves from rest to rest by a push, a coast and a brake, as short as they can be."""
    model, push = Model.lasting(draw.decades("span", 1, 100)), draw.decades("push", 0.1, 10)
    burn = model.span * draw.uniform("burn", 0.06, 0.4)
    model.given(ACCELERATION, push=push)
    model.given(LENGTH, distance=push * burn * (model.span - burn))
    model.control("w", ONE).choices = ["-1", "0", "1"]
    model.state("x", LENGTH, "v", initial="0", final="distance")
    model.state("v", SPEED, "push * w", initial="0", final="0")
    if draw.chance("dwell"):
        shortest = min(burn, model.span - 2 * burn) * draw.uniform("shortest", 0.3, 0.95)
        model.once(f"dwell(w) >= {model.constant('shortest', shortest, TIME)}")
    model.minimize("integral(push * abs(w))", SPEED)
    return model.expect(2 * push * burn)


@family(0.3)
def late_heating(draw: Draw) -> Model:
    """A leaking store is filled as late as can be, by a gated inflow or one that is on or off."""
    model, flow = Model.lasting(draw.decades("span", 1, 50)), draw.decades("flow", 0.5, 20)
    leak, run = draw.decades("leaks", 1, 4) / model.span, model.span * draw.uniform("run", 0.1, 0.8)
    model.given(FLOW, flow=flow)
    model.given(RATE, leak=leak)
    model.given(MASS, wanted=-flow / leak * np.expm1(-leak * run))
    model.control("w", ONE).choices = ["0", "1"]
    inflow = "flow * w"
    if draw.chance("gated"):
        model.control(inflow := "inflow", FLOW, "0").held = draw.chance("held")
        model.always("inflow <= flow * w")
    model.state("x", MASS, f"{inflow} - leak * x", initial="0", final="wanted")
    model.minimize("integral(flow * w)", MASS)
    return model.expect(flow * run)


@family(0.3)
def best_target(draw: Draw) -> Model:
    """One of several unrelated targets is reached, each with its own fee."""
    model, count = Model.lasting(draw.decades("span", 1, 50)), draw.integer("targets", 3, 9)
    size = draw.decades("size", 1, 100)
    targets = size * np.array([draw.several(f"place{axis}_", count, -1, 1) for axis in range(2)])
    fees = size**2 / model.span * np.array(draw.several("fee", count, 0.05, 1))
    model.free("k", ONE).choices = [f"0 .. {count - 1}"]

    def chosen(name: str, values: np.ndarray, dimension) -> str:
        names = (model.constant(f"{name}{k}", it, dimension) for k, it in enumerate(values))
        return f"({', '.join(names)})[k]"

    for axis, own in zip("xy", targets, strict=True):
        model.control(f"u{axis}", SPEED)
        model.state(axis, LENGTH, f"u{axis}", initial="0", final=chosen(f"{axis}_of", own, LENGTH))
    fee = chosen("fee_of", fees, SPEED**2 * TIME)
    model.minimize(f"integral(ux^2 + uy^2) + {fee}", SPEED**2 * TIME)
    costs = np.sort((targets**2).sum(axis=0) / model.span + fees)
    if costs[1] < 1.01 * costs[0]:
        raise Unsuitable  # the test would not tell the two apart
    return model.expect(costs[0])
