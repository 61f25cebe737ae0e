"""Discrete decisions on a fixed grid, with few enough schedules to try every one.

The search for a schedule promises no optimum. So a schedule that no change of one segment improves
counts as a local optimum, and any other value is wrong.
"""

import itertools

import numpy as np

from generator.description import Model
from generator.dimensions import FLOW, INSTANT, MASS, ONE, RATE, TIME
from generator.draws import Draw, Unsuitable, significant
from generator.registry import family


def _schedules(model: Model, draw: Draw, levels: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """Add the discrete control `w`, and perhaps a rule. Return all schedules, and which obey."""
    model.segments = draw.integer("segments", 4, 12 if len(levels) == 2 else 7)
    model.control("w", ONE).choices = list(map(str, levels))
    schedules = np.array(list(itertools.product(levels, repeat=model.segments)))
    changes = np.diff(schedules) != 0
    rule = draw.choice("rule", ("none", "dwell", "switches"))
    if rule == "switches":
        most = draw.integer("switches", 1, 3)
        model.once(f"switches(w) <= {most}")
        return schedules, changes.sum(axis=1) <= most
    if rule == "dwell":
        least = draw.integer("dwell", 2, 3)
        dwell = model.constant("least_run", least * model.span / model.segments, TIME)
        model.once(f"dwell(w) >= {dwell}")
        # No two runs begin within `least` segments of each other. The last may be cut short.
        begins = np.pad(changes, ((0, 0), (1, 0)), constant_values=True)
        windows = np.lib.stride_tricks.sliding_window_view(begins, least, axis=1)
        return schedules, (windows.sum(axis=2) <= 1).all(axis=1)
    return schedules, np.ones(len(schedules), dtype=bool)


def _best(model: Model, schedules: np.ndarray, costs: np.ndarray) -> Model:
    def other_optima() -> list[float]:
        return [
            cost
            for schedule, cost in zip(schedules, costs, strict=True)
            if cost <= costs[(schedules != schedule).sum(axis=1) == 1].min(initial=np.inf)
        ]

    return model.expect(costs.min(), other_optima=other_optima)


@family()
def heater(draw: Draw) -> Model:
    """A leaking store with two or three levels of inflow follows a set point."""
    model = Model.lasting(draw.decades("span", 1, 50))
    levels = draw.choice("levels", ([0, 1], [0, 1, 2], [0, 1, 3]))
    schedules, is_legal = _schedules(model, draw, levels)
    leak, flow = draw.decades("leaks", 0.5, 6) / model.span, draw.decades("flow", 0.5, 20)
    target = significant(flow / leak * levels[-1] * draw.uniform("target", 0.15, 0.7), 3)
    first = target * draw.choice("first", (0, 1, 1.5))
    model.given(MASS, target=target, x0=first)
    model.given(RATE, leak=leak)
    model.state("x", MASS, f"{model.constant('flow', flow, FLOW)} * w - leak * x", initial="x0")
    model.minimize("integral((x - target)^2)", MASS**2 * TIME)
    step = model.span / model.segments
    fade, x, costs = np.exp(-leak * step), first, 0.0
    for w in schedules.T:
        settled = flow * w / leak
        offset, transient = settled - target, x - settled
        costs += offset**2 * step + 2 * offset * transient * (1 - fade) / leak
        costs += transient**2 * (1 - fade**2) / (2 * leak)
        x = settled + transient * fade
    return _best(model, schedules[is_legal], costs[is_legal])


@family()
def pump(draw: Draw) -> Model:
    """A pump keeps a tank within its range at the least cost. Sometimes no schedule can."""
    model = Model.lasting(draw.choice("span", (24, 1, 168)))
    schedules, is_legal = _schedules(model, draw, [0, 1])
    step, flow = model.span / model.segments, draw.decades("flow", 0.5, 20)
    demand = flow * draw.uniform("demand", 0.2, 0.7)
    capacity = flow * step * draw.uniform("capacity", 1, 4)
    first = capacity * draw.uniform("first", 0.2, 0.8)
    prices = draw.several("price", model.segments, 1, 10)
    knots = [model.span * index / model.segments for index in range(model.segments)]
    model.table("price", (INSTANT, knots), (ONE, prices), "held")
    model.given(FLOW, flow=flow, demand=demand)
    model.given(MASS, capacity=capacity, x0=first)
    model.state("x", MASS, "flow * w - demand", "0", "capacity", initial="x0")
    model.minimize("integral(price(t) * flow * w)", MASS)
    # The level is linear on a segment, so its range holds throughout if it does at the nodes.
    levels = (first + step * np.cumsum(flow * schedules - demand, axis=1)) / capacity
    margins = np.minimum(levels, 1 - levels).min(axis=1)
    is_feasible = is_legal & (margins > 0)
    if np.abs(margins[is_legal]).min() < 0.015 or is_feasible[0]:
        raise Unsuitable  # feasibility is in doubt, or the pump is never needed
    if not is_feasible.any():
        return model
    return _best(model, schedules[is_feasible], flow * step * schedules[is_feasible] @ prices)


@family(0.5)
def inspections(draw: Draw) -> Model:
    """A tank that is filled in whole segments should have given levels at times between nodes."""
    model, flow = Model.lasting(draw.decades("span", 1, 50)), draw.decades("flow", 0.5, 20)
    schedules, is_legal = _schedules(model, draw, [0, 1])
    times = np.array(draw.partition("gap", draw.integer("inspections", 3, 5), model.span, 3)[1:-1])
    wanted = flow * times * draw.several("share", len(times), 0.2, 0.8)
    model.state("x", MASS, f"{model.constant('flow', flow, FLOW)} * w", initial="0")
    misses = [
        f"(at({model.constant(f'when{index}', time, INSTANT)}, x)"
        f" - {model.constant(f'wanted{index}', level, MASS)})^2"
        for index, (time, level) in enumerate(zip(times, wanted, strict=True))
    ]
    model.minimize(" + ".join([*misses, "0.01 * final(x)^2"]), MASS**2)
    nodes = np.linspace(0, model.span, model.segments + 1)
    levels = flow * schedules @ np.diff(np.minimum(nodes, np.append(times, model.span)[:, None])).T
    costs = np.sum((levels[:, :-1] - wanted) ** 2, axis=1) + 0.01 * levels[:, -1] ** 2
    return _best(model, schedules[is_legal], costs[is_legal])


@family(0.5)
def fleet(draw: Draw) -> Model:
    """A whole number of machines share a job evenly, and each has a price."""
    model, job = Model.lasting(draw.decades("span", 1, 50)), draw.decades("job", 1, 100)
    model.segments = draw.integer("segments", 4, 12)
    most = draw.integer("most", 3, 12)
    price = significant(job**2 / model.span / (most * draw.uniform("best", 0.1, 1.1)) ** 2, 3)
    model.free("count", ONE).choices = [f"1 .. {most}"]
    model.control("u", FLOW, "0")
    model.state("x", MASS, "count * u", initial="0", final=model.constant("job", job, MASS))
    model.given(FLOW**2 * TIME, price=price)
    model.minimize("integral(count * u^2) + price * count", FLOW**2 * TIME)
    counts = np.arange(1, most + 1)
    return model.expect(np.min(job**2 / (model.span * counts) + price * counts))
