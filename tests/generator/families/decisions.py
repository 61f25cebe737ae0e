"""Gates, either/or and dwells on a fixed grid, with few enough schedules to try every one.

As in `schedules`, a schedule that no change of one segment improves counts as a local optimum.
"""

import itertools

import numpy as np
from scipy.optimize import lsq_linear

from generator.description import Model
from generator.dimensions import FLOW, INSTANT, MASS, ONE, RATE, TIME
from generator.draws import Draw, Unsuitable, significant
from generator.registry import family


def _all(values: int, segments: int) -> np.ndarray:
    return np.array(list(itertools.product(range(values), repeat=segments)))


def _with_rules(model: Model, draw: Draw, name: str, schedules: np.ndarray) -> np.ndarray:
    """Add up to two rules on the on/off control `name`. Return which schedules obey them."""
    step, obeys = model.span / model.segments, np.ones(len(schedules), dtype=bool)
    runs = [[(value, len(list(it))) for value, it in itertools.groupby(own)] for own in schedules]
    kinds = ("none", "least", "least_on", "least_off", "most_on", "switches", "starts")
    for kind in dict.fromkeys(draw.choice(f"{name}_rule{index}", kinds) for index in range(2)):
        count = draw.integer(f"{name}_{kind}", 2, 3)
        if kind in ("switches", "starts"):
            counted = f"switches({name})" if kind == "switches" else f"starts({name} = 1)"
            model.once(f"{counted} <= {count - 1}")
            obeys &= [sum(kind == "switches" or v for v, _ in own[1:]) < count for own in runs]
        elif kind != "none":
            time = model.constant(f"{name}_{kind}", count * step, TIME)
            values = {"least": (0, 1), "least_off": (0,)}.get(kind, (1,))
            subject = name if kind == "least" else f"{name} = {values[0]}"
            model.once(f"dwell({subject}) {'<=' if kind == 'most_on' else '>='} {time}")
            if kind == "most_on":
                obeys &= [all(n <= count for v, n in own if v) for own in runs]
            else:  # the end may cut the last run short
                obeys &= [all(n >= count for v, n in own[:-1] if v in values) for own in runs]
    return obeys


def _best(model: Model, schedules: np.ndarray, costs: np.ndarray, floor: float = 0.0) -> Model:
    """A schedule that is not feasible costs infinitely much. If all do, the model is impossible."""
    schedules, costs = schedules[np.isfinite(costs)], costs[np.isfinite(costs)]

    def other_optima() -> list[float]:
        return [
            cost
            for schedule, cost in zip(schedules, costs, strict=True)
            if cost <= costs[(schedules != schedule).sum(axis=1) == 1].min(initial=np.inf)
        ]

    return (
        model.expect(costs.min(), floor=floor, other_optima=other_optima) if len(costs) else model
    )


def _by_segment(model: Model, name: str, dimension, values: list[float]) -> None:
    knots = [model.span * index / model.segments for index in range(model.segments)]
    model.table(name, (INSTANT, knots), (dimension, values), "held")


def _gate(model: Model, draw: Draw, flow: str, on: str, least: str, most: str) -> None:
    """`flow` is 0 while `on` is, and otherwise from `least` to `most`."""
    model.control(on, ONE).choices = ["0", "1"]
    if draw.chance(f"{on}_by_when"):
        model.control(flow, FLOW, "0", most).held = True
        model.always(f"{flow} >= {least} when {on} = 1")
        model.always(f"{flow} <= 0 when {on} = 0")
    else:
        model.control(flow, FLOW).held = True
        model.always(f"{least} * {on} <= {flow} <= {most} * {on}")


def _tracking_costs(
    step: float, offset: float, drift: float, lower: np.ndarray, upper: np.ndarray
) -> np.ndarray:
    """For each row of bounds on u, the least ∫ e² with e' = u - drift and e(0) = offset.

    On a segment, ∫ e² = step (mean² + change² / 12), so this is bounded least squares.
    """
    count = lower.shape[1]
    means, changes = step * (np.tri(count) - np.eye(count) / 2), step * np.eye(count) / 12**0.5
    matrix = np.vstack([means, changes])
    wanted = drift * matrix.sum(axis=1) - offset * (np.arange(2 * count) < count)

    def least(low: np.ndarray, high: np.ndarray) -> float:
        is_free, rest = low < high, wanted - matrix @ low
        if is_free.any():
            own, widths = matrix[:, is_free], (high - low)[is_free]
            rest = rest - own @ lsq_linear(own, rest, (0, widths), "bvls", max_iter=200).x
        return step * rest @ rest

    return np.array(list(map(least, lower, upper)))


@family(0.5)
def two_units(draw: Draw) -> Model:
    """Two gated units meet a demand, with running costs and rules. Their fuel may be quadratic."""
    model, size = Model.lasting(draw.choice("span", (24, 1, 168))), draw.decades("size", 1, 500)
    model.segments = count = draw.integer("segments", 4, 7)
    step, curved = model.span / count, draw.chance("curved")
    most = size * np.array([1.0, draw.uniform("smaller", 0.3, 0.8)])
    least = most * draw.several("least", 2, 0.1, 0.5)
    fuel, idle = np.array(draw.several("fuel", 2, 1, 3)), most * draw.several("idle", 2, 0.05, 0.8)
    demand = most.sum() * np.array(draw.several("demand", count, 0.15, 0.95))
    _by_segment(model, "demand", FLOW, list(demand))
    own, terms, obeys = _all(2, count), [], []
    for k in range(2):
        model.given(FLOW, **{f"least{k}": least[k], f"most{k}": most[k], f"idle{k}": idle[k]})
        _gate(model, draw, f"p{k}", f"on{k}", f"least{k}", f"most{k}")
        obeys.append(own[_with_rules(model, draw, f"on{k}", own)])
        terms += [f"{fuel[k]} * p{k} + idle{k} * on{k}", *[f"p{k}^2 / most{k}"] * curved]
    model.always("p0 + p1 = demand(t)")
    model.state("used", MASS, " + ".join(terms), initial="0")
    model.minimize("final(used)", MASS)
    costs = np.zeros((2, 2, count))  # by whether each unit is on, for each segment
    for on in map(np.array, itertools.product((0, 1), repeat=2)):
        low = np.maximum(least[0] * on[0], demand - most[1] * on[1])
        high = np.minimum(most[0] * on[0], demand - least[1] * on[1])
        if on.all() and np.abs(high - low).min() < 0.01 * size:
            raise Unsuitable
        level = (fuel[1] - fuel[0] + 2 * demand / most[1]) / (2 / most).sum()
        first = np.clip(level if curved else np.copysign(np.inf, fuel[1] - fuel[0]), low, high)
        p = np.array([first, demand - first])
        rates = fuel @ p + idle @ on + curved * (1 / most) @ p**2
        costs[*on] = np.where(low <= high + 1e-9 * size, step * rates, np.inf)
    if np.abs(demand[:, None] / np.append(least, most) - 1).min() < 0.01:
        raise Unsuitable  # whether one unit can meet the demand alone is in doubt
    first, second = map(np.array, zip(*itertools.product(*obeys), strict=True))
    return _best(model, np.hstack([first, second]), costs[first, second, range(count)].sum(axis=1))


@family(0.5)
def burner(draw: Draw) -> Model:
    """A gated inflow with a least rate keeps a level near its target, under rules."""
    model, most = Model.lasting(draw.decades("span", 1, 50)), draw.decades("most", 0.5, 50)
    model.segments = count = draw.integer("segments", 5, 9)
    step, least = model.span / count, most * draw.uniform("least", 0.3, 0.8)
    drain, offset = (
        least * draw.uniform("drain", 0.3, 0.9),
        most * step * draw.uniform("first", -2, 1),
    )
    price = significant((most * step) ** 2 * draw.decades("price", 0.003, 0.3), 3)
    model.given(FLOW, most=most, least=least, drain=drain)
    model.given(MASS**2, price=price)
    _gate(model, draw, "inflow", "on", "least", "most")
    model.state("x", MASS, "inflow - drain", initial=model.constant("x0", offset, MASS))
    model.minimize("integral(x^2 + price * on)", MASS**2 * TIME)
    schedules = _all(2, count)
    schedules = schedules[_with_rules(model, draw, "on", schedules)]
    costs = _tracking_costs(step, offset, drain, least * schedules, most * schedules)
    return _best(model, schedules, costs + price * step * schedules.sum(axis=1))


@family(0.5)
def barred_range(draw: Draw) -> Model:
    """A flow must be either low or high, and the level that it keeps wants one in between."""
    model, most = Model.lasting(draw.decades("span", 1, 50)), draw.decades("most", 0.5, 50)
    model.segments = count = draw.integer("segments", 4, 9)
    low, high = most * draw.uniform("low", 0.05, 0.3), most * draw.uniform("high", 0.6, 0.9)
    step, drain = model.span / count, low + (high - low) * draw.uniform("drain", 0.1, 0.9)
    offset = most * step * draw.uniform("first", -1.5, 1.5)
    model.given(FLOW, most=most, low=low, high=high, drain=drain)
    model.control("inflow", FLOW, "0", "most").held = True
    model.always("inflow <= low or inflow >= high")
    model.state("x", MASS, "inflow - drain", initial=model.constant("x0", offset, MASS))
    model.minimize("integral(x^2)", MASS**2 * TIME)
    sides = _all(2, count)
    costs = _tracking_costs(step, offset, drain, high * sides, np.where(sides, most, low))
    return _best(model, sides, costs)


@family(0.5)
def either_supplier(draw: Draw) -> Model:
    """An order is filled from two suppliers with changing prices, but never from both at once."""
    model, size = Model.lasting(draw.choice("span", (24, 1, 168))), draw.decades("size", 1, 100)
    model.segments = count = draw.integer("segments", 4, 10)
    step, most = model.span / count, size * np.array([1.0, draw.uniform("smaller", 0.3, 0.9)])
    prices = np.array([draw.several(f"price{k}_", count, 2 - k, 6 - 2 * k) for k in range(2)])
    order = significant(size * model.span * draw.uniform("order", 0.3, 0.95), 3)
    for k in range(2):
        _by_segment(model, f"price{k}", ONE, list(prices[k]))
        model.control(f"u{k}", FLOW, "0", model.constant(f"most{k}", most[k], FLOW)).held = True
    model.always("u0 <= 0 or u1 <= 0")
    model.state("x", MASS, "u0 + u1", initial="0", final=model.constant("order", order, MASS))
    model.minimize("integral(price0(t) * u0 + price1(t) * u1)", MASS)
    chosen = _all(2, count)
    cheapest = np.argsort(prices[chosen, range(count)], axis=1)  # each choice buys in that order
    paid = np.take_along_axis(prices[chosen, range(count)], cheapest, axis=1)
    bought = np.cumsum(step * np.take_along_axis(most[chosen], cheapest, axis=1), axis=1)
    if np.abs(bought[:, -1] / order - 1).min() < 0.002:
        raise Unsuitable
    costs = (paid * np.diff(bought.clip(max=order), axis=1, prepend=0.0)).sum(axis=1)
    return _best(model, chosen, np.where(bought[:, -1] >= order, costs, np.inf))


@family(0.5)
def thermostat(draw: Draw) -> Model:
    """A heater keeps a leaking store within a narrow band, under rules. Sometimes it cannot."""
    model, flow = Model.lasting(draw.decades("span", 1, 50)), draw.decades("flow", 0.5, 20)
    model.segments = count = draw.integer("segments", 6, 12)
    step, leak = model.span / count, draw.decades("leaks", 0.5, 3) / model.span
    first = flow / leak * draw.uniform("first", 0.3, 0.7)
    low, high = (first + flow * step * draw.uniform(f"band{it}", 0.4, 1.6) * it for it in (-1, 1))
    prices = draw.several("price", count, 1, 10)
    _by_segment(model, "price", ONE, prices)
    model.given(MASS, low=low, high=high, x0=first)
    model.given(FLOW, flow=flow)
    model.given(RATE, leak=leak)
    model.control("w", ONE).choices = ["0", "1"]
    model.state("x", MASS, "flow * w - leak * x", "low", "high", initial="x0")
    model.minimize("integral(price(t) * flow * w)", MASS)
    schedules = _all(2, count)
    schedules = schedules[_with_rules(model, draw, "w", schedules)]
    x, margins = first, np.inf
    for w in schedules.T:  # the level is monotone on a segment, so the nodes decide
        x = flow * w / leak + (x - flow * w / leak) * np.exp(-leak * step)
        margins = np.minimum(margins, np.minimum(x - low, high - x) / (high - low))
    costs = np.where(margins > 0, flow * step * schedules @ prices, np.inf)
    if np.abs(margins).min(initial=1.0) < 1e-3 or costs.min(initial=np.inf) == 0:
        raise Unsuitable  # feasibility is in doubt, or the heater is never needed
    return _best(model, schedules, costs)
