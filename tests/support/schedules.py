"""Schedules checked and costed without quscp: by counting runs, and by Runge-Kutta in NumPy."""

from itertools import groupby, product

import numpy as np

SAMPLED = {"backend": "hybrid", "local": True}  # the options with which the sampler chooses
FISHING = """\
time t from 0 to 12
state x, y
control w in {0, 1}
x' = x - x * y - 0.4 * x * w
y' = -y + x * y - 0.2 * y * w
initial (x, y) = (0.5, 0.7)
minimize integral((x - 1)^2 + (y - 1)^2)
"""


def fishing_rates(x, y, w):
    return x - x * y - 0.4 * x * w, -y + x * y - 0.2 * y * w, (x - 1) ** 2 + (y - 1) ** 2


def every_schedule(values, segments):
    return np.array(list(product(values, repeat=segments)), dtype=float)


def flown(rates, start, span, schedules, steps=30):
    """(nodes, states + 1, schedules): the states, and the running cost that `rates` end with."""
    state = np.tile(np.append(start, 0.0)[:, None], len(schedules))
    nodes, h = [state], span / schedules.shape[1] / steps

    def slope(at, held):
        return np.array(np.broadcast_arrays(*rates(*at[:-1], *np.atleast_2d(held.T))))

    for held in schedules.swapaxes(0, 1):
        for _ in range(steps):
            k1 = slope(state, held)
            k2 = slope(state + h / 2 * k1, held)
            k3 = slope(state + h / 2 * k2, held)
            state = state + h / 6 * (k1 + 2 * k2 + 2 * k3 + slope(state + h * k3, held))
        nodes.append(state)
    return np.array(nodes)


def runs(schedule):
    """(value, segments) of each run."""
    return [(value, len(list(own))) for value, own in groupby(schedule)]


def obeys(schedule, least=None, most=None, switches=np.inf):
    """`least` and `most` give a run's segments, by value."""
    own, least, most = runs(schedule), least or {}, most or {}
    return (
        len(own) - 1 <= switches
        and all(length >= least.get(value, 0) for value, length in own[:-1])
        and all(length <= most.get(value, np.inf) for value, length in own)
    )


def schedule_of(result, name="w"):
    """The value on each segment that has a length."""
    return result.controls[name][:-1][np.diff(result.time) > 1e-6]
