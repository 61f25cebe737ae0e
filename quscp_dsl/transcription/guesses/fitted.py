"""The guess for a model that is fitted to data: states from the data, and free variables to match.

A row's term in the objective is least at some values of the states, which for a square of a
difference are the measurements themselves. Newton's method finds them, however the term is written.
This is the usual start of multiple shooting for parameter estimation. The free variables that have
no guess are then chosen by simulation, among values that span many decades and those that match the
slopes of the data.
"""

from dataclasses import replace

import numpy as np

from quscp_dsl.core.arrays import Array, Indices, Mask
from quscp_dsl.kernels.function import Function
from quscp_dsl.transcription.events.phases import with_boundaries
from quscp_dsl.transcription.events.settings import BREAKS
from quscp_dsl.transcription.formulation import Formulation
from quscp_dsl.transcription.guesses.candidate import Candidate
from quscp_dsl.transcription.guesses.settings import FITTED
from quscp_dsl.transcription.scaling.first_scales import first_variable_scales
from quscp_dsl.transcription.scaling.scales import scales_around
from quscp_dsl.transcription.scanning.lines import Lines
from quscp_dsl.transcription.scanning.replay import Replay
from quscp_dsl.transcription.trajectory import Trajectory

Measurements = dict[int, tuple[Array, Array]]  # by state: rising fractions of the span, and values


def fitted(form: Formulation, path: Trajectory, given: Mask) -> Candidate | None:
    """`path` brought to the data; None if the objective measures no state that lacks a guess.

    `given` says which of the user's variables the model guesses itself. Those stay as they are.
    """
    instance = form.instance
    measured = {state: own for state, own in _measurements(form, path).items() if not given[state]}
    if not measured:
        return None
    places = np.unique(np.concatenate([places for places, _ in measured.values()]))
    mesh = np.union1d(path.mesh, places[:: -(-len(places) // FITTED.most_nodes)])
    mesh = np.append(mesh[:-1][np.diff(mesh) > BREAKS.short], 1.0)
    path = path.on(with_boundaries(instance, np.append(0.0, mesh[1:])), instance.holds)
    guess, chosen = (
        _scaled(form, _through(form, path, measured)),
        np.flatnonzero(~given[instance.frees]),
    )
    if not len(chosen):
        return guess
    matched = _matched_frees(form, guess.trajectory, list(measured), chosen)
    simulation = _best_simulation(form, guess, chosen, matched)
    if simulation is None:
        return guess
    path = simulation.on(path.mesh, instance.holds)
    states = np.where(given[instance.states], guess.trajectory.states, path.states)
    return _scaled(form, _through(form, replace(path, states=states), measured))


def _matched_frees(
    form: Formulation, path: Trajectory, measured: list[int], chosen: Indices
) -> Array:
    """The free variables at which the rates best explain the changes of the `measured` states.

    This is gradient matching: Gauss-Newton steps in the `chosen` variables on the defects of the
    trapezoidal rule, with the states kept on their data. Unlike a simulation, it has no local
    minima where an oscillation is out of step with the data.
    """
    own = form.of_user[form.instance.frees][chosen]
    least, most, frees = form.least[own], form.most[own], path.frees.copy()
    lengths = np.diff(path.mesh)[:, None] * (np.diff(path.mesh) > BREAKS.short)[:, None]
    weights = (lengths > 0) / np.maximum(np.ptp(path.states[:, measured], axis=0), 1e-300)
    for _ in range(FITTED.matching_steps):
        inputs = form.completed(replace(path, frees=frees)).at_nodes
        rates = form.rates.value(inputs, path.mesh)[measured].T
        slopes = form.rates.dense_jacobian(inputs, path.mesh)[:, measured][..., own]
        defects = np.diff(path.states[:, measured], axis=0) - lengths * (rates[1:] + rates[:-1]) / 2
        columns = ((weights * lengths / 2)[..., None] * (slopes[1:] + slopes[:-1])).reshape(
            -1, len(own)
        )
        sizes = np.linalg.norm(columns, axis=0)
        if not np.isfinite(sizes.sum() + defects.sum()):
            break
        sizes[sizes == 0] = np.inf
        step = np.linalg.lstsq(columns / sizes, (weights * defects).ravel(), 1e-8)[0] / sizes
        # No variable goes all the way to a bound, where it might have no effect any more.
        here, share = frees[chosen], FITTED.to_bound
        frees[chosen] += np.clip(step, share * (least - here), share * (most - here))
        if np.allclose(frees[chosen], here, rtol=1e-2, atol=0.0):
            break
    return frees


def _scaled(form: Formulation, path: Trajectory) -> Candidate:
    return Candidate(path, first_variable_scales(form, form.completed(path), path.mesh))


def _through(form: Formulation, path: Trajectory, measured: Measurements) -> Trajectory:
    """The path with each measured state linear between its data, and from its fixed first value."""
    states = path.states.copy()
    for state, (places, values) in measured.items():
        if np.isfinite(form.first[state]) and places[0] > 0:
            places, values = np.append(0.0, places), np.append(form.first[state], values)
        states[:, state] = np.interp(path.mesh, places, values)
    own = form.instance.states
    return replace(path, states=states.clip(form.least[own], form.most[own]))


def _measurements(form: Formulation, path: Trajectory) -> Measurements:
    """The values of the states at which each row of a minimised sum over data is least."""
    if not any(sample.cells.size for sample, _ in form.samples):
        return {}
    program, values = form.program, form.completed(path)
    weights = form.ends.dense_jacobian(values.at_ends)[0, program.width :][program.sums]
    found: dict[int, list[Array]] = {}
    for weight, sample in zip(weights, form.rough_samples(values, path.mesh), strict=True):
        if weight != 0 and sample.cells.size:
            inputs = np.vstack(
                [form.local_frees.inputs(sample.inputs, sample.places), sample.cells]
            )
            sign = float(np.sign(weight))
            states, is_seen = _least_states(
                sample.terms, sign, inputs, sample.places, program.states
            )
            for state in np.flatnonzero(is_seen.any(axis=1)).tolist():
                pairs = np.stack([sample.places, states[state]])[:, is_seen[state]]
                found.setdefault(state, []).append(pairs)
    joined = {state: np.hstack(parts) for state, parts in found.items()}
    ordered = {state: own[:, np.argsort(own[0])] for state, own in joined.items()}
    return {state: (own[0], own[1]) for state, own in ordered.items()}


def _least_states(
    terms: Function, sign: float, inputs: Array, places: Array, count: int
) -> tuple[Array, Mask]:
    """Minimise `sign * terms` over the first `count` inputs of each row, by damped Newton steps.

    Returns the (count, rows) minimisers, and which of them the term is convex in.
    """
    weights, shares = np.full((1, len(places)), sign), np.ones(len(places))
    for _ in range(FITTED.newton_steps):
        slopes = sign * terms.dense_jacobian(inputs, places)[:, 0, :count]
        hessians = terms.dense_hessian(inputs, places, weights)[:, :count, :count]
        hessians = np.where(np.isfinite(hessians), hessians, 0.0)
        curvatures = np.diagonal(hessians, axis1=1, axis2=2)
        # States may differ in size by many decades, so the Hessian is given a unit diagonal.
        sizes = np.where(curvatures != 0, np.abs(curvatures) ** -0.5, 0.0)
        unit = hessians * sizes[:, :, None] * sizes[:, None, :]
        eigenvalues, axes = np.linalg.eigh(unit)
        along = np.einsum("rs,rse->re", np.nan_to_num(slopes * sizes), axes)
        lengths = np.where(np.abs(eigenvalues) > 1e-9, -along / np.abs(eigenvalues), 0.0)
        trial = inputs.copy()
        trial[:count] += shares * (np.einsum("re,rse->rs", lengths, axes) * sizes).T
        before, after = (sign * terms.value(it, places)[0] for it in (inputs, trial))
        is_better = after <= before
        has_settled = np.allclose(trial[:count], inputs[:count], rtol=1e-3, atol=0.0)
        inputs, shares = np.where(is_better, trial, inputs), np.where(is_better, 1.0, shares / 3)
        if has_settled:
            break
    return inputs[:count], (curvatures > 0).T & np.isfinite(before)


def _best_simulation(
    form: Formulation, guess: Candidate, chosen: Indices, matched: Array
) -> Trajectory | None:
    """The simulation with the least cost, by a coordinate search over the `chosen` free variables.

    Each round tries every line, all the variables scaled together, and the values `matched`, and
    takes the best point.
    """
    path, own = guess.trajectory, form.of_user[form.instance.frees]
    scales = scales_around(form, form.completed(path), path.mesh, guess.scales)
    replay, best, least = Replay(form, path, scales), None, np.inf
    frees = path.frees
    for _ in range(min(FITTED.rounds, 1 + len(chosen))):
        lines = Lines(form, frees, np.minimum(guess.scales[own], 2 * np.abs(frees) + 1e-300))
        parts = [lines.points(it, lines.across(it, is_wide=True)) for it in chosen]
        trials = replay.run(
            np.vstack([frees, matched, lines.together(chosen), *parts])[: replay.most_trials]
        )
        costs = np.where(trials.violations <= FITTED.violation, trials.costs, np.inf)
        # Of the points on a plateau, the first is kept, and the present one comes first.
        number = int(np.argmax(costs <= costs.min() + FITTED.least_gain * abs(costs.min())))
        if not costs[number] < least:
            break
        best, least, frees = replay.trajectory(trials, number), costs[number], trials.frees[number]
    return best
