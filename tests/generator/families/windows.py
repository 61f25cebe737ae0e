"""Launch windows between circular orbits, where Hohmann's transfer is the best of all."""

import numpy as np

from generator.description import Model
from generator.dimensions import LENGTH, SPEED, TIME
from generator.draws import Draw
from generator.registry import family


@family(0.3)
def hohmann_window(draw: Draw) -> Model:
    """Two impulses to meet a target, after a wait that may last several synodic periods.

    Below a ratio of 11.9 between the radii, no transfer costs less than Hohmann's. Each synodic
    period holds one, and a price on the distance from one of them makes the others worse.
    """
    radius, speed = draw.decades("radius", 1, 1000), draw.decades("speed", 0.1, 100)
    ratio = draw.uniform("ratio", 1.3, 3) ** draw.choice("outwards", (1, -1))
    own, other = speed / radius, speed / radius / ratio**1.5
    flight = np.pi * ((1 + ratio) / 2) ** 1.5 / own
    synodic = 2 * np.pi / abs(own - other)
    latest = synodic * draw.uniform("windows", 1.1, 4)
    wait = latest * draw.uniform("best_wait", 0.1, 0.9)
    at_ends = np.sqrt(2 * np.array([ratio, 1]) / (1 + ratio))
    best = speed * (abs(at_ends[0] - 1) + abs(at_ends[1] - 1) / np.sqrt(ratio))

    model = Model(span=flight, end="start + T")
    model.given(LENGTH, near=radius, far=radius * ratio)
    model.given(SPEED, first=speed, last=speed / np.sqrt(ratio), price=best / 5)
    model.given(TIME, latest=latest, liked=wait, synodic=synodic)
    model.given(TIME, shortest=flight * draw.uniform("shortest", 0.2, 0.9))
    model.given(TIME, longest=flight * draw.uniform("longest", 1.1, 3))
    model.constant("mu", radius * speed**2, LENGTH * SPEED**2)
    model.free("T", TIME, "shortest", "longest")
    model.free("W", TIME, "0", "latest")
    lead = (np.pi + own * wait - other * (wait + flight)) % (2 * np.pi)
    leaving, arriving = "(first / near * W)", f"({lead:.12f} + last / far * (W + T))"
    for axis, wave in (("x", "cos"), ("y", "sin")):
        ends = {"initial": f"near * {wave}{leaving}", "final": f"far * {wave}{arriving}"}
        model.state(axis, LENGTH, f"v{axis}", **ends)
        model.state(f"v{axis}", SPEED, f"-mu * {axis} / (x^2 + y^2)^1.5")
    impulses = (
        f"norm(({end}(vx) + {circular} * sin{angle}, {end}(vy) - {circular} * cos{angle}))"
        for end, circular, angle in (("initial", "first", leaving), ("final", "last", arriving))
    )
    model.minimize(" + ".join(impulses) + " + price * ((W - liked) / synodic)^2", SPEED)
    return model.expect(best)
