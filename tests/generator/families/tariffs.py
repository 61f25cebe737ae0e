"""Prices, stores and tasks that can be shifted."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linprog

from generator.description import Model
from generator.dimensions import FLOW, INSTANT, MASS, ONE, TIME
from generator.draws import Draw, Unsuitable, significant
from generator.registry import family


def _price_table(model: Model, draw: Draw, interpolation: str = "held") -> np.ndarray:
    """Add the table `price`, whose last knot is beyond the span. Return its knots and values."""
    pieces = draw.integer("pieces", 2, 8)
    knots = [*draw.partition("piece", pieces, model.span)[:-1], 1.25 * model.span]
    prices = [draw.decades(f"price{index}", 1, 30) for index in range(pieces)]
    model.table("price", (INSTANT, knots), (ONE, [*prices, prices[-1]]), interpolation)
    return np.array([knots, [*prices, prices[-1]]])


def _trade(
    model: Model, draw: Draw, price: str, edges: Sequence[float], prices: Sequence[float]
) -> Model:
    """A store that buys and sells at `price`, which is `prices` between the `edges`.

    Averaging the controls over an interval of one price keeps the cost, and keeps the store
    within its range. So the linear programme with one value for each interval is exact.
    """
    lengths, prices = np.diff(edges), np.asarray(prices)
    power = draw.decades("power", 0.5, 20)
    capacity = significant(power * lengths.mean() * draw.decades("depth", 0.1, 4), 2)
    first = capacity * draw.choice("first", (0.5, 0, 1))
    efficiency = draw.choice("efficiency", (1, 0.9, 0.7))
    demand = power * draw.choice("demand", (0, 0.1, 0.5))
    model.given(FLOW, power=power, demand=demand)
    model.given(MASS, capacity=capacity, E0=first)
    model.given(ONE, efficiency=efficiency)
    model.control("buy", FLOW, "0", "power")
    model.control("sell", FLOW, "0", "power")
    model.state("E", MASS, "efficiency * buy - sell - demand", "0", "capacity", initial="E0")
    least = np.zeros(len(lengths))
    if draw.chance("refilled"):
        model.final("E >= E0")
        least[-1] = first
    model.minimize(f"integral({price} * (buy - 0.95 * sell))", MASS)

    summed = np.tril(np.ones((len(lengths), len(lengths)))) * lengths
    stored, idle = np.hstack([efficiency * summed, -summed]), first - demand * np.cumsum(lengths)
    cost = np.concatenate([prices * lengths, -0.95 * prices * lengths])
    limits = np.concatenate([capacity - idle, idle - least])
    best = linprog(cost, np.vstack([stored, -stored]), limits, bounds=(0, power))
    turnover = np.abs(cost) @ best.x
    if abs(best.fun) <= 0.05 * turnover or turnover < 1e-6:
        raise Unsuitable  # purchases and sales nearly cancel
    return model.expect(best.fun, floor=1e-3 * turnover)


@family(1.5)
def storage(draw: Draw) -> Model:
    """A store under a held table of prices, by a linear programme."""
    model = Model.lasting(draw.choice("span", (24, 1, 168)))
    knots, prices = _price_table(model, draw)
    return _trade(model, draw, "price(t)", np.minimum(knots, model.span), prices[:-1])


@family()
def daily_tariff(draw: Draw) -> Model:
    """A store under a peak price that returns every day, by a linear programme."""
    days = round(draw.decades("days", 1, 14))
    model = Model.lasting(24 * days)
    begin, end = draw.integer("begin", 1, 12), draw.integer("end", 13, 23)
    peak = draw.decades("peak", 1.6, 10)
    model.given(TIME, day=24, peak_begin=begin, peak_end=end)
    model.given(ONE, peak=peak)
    edges = [24 * day + hour for day in range(days) for hour in (0, begin, end)]
    price = "if(peak_begin <= mod(t - start, day) < peak_end, peak, 1)"
    return _trade(model, draw, price, [*edges, model.span], [1, peak, 1] * days)


@family()
def charging_window(draw: Draw) -> Model:
    """Charging in a phase between two given times: the cheapest hours are filled first."""
    model = Model.lasting(draw.choice("span", (24, 1, 168)))
    knots, prices = _price_table(model, draw)
    arrival, departure = sorted(model.inner_instant(draw, it) for it in ("arrival", "departure"))
    if departure - arrival < 0.1 * model.span:
        raise Unsuitable
    power = draw.decades("power", 0.5, 20)
    need = significant(power * (departure - arrival) * draw.uniform("share", 0.05, 0.9), 3)
    model.given(INSTANT, arrival=arrival, departure=departure)
    model.state("E", MASS, "u", initial="0")
    model.final(f"E >= {model.constant('need', need, MASS)}")
    model.phase("away", "until arrival").lines.append("let u = 0")
    plugged = model.phase("plugged", "until departure")
    plugged.control("u", FLOW, "0", model.constant("power", power, FLOW))
    model.phase("gone").lines.append("let u = 0")
    model.minimize("integral(price(t) * u)", MASS)
    order = np.argsort(prices[:-1])
    room = power * np.diff(np.clip(knots, arrival, departure))[order]
    bought = np.diff(np.minimum(np.cumsum(room), need), prepend=0)
    return model.expect(prices[order] @ bought)


@family(1.5)
def shiftable_task(draw: Draw) -> Model:
    """A task of fixed length between two idle phases, by a scan of its starting time."""
    model = Model.lasting(draw.choice("span", (24, 1, 168)))
    interpolation = draw.choice("interpolation", ("held", "held", "linear"))
    knots, prices = _price_table(model, draw, interpolation)
    length = significant(model.span * draw.uniform("length", 0.05, 0.6), 2)
    power = draw.decades("power", 0.5, 20)
    model.given(FLOW, power=power)
    model.state("cost", MASS, initial="0")
    model.phase("wait").rates["cost"] = "0"
    run = model.phase("run", f"for {model.constant('length', length, TIME)}")
    run.rates["cost"] = "power * price(t)"
    model.phase("rest").rates["cost"] = "0"
    model.minimize("final(cost)", MASS)

    slopes = np.diff(prices) / np.diff(knots) * (interpolation == "linear")

    def paid_until(times: np.ndarray) -> np.ndarray:
        spent = np.clip(times[:, None] - knots[:-1], 0, np.diff(knots))
        return power * (spent @ prices[:-1] + spent**2 @ slopes / 2)

    latest = model.span - length
    starts = np.concatenate([np.linspace(0, latest, 2001), knots, knots - length])
    starts = np.unique(np.clip(starts, 0, latest).round(9))
    costs = paid_until(starts + length) - paid_until(starts)
    return model.expect(costs.min(), other_optima=lambda: local_minima(costs))


def local_minima(values: np.ndarray) -> list[float]:
    """The valleys of a sequence. A level stretch is one only if it rises on both sides."""
    distinct = values[np.abs(np.diff(values, prepend=np.inf)) > 1e-11 * np.abs(values).max()]
    padded = np.pad(distinct, 1, constant_values=np.inf)
    return distinct[(distinct < padded[:-2]) & (distinct < padded[2:])].tolist()


def _days(draw: Draw) -> int:
    """A whole number of days. A year is rare, since it is slow to solve."""
    return 365 if draw.chance("year", 0.04) else round(draw.decades("days", 1, 60))


@family()
def daily_cap(draw: Draw) -> Model:
    """A flow follows a cap that swings daily, so it gathers the cap's mean."""
    model = Model.lasting(24 * _days(draw))
    mean = draw.decades("mean", 0.5, 20)
    model.given(FLOW, mean=mean, swing=mean * draw.uniform("swing", 0.1, 0.9), most=5 * mean)
    model.given(TIME, day=24)
    model.control("u", FLOW, "0", "most")
    model.state("E", MASS, "u", initial="0")
    wave = draw.choice("wave", ("sin", "cos"))
    model.always(f"u <= mean + swing * {wave}(2 * pi * (t - start) / day)")
    model.maximize("final(E)", MASS)
    return model.expect(mean * model.span)


@family()
def daily_inflow(draw: Draw) -> Model:
    """A store evens out a daily inflow. By Jensen's inequality, a constant use is best."""
    model = Model.lasting(24 * _days(draw))
    peak = draw.decades("peak", 0.5, 20)
    inflow, mean = "peak * (1 + sin(2 * pi * (t - start) / day)) / 2", peak / 2
    if draw.chance("dark_at_night"):
        inflow, mean = "peak * max(0, sin(2 * pi * (t - start) / day))", peak / np.pi
    # At constant use, the store's level stays within 4.3 hours of the peak flow of its first.
    first = significant(peak * draw.uniform("reserve", 4.3, 12), 3)
    model.given(FLOW, peak=peak, most=2 * peak)
    model.given(MASS, E0=first, capacity=2 * first)
    model.given(TIME, day=24)
    model.control("u", FLOW, "0", "most")
    model.state("E", MASS, f"{inflow} - u", "0", "capacity", initial="E0")
    model.final("E >= E0")
    model.maximize("integral(u - 0.2 * u^2 / peak)", MASS)
    return model.expect(model.span * (mean - 0.2 * mean**2 / peak))
