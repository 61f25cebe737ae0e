"""Bending a guess smoothly, so that it passes given points.

The shifts at those points are joined by smoothstep curves, 3 s² - 2 s³. The variables that drive a
shifted state are then changed to match, so that the guess stays near its dynamics.
"""

from dataclasses import replace

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.holds import locate
from quscp_dsl.transcription.events.settings import BREAKS
from quscp_dsl.transcription.formulation import Formulation
from quscp_dsl.transcription.trajectory import Trajectory, interpolated

_LINKS = 3  # of a chain of integrators, that a shift is passed down
_MET = 0.05  # of a state's range: a waypoint that is missed by less is left to the solver


def bent(form: Formulation, path: Trajectory, shifts: dict[float, Array]) -> Trajectory:
    """The path with its states and controls shifted by so much at these fractions of the span."""
    ends = np.zeros(form.instance.frees.start)
    moments, amounts = map(
        np.array, zip(*sorted(({0.0: ends, 1.0: ends} | shifts).items()), strict=True)
    )
    before, shares = locate(path.mesh, moments)
    eased = (shares**2 * (3 - 2 * shares))[:, None]
    return _shifted(form, path, (1 - eased) * amounts[before] + eased * amounts[before + 1])


def through_waypoints(form: Formulation, path: Trajectory) -> Trajectory:
    """The path bent to each value that the model gives a state by `at`; itself if it is near."""
    shifts: dict[float, Array] = {}
    places = form.sample_places(path.frees)
    for number, (sample, terms) in enumerate(form.samples):
        target, used = form.last[form.program.sums.start + number], terms.jacobian_columns
        is_plain = len(used) == 1 and not len(terms.hessian_rows) and not sample.cells.size
        if np.isfinite(target) and is_plain and used[0] < form.program.states:
            inputs, place = np.zeros(terms.kernel.inputs), places[number][0]
            inputs[: form.program.states] = interpolated(places[number], path.mesh, path.states)[0]
            miss = (target - terms.value(inputs, place)[0]) / terms.jacobian(inputs, place)[0]
            if abs(miss) > _MET * np.ptp(path.states[:, used[0]]):
                shift = shifts.setdefault(place, np.zeros(form.instance.frees.start))
                shift[used[0]] = miss
    return bent(form, path, shifts) if shifts else path


def _derivative(values: Array, mesh: Array) -> Array:
    """By finite differences. The two nodes of a jump count as one, or rounding would dominate."""
    is_first = np.diff(mesh, prepend=-1.0) > BREAKS.short
    return np.gradient(values[is_first], mesh[is_first], axis=0)[np.cumsum(is_first) - 1]


def _shifted(form: Formulation, path: Trajectory, shifts: Array) -> Trajectory:
    """The path with its states and controls shifted, and with their drivers changed to match.

    A shift δx of some states needs δx' = A δ, where A is the rates' Jacobian and δ the change of
    all states and controls. Each pass solves that for the variables not yet changed, by least
    squares, and so reaches the next link in a chain of integrators.
    """
    states, moving = form.program.states, form.of_user[: form.instance.frees.start]
    slopes = form.rates.dense_jacobian(form.completed(path).at_nodes, path.mesh)
    slopes = np.nan_to_num(slopes[:, :states][..., moving], posinf=0.0, neginf=0.0)
    change = shifts.copy()
    for _ in range(_LINKS):
        is_set = np.abs(change).max(axis=0) > 1e-3 * np.abs(change).max()
        rows = np.flatnonzero(is_set[:states])
        wanted = _derivative(change[:, rows], path.mesh)[..., None]
        wanted -= slopes[:, rows] @ change[..., None]
        change += (np.linalg.pinv(slopes[:, rows] * ~is_set, 1e-3) @ wanted)[..., 0]
    moved = np.hstack([path.states, path.controls]) + change
    moved = moved.clip(form.least[moving], form.most[moving])
    return replace(path, states=moved[:, :states], controls=moved[:, states:])
