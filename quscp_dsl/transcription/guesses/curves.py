"""Guesses that join fixed ends by a curve which has the dynamics' own slopes there."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from quscp_dsl.core.arrays import Array, Mask
from quscp_dsl.transcription.formulation import Formulation
from quscp_dsl.transcription.guesses.settings import GUESS
from quscp_dsl.transcription.scaling.scales import shared_in_vectors
from quscp_dsl.transcription.trajectory import Trajectory

Curve = Callable[[Formulation, Trajectory, Mask], Trajectory | None]  # from a straight guess


def cubic(form: Formulation, straight: Trajectory, given: Mask) -> Trajectory | None:
    """Hermite's cubic for each state that is fixed at both ends and not `given`.

    With s the share of the span, and a and b the dynamics' slopes at the ends less the line's:

        x(s) = line(s) + s (1 - s) ((1 - s) a - s b)

    In an orbit transfer, this curve goes round the Sun where the line would go through it.
    """
    fixed = np.isfinite(form.first + form.last)[form.instance.states] & ~given
    slopes, _ = _derivatives_at_ends(form, straight)
    first, last = slopes - (straight.states[-1] - straight.states[0])
    along = straight.mesh[:, None]
    bulge = (along * (1 - along) * ((1 - along) * first - along * last))[:, fixed]
    return _with(form, straight, fixed, straight.states[:, fixed] + bulge) if bulge.any() else None


def spiral(form: Formulation, straight: Trajectory, given: Mask) -> Trajectory | None:
    """A spiral for the states that are not `given`, if they oscillate at both ends.

    Where the end is a set, such as an orbit, the spiral stops wherever on it its turns lead.
    """
    states = form.instance.states
    table, is_held = straight.states.copy(), np.isfinite(form.first)[states] & ~given
    for node, fixed in ((0, form.first[states]), (-1, form.last[states])):
        table[node] = np.where(np.isfinite(fixed), fixed, table[node])  # without the nudge
    table[-1], is_constrained = _nearest_end(form, replace(straight, states=table))
    chosen = is_held & is_constrained
    if not chosen.any():
        return None
    slopes, bends = _derivatives_at_ends(form, replace(straight, states=table))
    is_point = bool(np.isfinite(form.last[states][chosen]).all())
    ends = (each[:, chosen] for each in (table[[0, -1]], slopes, bends))
    points = _oscillation(straight.mesh, is_point, *ends)
    return None if points is None else _with(form, straight, chosen, points)


def _with(form: Formulation, path: Trajectory, chosen: Mask, points: Array) -> Trajectory | None:
    table, states = path.states.copy(), form.instance.states
    table[:, chosen] = points
    inside = np.clip(table, form.least[states], form.most[states])
    return replace(path, states=inside) if np.isfinite(table).all() else None


def _derivatives_at_ends(form: Formulation, path: Trajectory) -> tuple[Array, Array]:
    """Two (2, states): the first and second derivatives, with controls and time held."""
    states, fractions = form.instance.states, path.mesh[[0, -1]]
    inputs = form.completed(path).at_nodes[:, [0, -1]]
    slopes = form.rates.value(inputs, fractions)[states].T
    jacobians = form.rates.dense_jacobian(inputs, fractions)[:, states, states]
    return slopes, np.einsum("kij,kj->ki", jacobians, slopes)


def end_equalities(form: Formulation) -> Mask:
    """(equalities, inputs): what each equality at the ends uses. They follow the cost's row."""
    count = sum(block.size for block in form.program.end_blocks if block.cone == "zero")
    used = np.zeros((form.ends.kernel.outputs, form.ends.kernel.inputs), dtype=bool)
    used[form.ends.jacobian_rows, form.ends.jacobian_columns] = True
    return used[1 : 1 + count]


def _nearest_end(form: Formulation, path: Trajectory) -> tuple[Array, Mask]:
    """A last state that meets the end equalities, by Gauss-Newton, and the states that they use."""
    inputs, width = form.completed(path).at_ends, form.program.width
    last = slice(width, width + form.program.states)
    pattern = end_equalities(form)
    rows, used = slice(1, 1 + len(pattern)), np.asarray(pattern.any(axis=0))
    sizes = np.ones(form.size)
    sizes[: form.program.states] = np.abs(path.states).max(axis=0)
    sizes = shared_in_vectors(form, sizes)[: form.program.states]
    sizes[sizes == 0] = 1.0
    is_point = np.isfinite(form.last[: len(sizes)][used[last]]).all()
    for _ in range(0 if is_point else GUESS.end_steps):
        slopes = np.nan_to_num(form.ends.dense_jacobian(inputs)[rows, last] * sizes)
        norms = np.linalg.norm(slopes, axis=1)
        norms[norms == 0] = np.inf  # such a row is not of the last states
        misses = np.nan_to_num(form.ends.value(inputs)[rows] / norms)
        step = np.linalg.lstsq(slopes / norms[:, None], misses)[0]
        inputs[last] -= sizes * step / max(1.0, 2 * np.abs(step).max())
    return inputs[last], used[last]


def _oscillation(
    mesh: Array, is_point: bool, values: Array, slopes: Array, bends: Array
) -> Array | None:
    """An oscillation whose amplitude and frequency drift from one end's to the other's.

    It suits states that obey `x'' = -ω² x` at both ends, as a nearly circular orbit does in
    Cartesian coordinates. To reach a point, its turns are rounded to the nearest that do.
    The arrays are (2, states): the values at both ends, and their first and second derivatives.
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

    def phases(progress: Array) -> Array:
        rates = first * (last / first) ** progress
        return np.append(0.0, np.cumsum(np.diff(mesh) * (rates[1:] + rates[:-1]) / 2))

    natural, progress = phases(mesh)[-1], mesh
    if natural < 2 * np.pi * GUESS.spiral_turns:
        return None
    start, end = values - 1j * slopes / np.array([[first], [last]])
    turned = natural + np.angle((end * start.conj()) @ weights * np.exp(-1j * natural))
    end = end * np.exp(-1j * turned)
    # Amplitude and frequency keep to one power law, as they do along Kepler's orbits. So the
    # phase is met, where it can be, by drifting sooner or later.
    bulge = mesh * (1 - mesh)
    if is_point and (gain := phases(mesh + bulge)[-1] - natural):
        progress = mesh + np.clip((turned - natural) / gain, -1.0, 1.0) * bulge
    ratios = np.abs(end) / np.abs(start)
    ratios = np.where(np.abs(np.log(ratios)) < np.log(GUESS.spiral_ratio), ratios, 1.0)
    along, angles = progress[:, None], phases(progress)
    amplitudes = (start + along * (end / ratios - start)) * ratios**along
    return (
        amplitudes * np.exp(1j * angles * (turned / angles[-1] if is_point else 1))[:, None]
    ).real
