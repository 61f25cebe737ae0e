"""Limits that depend on position: obstacles, terrain, and dips in a speed limit."""

from itertools import pairwise

import numpy as np

from generator.description import Model
from generator.dimensions import ACCELERATION, LENGTH, SPEED, TIME
from generator.draws import Draw, Unsuitable
from generator.families.least_time import drive_time, free_span
from generator.registry import family


def _route(model: Model, draw: Draw, distance: float, lengths: list[float]) -> Model:
    """From the origin to (distance, 0), by the ways round an obstacle that have these lengths.

    The best path has a constant speed, so both its time and its effort follow from its length.
    """
    speed = draw.decades("speed", 0.5, 20)
    model.control("ux", SPEED)
    model.control("uy", SPEED)
    model.state("x", LENGTH, "ux", initial="0", final=model.constant("goal", distance, LENGTH))
    model.state("y", LENGTH, "uy", initial="0", final="0")
    values = np.array(lengths) / speed
    if draw.chance("least_time"):
        model.always(f"norm(ux, uy) <= {model.constant('speed', speed, SPEED)}")
        free_span(model, draw, values.min())
        model.minimize("T", TIME)
    else:
        model.span, model.end = distance / speed, "stop"
        model.constant("stop", model.span, model.constants["start"].dimension)
        model.minimize("integral(ux^2 + uy^2)", SPEED * LENGTH)
        values = np.square(lengths) / model.span
    return model.expect(values.min(), other_optima=lambda: [values.max()])


@family(0.7)
def round_a_disc(draw: Draw) -> Model:
    """The shortest way round a disc is a tangent, an arc and a tangent."""
    model, distance = Model(), draw.decades("distance", 1, 1000)
    radius = distance * draw.decades("radius", 0.02, 0.25)
    centre = np.array([distance * draw.uniform("x", 0.3, 0.7), radius * draw.uniform("y", 0, 0.9)])
    model.given(LENGTH, radius=radius, cx=centre[0], cy=centre[1])
    forms = "(x - cx)^2 + (y - cy)^2 >= radius^2", "norm(x - cx, y - cy) >= radius"
    model.always(draw.choice("form", forms))
    ends = np.array([[0, 0], [distance, 0]]) - centre
    apart = np.linalg.norm(ends, axis=1)
    between = np.arccos(np.clip(ends[0] @ ends[1] / apart.prod(), -1, 1))
    tangents, turned = np.sqrt(apart**2 - radius**2).sum(), np.arccos(radius / apart).sum()
    lengths = [tangents + radius * (angle - turned) for angle in (between, 2 * np.pi - between)]
    return _route(model, draw, distance, lengths)


@family(0.7)
def round_a_box(draw: Draw) -> Model:
    """The shortest way round a box runs along one of its sides."""
    model, distance = Model(), draw.decades("distance", 1, 1000)
    half_x, half_y = (distance * draw.decades(name, 0.01, 0.25) for name in ("long", "wide"))
    cx, cy = distance * draw.uniform("x", 0.3, 0.7), half_y * draw.uniform("y", 0, 0.9)
    model.given(LENGTH, half_x=half_x, half_y=half_y, cx=cx, cy=cy)
    model.always("max(abs(x - cx) / half_x, abs(y - cy) / half_y) >= 1")
    lengths = [
        np.hypot(cx - half_x, side) + 2 * half_x + np.hypot(distance - cx - half_x, side)
        for side in (half_y - cy, half_y + cy)
    ]
    return _route(model, draw, distance, lengths)


@family(0.7)
def over_hills(draw: Draw) -> Model:
    """The shortest way over a table of heights is their upper convex hull."""
    model, distance = Model(), draw.decades("distance", 1, 1000)
    pieces = draw.integer("pieces", 4, 10)
    knots = draw.partition("piece", pieces, distance, 4)
    heights = [distance * it for it in (-0.1, *draw.several("height", pieces - 1, -0.1, 0.2), -0.1)]
    model.table("ground", (LENGTH, knots), (LENGTH, heights), "linear")
    model.always("y >= ground(x)")
    hull: list[tuple[float, float]] = []  # by Andrew's monotone chain
    for x, y in zip(knots, [0, *heights[1:-1], 0], strict=True):
        while len(hull) > 1:
            (x0, y0), (x1, y1) = hull[-2:]
            if (x1 - x0) * (y - y0) < (y1 - y0) * (x - x0):
                break
            hull.pop()
        hull.append((x, y))
    if len(hull) == 2:
        raise Unsuitable  # no hill is in the way
    length = sum(np.hypot(b[0] - a[0], b[1] - a[1]) for a, b in pairwise(hull))
    return _route(model, draw, distance, [length])


@family(0.7)
def dip_by_formula(draw: Draw) -> Model:
    """A smooth or a pointed dip in a speed limit, by a forward and a backward pass."""
    model, distance = Model(), draw.decades("distance", 200, 3000)
    top, push, brake = draw.uniform("top", 10, 30), *draw.several("limit", 2, 0.5, 4)
    low, place = top * draw.uniform("dip", 0.15, 0.7), distance * draw.uniform("place", 0.2, 0.8)
    width = distance * draw.decades("width", 0.005, 0.1)
    model.given(SPEED, top=top, low=low)
    model.given(LENGTH, place=place, width=width, goal=distance)
    model.given(ACCELERATION, push=push, brake=-brake)
    model.control("a", ACCELERATION, "brake", "push")
    model.state("x", LENGTH, "v", initial="0", final="goal")
    model.state("v", SPEED, "a", "0", initial="0", final="0")
    places = np.union1d(np.linspace(0, distance, 40_001), [place])
    away = (places - place) / width
    text, depth = draw.choice(
        "shape",
        [
            ("exp(-((x - place) / width)^2)", np.exp(-(away**2))),
            ("max(0, 1 - abs(x - place) / width)", np.maximum(0, 1 - np.abs(away))),
        ],
    )
    model.always(f"v <= top - (top - low) * {text}")
    best = drive_time(places, top - (top - low) * depth, push, brake)
    free_span(model, draw, best)
    model.minimize("T", TIME)
    return model.expect(best)
