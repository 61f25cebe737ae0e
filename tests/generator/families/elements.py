"""Motion about a point mass, stated with the language's orbital elements."""

import numpy as np
from scipy.optimize import brentq

from generator.description import Model
from generator.dimensions import LENGTH, ONE, SPEED, TIME
from generator.draws import Draw
from generator.registry import family


@family(0.4)
def kepler_coast(draw: Draw) -> Model:
    """A coast in equinoctial elements from periapsis ends at the radius of Kepler's equation."""
    period, e = draw.decades("period", 1, 100), draw.uniform("e", 0.05, 0.7)
    turns, a = draw.decades("turns", 0.2, 3), draw.decades("a", 0.5, 50)
    model, mu = Model.lasting(period * turns), a**3 * (2 * np.pi / period) ** 2
    tilt, nearest = draw.uniform("tilt", 0, 2), a * (1 - e)
    speed = np.sqrt(mu * (1 + e) / nearest)
    model.given(LENGTH**3 / TIME**2, mu=mu)
    model.given(LENGTH, nearest=nearest)
    model.given(SPEED, east=speed * np.cos(tilt), north=speed * np.sin(tilt))
    names = ("p", "f", "g", "h", "k", "L")
    elements = f"({', '.join(names)})"
    for index, name in enumerate(names):
        model.state(
            name, ONE if index else LENGTH, f"equinoctial_rates({elements}, 0, mu)[{index}]"
        )
    model.initial(f"{elements} = equinoctial((nearest, 0, 0), (0, east, north), mu)")
    model.minimize(f"final(norm(cartesian({elements}, mu)[:3]))", LENGTH)
    mean = 2 * np.pi * turns
    anomaly = brentq(lambda it: it - e * np.sin(it) - mean, mean - 1, mean + 1)
    return model.expect(a * (1 - e * np.cos(anomaly)))
