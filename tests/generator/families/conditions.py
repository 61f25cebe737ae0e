"""Limits that hold only at times or only as alternatives, and moves of a held control."""

import itertools

import numpy as np

from generator.description import Model
from generator.dimensions import FLOW, INSTANT, MASS, ONE, TIME
from generator.draws import Draw, Unsuitable, significant
from generator.registry import family


@family(0.5)
def quiet_hours(draw: Draw) -> Model:
    """The smoothest filling of a tank, with a lower limit on the flow for part of each cycle."""
    period, cycles = draw.decades("period", 1, 50), draw.integer("cycles", 1, 4)
    model, share = Model.lasting(period * cycles), draw.uniform("share", 0.15, 0.7)
    mean = draw.decades("mean", 0.5, 20)
    quiet = mean * draw.choice("quiet", (0, 0.3, 0.8))
    model.given(TIME, period=period, lull=share * period)
    model.given(FLOW, quiet=quiet)
    model.control("u", FLOW, draw.choice("low", ("0", None)))
    job = model.constant("job", mean * model.span, MASS)
    model.state("x", MASS, "u", initial="0", final=job)
    limit = draw.choice("limit", ("u <= quiet", "abs(u) <= quiet", "u = quiet"))
    model.always(f"{limit} when mod(t - start, period) < lull")
    model.minimize("integral(u^2)", FLOW**2 * TIME)
    loud = (mean - share * quiet) / (1 - share)
    return model.expect(model.span * (share * quiet**2 + (1 - share) * loud**2))


@family(0.5)
def either_end(draw: Draw) -> Model:
    """A store ends below one level or within a band above another, whichever costs less."""
    model, size = Model.lasting(draw.decades("span", 1, 50)), draw.decades("size", 0.1, 100)
    down, up = (size * draw.uniform(it, 0.3, 1) for it in ("down", "up"))
    model.given(MASS, below=-down, above=up, top=2 * up)
    model.control("u", FLOW)
    model.state("x", MASS, "u", initial="0")
    model.final(draw.choice("form", ("x <= below or above <= x <= top", "x = above or x = below")))
    model.minimize("integral(u^2)", FLOW**2 * TIME)
    return model.expect(min(down, up) ** 2 / model.span)


@family(0.5)
def start_costs(draw: Draw) -> Model:
    """A pump that is off or runs within a band fills a tank, and each start has a price."""
    model = Model.lasting(draw.choice("span", (24, 1, 168)))
    model.segments = count = draw.integer("segments", 4, 8)
    step, most = model.span / count, draw.decades("most", 0.5, 20)
    least = significant(most * draw.uniform("least", 0.2, 0.7), 3)
    job = significant(most * model.span * draw.uniform("job", 0.25, 0.7), 3)
    prices = np.array(draw.several("price", count, 1, 10))
    model.table("price", (INSTANT, step * np.arange(count)), (ONE, prices), "held")
    model.given(FLOW, least=least, most=most)
    model.control("u", FLOW, "0", draw.choice("high", ("most", None)))
    model.state("x", MASS, "u", initial="0", final=model.constant("job", job, MASS))
    fee = draw.choice("fee", (0, 0.5, 3)) * most * step
    if fee:
        model.control("on", ONE).choices = ["0", "1"]
        model.always("u = 0 when on = 0")
        model.always(
            draw.choice("band", ("least <= u <= most when on = 1", "on = 0 or least <= u <= most"))
        )
        model.given(MASS, fee=fee)
    else:
        model.always("u = 0 or least <= u <= most")
    model.minimize("integral(price(t) * u)" + " + fee * starts(on = 1)" * bool(fee), MASS)
    costs = []
    for schedule in map(np.array, itertools.product((0, 1), repeat=count)):
        own, rest = np.sort(prices[schedule == 1]), job / step - least * schedule.sum()
        if min(abs(rest), abs(rest - (most - least) * len(own))) < 0.01 * most:
            raise Unsuitable  # the feasibility of this schedule is in doubt
        if 0 < rest < (most - least) * len(own):  # the cheapest hours are filled first
            extra = np.clip(rest - (most - least) * np.arange(len(own)), 0, most - least)
            costs.append(step * own @ (least + extra) + fee * np.sum(np.diff(schedule) == 1))
    return model.expect(min(costs)) if costs else model


@family(0.5)
def moves(draw: Draw) -> Model:
    """A held flow starts from rest and fills a tank, with a price on its moves."""
    model, job = Model.lasting(draw.decades("span", 1, 50)), draw.decades("job", 1, 100)
    model.segments = count = draw.integer("segments", 4, 16)
    step, lag = model.span / count, significant(model.span * draw.decades("lag", 0.03, 1), 3)
    model.given(TIME, lag=lag)
    model.control("u", FLOW).held = True
    model.initial("u = 0")
    model.state("x", MASS, "u", initial="0", final=model.constant("job", job, MASS))
    model.minimize("integral(u^2 + (lag * u')^2)", FLOW**2 * TIME)
    differences = (np.eye(count - 1) - np.eye(count - 1, k=-1)) * lag / step
    hessian, gains = (
        step * (np.eye(count - 1) + differences.T @ differences),
        np.full(count - 1, step),
    )
    return model.expect(job**2 / (gains @ np.linalg.solve(hessian, gains)))
