"""Guesses that join fixed ends by a curve which has the dynamics' own slopes there."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from quscp_dsl.core.arrays import Array, Mask
from quscp_dsl.transcription.formulation import Formulation
from quscp_dsl.transcription.guesses.settings import GUESS
from quscp_dsl.transcription.trajectory import Trajectory

# From the grid and (2, states) arrays: the values at both ends, and their first two derivatives.
Curve = Callable[[Array, Array, Array, Array], Array | None]


def curved(form: Formulation, straight: Trajectory, given: Mask, curve: Curve) -> Trajectory | None:
    """The states that are fixed at both ends, and not `given`, on this kind of curve.

    None means that there is no such curve, or that it is the straight line.
    """
    states, mesh = form.instance.states, straight.mesh
    fixed = np.isfinite(form.first + form.last)[states] & ~given
    inputs = form.completed(straight).at_nodes[:, [0, -1]]
    slopes = form.rates.value(inputs, mesh[[0, -1]])[states].T
    if not (fixed.any() and np.isfinite(slopes[:, fixed]).all()):
        return None
    jacobians = form.rates.dense_jacobian(inputs, mesh[[0, -1]])[:, states, states]
    bends = np.einsum("kij,kj->ki", jacobians, slopes)
    points = curve(mesh, straight.states[[0, -1]][:, fixed], slopes[:, fixed], bends[:, fixed])
    if points is None or np.allclose(points, straight.states[:, fixed], atol=0.0):
        return None
    table = straight.states.copy()
    table[:, fixed] = points
    return replace(straight, states=np.clip(table, form.least[states], form.most[states]))


def cubic(mesh: Array, values: Array, slopes: Array, bends: Array) -> Array:
    """Hermite's cubic, which goes round the Sun where a line goes through it."""
    along, change = mesh[:, None], values[1] - values[0]
    first, last = slopes - change
    return values[0] + along * (change + (1 - along) * ((1 - along) * first - along * last))


def spiral(mesh: Array, values: Array, slopes: Array, bends: Array) -> Array | None:
    """An oscillation whose amplitude and frequency drift from one end's to the other's.

    It suits states that obey `x'' = -ω² x` at both ends, as a nearly circular orbit does in
    Cartesian coordinates. The number of turns is the one nearest to what the frequencies give.
    """
    # Any weights would do for an exact oscillation; these make states of all units count alike.
    frequency = np.sqrt(np.abs(bends).sum() / np.abs(values).sum())
    weights = 1 / np.hypot(values, slopes / frequency).max(axis=0) ** 2
    weights[~np.isfinite(weights)] = 0.0
    squares = -(bends * values) @ weights / (values**2 @ weights)
    misfit = (bends + squares[:, None] * values) ** 2 @ weights / (bends**2 @ weights)
    if not (np.all(squares > 0) and np.all(misfit < GUESS.spiral_misfit)):
        return None
    first, last = np.sqrt(squares)
    rates = first * (last / first) ** mesh
    phases = np.append(0.0, np.cumsum(np.diff(mesh) * (rates[1:] + rates[:-1]) / 2))
    if phases[-1] < 2 * np.pi * GUESS.spiral_turns:
        return None
    start, end = values - 1j * slopes / np.array([[first], [last]])
    turned = phases[-1] + np.angle((end * start.conj()) @ weights * np.exp(-1j * phases[-1]))
    amplitudes = start + mesh[:, None] * (end * np.exp(-1j * turned) - start)
    return (amplitudes * np.exp(1j * turned * phases / phases[-1])[:, None]).real
