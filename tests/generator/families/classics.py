"""Textbook problems of economics, mechanics and dosing that have closed forms."""

import numpy as np
from scipy.optimize import minimize_scalar

from generator.description import Model
from generator.dimensions import ACCELERATION, FLOW, INSTANT, LENGTH, MASS, ONE, RATE, SPEED, TIME
from generator.draws import Draw, Unsuitable
from generator.families.least_time import free_span
from generator.registry import family


@family(0.7)
def consumption(draw: Draw) -> Model:
    """Wealth earns interest and is spent for a discounted root utility, by Euler's equation."""
    model = Model.lasting(draw.decades("span", 1, 100))
    interest, discount = (draw.decades(name, 0.1, 3) / model.span for name in ("gain", "loss"))
    wealth = draw.decades("wealth", 1, 1000)
    model.given(RATE, interest=interest, discount=discount)
    model.given(MASS, wealth=wealth)
    model.given(FLOW, usual=wealth / model.span)
    model.control("c", FLOW, "0")
    model.state("w", MASS, "interest * w - c", initial="wealth")
    model.final("w >= 0")
    model.maximize("integral(exp(-discount * (t - start)) * sqrt(c / usual))", TIME)
    # c grows as exp(2 (interest - discount) t), and its present value is the wealth.
    rate = interest - 2 * discount
    if abs(rate) * model.span < 1e-3:
        raise Unsuitable
    return model.expect(np.sqrt(model.span * np.expm1(rate * model.span) / rate))


@family(0.7)
def harvest(draw: Draw) -> Model:
    """A logistic stock is left to grow to half its capacity, held there, and then fished out."""
    model = Model.lasting(draw.decades("span", 1, 100))
    growth = draw.uniform("growth", 5, 20) / model.span
    effort, capacity = growth * draw.uniform("effort", 1.2, 4), draw.decades("capacity", 1, 1000)
    first, last = draw.uniform("first", 0.15, 0.45), draw.uniform("last", 0.1, 0.4)
    model.given(RATE, growth=growth, effort=effort)
    model.given(MASS, capacity=capacity, x0=first * capacity, x1=last * capacity)
    model.control("e", RATE, "0", "effort")
    model.state("x", MASS, "growth * x * (1 - x / capacity) - e * x", initial="x0")
    model.final("x = x1")
    model.maximize("integral(e * x)", MASS)
    # At full effort, the share s of the capacity obeys s' = -s (net + growth s).
    net, waiting = effort - growth, np.log((1 - first) / first) / growth
    logarithm = np.log((net + growth / 2) / (net + growth * last))
    fishing = (np.log(0.5 / last) - logarithm) / net
    holding = model.span - waiting - fishing
    if holding < 0.05 * model.span:
        raise Unsuitable
    return model.expect(capacity * (growth * holding / 4 + effort * logarithm / growth))


@family(0.7)
def brachistochrone(draw: Draw) -> Model:
    """The quickest slide from rest between two points is a cycloid."""
    model, gravity = Model(), draw.decades("gravity", 1, 30)
    radius, angle = draw.decades("radius", 0.1, 100), draw.uniform("angle", 1, 4.5)
    model.given(ACCELERATION, gravity=gravity)
    model.given(LENGTH, far=radius * (angle - np.sin(angle)), deep=radius * (1 - np.cos(angle)))
    model.control("slope", ONE, "0", "3")
    model.state("x", LENGTH, "v * sin(slope)", initial="0", final="far")
    model.state("y", LENGTH, "v * cos(slope)", initial="0", final="deep")
    model.state("v", SPEED, "gravity * cos(slope)", initial="0")
    best = angle * np.sqrt(radius / gravity)
    free_span(model, draw, best)
    model.minimize("T", TIME)
    return model.expect(best)


@family(0.7)
def soft_landing(draw: Draw) -> Model:
    """The least fuel for a vertical landing: a free fall, and then full thrust (Meditch)."""
    model, gravity = Model(), draw.decades("gravity", 1, 10)
    mass, exhaust = draw.decades("mass", 1, 1000), draw.decades("exhaust", 500, 3000)
    flow = mass * gravity * draw.uniform("thrust", 1.3, 4) / exhaust
    burnt = draw.uniform("burnt", 0.05, 0.4)
    # The burn is integrated backwards from the ground, and the fall back to where it starts.
    burning, gain = burnt * mass / flow, -exhaust * np.log1p(-burnt)
    sinking = gain - gravity * burning
    height = sinking * burning + gravity * burning**2 / 2
    height -= exhaust * (burning + (mass / flow - burning) * np.log1p(-burnt))
    falling = sinking / gravity * draw.uniform("falling", 0.2, 1)
    first = sinking - gravity * falling
    model.given(ACCELERATION, gravity=gravity)
    model.given(SPEED, exhaust=exhaust, v0=-first)
    model.given(MASS, wet=mass, dry=0.3 * mass)
    model.given(LENGTH, h0=height + (first + sinking) / 2 * falling)
    model.control("burn", FLOW, "0", model.constant("flow", flow, FLOW))
    model.state("h", LENGTH, "v", "0", initial="h0", final="0")
    model.state("v", SPEED, "exhaust * burn / mass - gravity", initial="v0", final="0")
    model.state("mass", MASS, "-burn", "dry", initial="wet")
    free_span(model, draw, falling + burning)
    model.minimize("wet - final(mass)", MASS)
    return model.expect(burnt * mass)


@family(0.7)
def least_dose(draw: Draw) -> Model:
    """A level must be met in a window, so the dose comes as late as the pump allows."""
    model = Model.lasting(draw.decades("span", 1, 100))
    clearance, level = (
        draw.decades("clearance", 0.5, 30) / model.span,
        draw.decades("level", 1, 100),
    )
    pump = clearance * level * draw.decades("pump", 1.3, 30)
    begin, end = (model.span * draw.uniform(*it) for it in (("on", 0.3, 0.5), ("off", 0.6, 0.95)))
    loading = -np.log1p(-clearance * level / pump) / clearance
    if loading > begin:
        raise Unsuitable
    model.given(RATE, clearance=clearance)
    model.given(INSTANT, on=begin, off=end)
    model.control("u", FLOW, "0", model.constant("pump", pump, FLOW))
    model.state("c", MASS, "u - clearance * c", initial="0")
    model.always(f"c >= {model.constant('needed', level, MASS)}", ("on", "off"))
    model.minimize("integral(u)", MASS)
    return model.expect(pump * loading + clearance * level * (end - begin))


@family(0.7)
def sizing(draw: Draw) -> Model:
    """A store and a supply are sized for a demand that is a sine wave, by one quadrature."""
    cycles = draw.integer("cycles", 1, 5)
    model = Model.lasting(cycles * (period := draw.decades("period", 1, 100)))
    mean = draw.decades("mean", 1, 100)
    swing, price = mean * draw.uniform("swing", 0.3, 1), period * draw.uniform("price", 0.1, 0.45)
    model.given(FLOW, mean=mean, swing=swing)
    model.given(TIME, period=period, price=price)
    model.free("peak", FLOW, "0")
    model.free("size", MASS, "0")
    model.control("u", FLOW, "0")
    model.state("E", MASS, "u - mean - swing * sin(2 * pi * (t - start) / period)", "0")
    model.always("u <= peak")
    model.always("E <= size")
    model.once("initial(E) = final(E)")
    model.minimize("price * peak + size", MASS)

    def cost(share: float) -> float:
        """With the peak at mean + share * swing, the store covers the demand above that."""
        above = np.sqrt(1 - share**2) - share * np.arccos(share)
        return price * (mean + share * swing) + swing * period / np.pi * above

    return model.expect(minimize_scalar(cost, bounds=(0, 1), method="bounded").fun)


@family(0.7)
def longest_throw(draw: Draw) -> Model:
    """The best angle for a throw from a height, with no control at all."""
    model, gravity = Model(), draw.decades("gravity", 1, 30)
    speed = draw.decades("speed", 1, 300)
    height = speed**2 / gravity * draw.decades("height", 0.01, 3)
    model.given(ACCELERATION, gravity=gravity)
    model.given(SPEED, speed=speed)
    model.free("angle", ONE, "0", "1.5")
    model.state("x", LENGTH, "speed * cos(angle)", initial="0")
    model.state("y", LENGTH, "v", initial=model.constant("height", height, LENGTH), final="0")
    model.state("v", SPEED, "-gravity", initial="speed * sin(angle)")
    landing = np.sqrt(speed**2 + 2 * gravity * height)
    free_span(model, draw, np.hypot(speed, landing) / gravity)
    model.maximize("final(x)", LENGTH)
    return model.expect(speed * landing / gravity)
