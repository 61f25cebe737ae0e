"""Guesses for a model in orbital elements, whose longitude must gain the right revolutions."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.interpolate import CubicSpline, interpn

from quscp_dsl.core.arrays import Array, Mask
from quscp_dsl.transcription.durations import span_slopes
from quscp_dsl.transcription.formulation import Formulation
from quscp_dsl.transcription.guesses.candidate import Candidate
from quscp_dsl.transcription.guesses.curves import Curve
from quscp_dsl.transcription.orbits.averaging import ANGLES, Averaged
from quscp_dsl.transcription.orbits.conditions import pattern_of
from quscp_dsl.transcription.orbits.settings import AVERAGING
from quscp_dsl.transcription.orbits.spiral_shooting import averaged_optimum
from quscp_dsl.transcription.scaling.first_scales import first_variable_scales
from quscp_dsl.transcription.trajectory import Trajectory, uniform_mesh

_TURN = 2 * np.pi
_FINE = uniform_mesh(200)  # the grid on which the period is integrated
_RIPPLE_SEGMENTS = 30  # of the grid on which the osculation is worked out
_CHUNK = 500  # nodes whose controls are chosen at once


@np.errstate(all="ignore")
def spiral_candidates(
    form: Formulation, longitude: int, straight: Candidate, given: Mask, solves: bool
) -> list[Candidate]:
    """The averaged optimum if there is one, and the straight guess with a longitude that advances.

    There are none if the model guesses the longitude, or fixes it at the end. The averaged problem
    is left out unless the caller `solves`.
    """
    if given[longitude] or np.isfinite(form.last[longitude]):
        return []
    curves: list[Curve] = [partial(_advancing, longitude)]
    advancing = _advancing(longitude, form, straight.trajectory, given)
    turns = np.ptp(advancing.states[:, longitude]) / _TURN
    if not np.isfinite(turns):
        return []
    at_end = pattern_of(form.ends, form.ends.kernel.inputs)[:, form.program.width + longitude]
    is_plain = not (
        form.instance.model.phases or at_end.any() or given[: form.instance.frees.start].all()
    )
    if solves and is_plain and (found := _optimum(form, longitude, straight, given)):
        curves.insert(0, partial(_unaveraged, longitude, *found, given[form.instance.controls]))
    candidates = []
    for curve in curves:
        path = curve(form, straight.trajectory, given) or advancing
        scales = first_variable_scales(form, form.completed(path), path.mesh)
        pure = _pure_numbers(form, longitude)
        scales[pure] = np.maximum(
            scales[pure], AVERAGING.shared_scale * scales[pure].max(initial=0.0)
        )
        candidates.append(Candidate(path, scales, curve))
    is_long = np.ptp(candidates[0].trajectory.states[:, longitude]) > _TURN * AVERAGING.least_turns
    return candidates if is_long else candidates[-1:]


def _optimum(
    form: Formulation, longitude: int, straight: Candidate, given: Mask
) -> tuple[Averaged, Array] | None:
    """A span that the cost does not use is made as long as it may be, which saves propellant."""
    program, path = form.program, straight.trajectory
    node, frees = form.completed(path).at_nodes[:, 0], form.of_user[form.instance.frees]
    node[: program.width] = np.where(np.isnan(form.first), node[: program.width], form.first)
    if form.user_frees:
        is_priced = pattern_of(form.ends, form.ends.kernel.inputs)[0, program.width + frees]
        lengthens = span_slopes(form.instance, path.frees, straight.scales[frees]) > 0
        is_raised = lengthens & ~is_priced & ~given[form.instance.frees]
        node[frees] = np.where(
            is_raised & np.isfinite(form.most[frees]), form.most[frees], node[frees]
        )
    sizes = straight.scales.copy()
    largest = np.abs(np.vstack([path.states, node[: program.states]])).max(axis=0)
    sizes[_pure_numbers(form, longitude)] = 1.0
    sizes[: program.states] = np.maximum(largest, sizes[: program.states])
    return averaged_optimum(form, longitude, node, sizes)


def _pure_numbers(form: Formulation, longitude: int) -> list[int]:
    """The states without a unit, such as the eccentricity and inclination vectors."""
    units = [it.unit.si_text for it in form.instance.model.states for _ in range(it.size)]
    return [state for state, unit in enumerate(units) if not unit and state != longitude]


def _advancing(longitude: int, form: Formulation, straight: Trajectory, _: Mask) -> Trajectory:
    """The straight guess, with the longitude that its own rate gives along the other states."""
    fine = straight.on(
        np.union1d(_FINE, straight.mesh[:: 1 + len(straight.mesh) // 200]), form.instance.holds
    )

    def speeds(path: Trajectory) -> Array:
        inputs = np.repeat(form.completed(path).at_nodes[:, None], len(ANGLES), axis=1)
        inputs[longitude] = ANGLES
        fractions = np.tile(path.mesh, len(ANGLES))
        rates = form.rates.value(inputs.reshape(form.size, -1), fractions)[longitude]
        return rates.reshape(len(ANGLES), -1)

    states = straight.states.copy()
    states[:, longitude] = _longitudes(
        states[0, longitude], (fine.mesh, speeds(fine)), (straight.mesh, speeds(straight))
    )
    return replace(straight, states=states)


def _longitudes(first: float, fine: tuple[Array, Array], own: tuple[Array, Array]) -> Array:
    """The longitude at the nodes of `own`. Each pair is a grid, and the rates at `ANGLES` on it.

    The mean longitude gains a turn in each period. The true one is then where a craft on the node's
    own orbit would be, after the same share of its period.
    """

    def elapsed(speeds: Array) -> Array:
        steps = (1 / speeds[1:] + 1 / speeds[:-1]) * np.diff(ANGLES, axis=0) / 2
        return np.vstack([0 * steps[0], np.cumsum(steps, axis=0)])

    frequencies, times = 1 / elapsed(fine[1])[-1], elapsed(own[1])
    gained = np.cumsum((frequencies[1:] + frequencies[:-1]) * np.diff(fine[0]) / 2)
    shares, angles = (times / times[-1]).T, ANGLES[:, 0]
    turns = np.interp(own[0], fine[0], np.append(0.0, gained))
    turns += first // _TURN + np.interp(first % _TURN, angles, shares[0])
    within = [np.interp(turn % 1, it, angles) for turn, it in zip(turns, shares, strict=True)]
    return _TURN * np.floor(turns) + within


@np.errstate(all="ignore")
def _unaveraged(
    longitude: int,
    averaged: Averaged,
    extremal: Array,
    given_controls: Mask,
    form: Formulation,
    straight: Trajectory,
    _: Mask,
) -> Trajectory:
    """The averaged extremal on the straight guess's grid, with its longitudes and controls."""
    instance, mesh = form.instance, straight.mesh
    spline = CubicSpline(uniform_mesh(len(extremal) - 1), np.moveaxis(extremal, 0, -1), axis=-1)
    grids = ((it, averaged.speeds(spline(it)[0][:, None], ANGLES, it)) for it in (_FINE, mesh))
    first = np.nan_to_num(form.first[longitude], nan=straight.states[0, longitude])
    angles, points = _longitudes(float(first), *grids), spline(mesh)
    table, rough = np.zeros((form.size, len(mesh))), uniform_mesh(_RIPPLE_SEGMENTS)
    ripples = np.moveaxis(averaged.ripples(spline(rough), rough), 0, -1)
    osculating = points[0].copy()
    osculating[: ripples.shape[-1]] += interpn(
        (ANGLES[:, 0], rough), ripples, (angles % _TURN, mesh), bounds_error=False
    ).T
    table[averaged.slow], table[longitude] = osculating * averaged.sizes[:, None], angles
    table = table.T.clip(form.least, form.most)[:, form.of_user]
    controls = _controls(form, averaged, points, angles, mesh)
    controls = np.where(given_controls, straight.controls, controls)
    return Trajectory(mesh, table[:, instance.states], controls, table[0, instance.frees])


def _controls(
    form: Formulation, averaged: Averaged, points: Array, angles: Array, mesh: Array
) -> Array:
    """(nodes, controls): the soft minimisers of the Hamiltonian.

    Where the controls have no effect, as in a shadow, they run straight between their neighbours.
    """
    samples, turning = averaged.samples, list(form.program.angle_controls)
    controls, ranges = np.zeros((len(mesh), len(samples))), np.zeros(len(mesh))
    for start in range(0, len(mesh), _CHUNK):
        own = slice(start, start + _CHUNK)
        weights, ranges[own] = averaged.weights(points[..., own], angles[own], mesh[own])
        controls[own] = weights @ samples.T
        for node, row in enumerate(weights if turning else (), start):
            # Several angles give one direction, so the one nearest to the last node's is taken.
            last = controls[max(node - 1, 0), turning]
            steps = (samples[turning].T[row > row.max() / 10] - last + np.pi) % _TURN - np.pi
            controls[node, turning] = last + steps[np.abs(steps).sum(axis=1).argmin()]
    matters = ranges > 1e-6 * np.median(ranges)
    columns = [np.interp(mesh, mesh[matters], it[matters]) for it in controls.T]
    own_controls = form.of_user[form.instance.controls]
    least, most = form.least[own_controls], form.most[own_controls]
    controls = np.column_stack(columns)
    wrapped = least + (controls - least) % _TURN
    controls[:, turning] = np.where(np.isfinite(least), wrapped, controls)[:, turning]
    return controls.clip(least, most)
