"""What a simulation is to fly: a grid, the controls on it, the free variables and a start."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from quscp_dsl.analysis.simulation.settings import SIMULATION
from quscp_dsl.compiler.instance import Instance
from quscp_dsl.core.arrays import Array, Indices
from quscp_dsl.transcription.events.grid import Grid, carries_a_jump
from quscp_dsl.transcription.events.phases import with_boundaries
from quscp_dsl.transcription.events.settings import BREAKS
from quscp_dsl.transcription.formulation import Formulation
from quscp_dsl.transcription.guesses.initial_guess import InitialGuess
from quscp_dsl.transcription.scaling.first_scales import first_variable_scales
from quscp_dsl.transcription.trajectory import Trajectory

_OFF_CENTRE = 0.382  # of a segment: a wave may vanish at its ends and middle, but hardly here too


@dataclass(frozen=True)
class Signal:
    """A control that the user gave.

    Attributes:
        values: From times in SI to (times, components) in SI.
        knots: The times, in SI, at which it has a corner or a jump.
        is_curved: Whether it may be other than straight between those.
    """

    values: Callable[[Array], Array]
    knots: Array = field(default_factory=lambda: np.zeros(0))
    is_curved: bool = False


@dataclass(frozen=True)
class Course:
    """In SI.

    Attributes:
        path: The grid, controls and frees. Its first states start the search for those that meet
            the initial conditions. Its other states give the scales.
        is_flown: Whether those states obey the dynamics, and so are no guess.
        kept: The nodes at which many runs keep their series.
        initial: (states,) first values that take the place of the model's; NaN for the others.
    """

    path: Trajectory
    is_flown: bool
    kept: Indices
    initial: Array

    @classmethod
    def along(cls, path: Trajectory, is_flown: bool = True) -> "Course":
        """With the controls of `path`, and the model's own initial conditions."""
        return cls(path, is_flown, np.arange(len(path.mesh)), np.full(path.states.shape[1], np.nan))


def guessed_path(instance: Instance, mesh: Array, frees: Array) -> Trajectory:
    """The model's plain guess, on `mesh` and its break points. `frees` are NaN where not given."""
    form = Formulation(instance, instance.model.exact)
    if np.isnan(frees).any():
        own = with_boundaries(instance, mesh)
        frees = np.where(np.isnan(frees), InitialGuess(form, own).plain(own).frees, frees)
    if instance.model.events:
        mesh = Grid(instance, mesh, frees, is_fixed=True).mesh
    return replace(InitialGuess(form, mesh, frees).plain(mesh), frees=frees)


def as_steps(path: Trajectory) -> Trajectory:
    """With each inner node doubled, so that linear controls too keep their value over a segment."""
    mesh = np.repeat(path.mesh, 2)[1:-1]
    mesh[1:-1:2] -= BREAKS.on_node
    states, controls = np.repeat(path.states, 2, axis=0), np.repeat(path.controls, 2, axis=0)
    return Trajectory(mesh, states[1:-1], controls[:-2], path.frees)


def written_signal(instance: Instance, frees: Array, place: slice) -> Signal:
    """The model's `guess` for the control at `place` among its variables, within its range."""
    guesses = instance.function(instance.model.guesses)

    def values(times: Array) -> Array:
        inputs = np.repeat(frees[:, None], len(times), axis=1)
        written = guesses.value(inputs, instance.as_fractions(times, frees))[place].T
        return np.nan_to_num(written).clip(instance.lower[place], instance.upper[place])

    return Signal(values, is_curved=True)


def with_signals(instance: Instance, course: Course, signals: Mapping[int, Signal]) -> Course:
    """`course` with other controls, each by the place of its first component among the controls.

    The grid gains a node at each knot. Its segments are then halved wherever a control that is not
    held is far from straight.
    """
    path, holds = course.path, instance.holds
    is_linear = holds.weights(np.ones(())) > 0
    knots = np.concatenate([np.zeros(0), *(it.knots for it in signals.values())])
    mesh = _with_nodes(path.mesh, instance.as_fractions(knots, path.frees))

    def sampled(signal: Signal, fractions: Array) -> Array:
        return signal.values(instance.times(fractions, path.frees))

    for first, signal in signals.items():
        if signal.is_curved and is_linear[first]:
            mesh = _refined(mesh, partial(sampled, signal))
    moved = path.on(mesh, holds)
    # Each node of a jump takes the value from its own side.
    is_jump = carries_a_jump(instance, mesh) & np.isin(mesh, path.mesh)[1:]
    is_jump &= np.isin(mesh, path.mesh)[:-1]
    beside = mesh + SIMULATION.shortest_segment * (np.append(0, is_jump) - np.append(is_jump, 0))
    for first, signal in signals.items():
        values = sampled(signal, beside + BREAKS.on_node * (mesh < 1) * ~is_linear[first])
        if not is_linear[first]:
            values[-1] = values[-2]
        moved.controls[:, first : first + values.shape[1]] = values
    kept = np.searchsorted(mesh, path.mesh[course.kept])
    return replace(course, path=moved, kept=kept, is_flown=course.is_flown and not signals)


def _with_nodes(mesh: Array, wanted: Array) -> Array:
    """`mesh` with those of the `wanted` nodes that are inside it and not on one of its own."""
    wanted = wanted[(wanted > 0) & (wanted < 1)]
    following = np.searchsorted(mesh, wanted)
    distances = np.minimum(mesh[following] - wanted, wanted - mesh[following - 1])
    return np.union1d(mesh, wanted[distances > BREAKS.on_node / 2])


def _refined(mesh: Array, values_at: Callable[[Array], Array]) -> Array:
    is_open = np.diff(mesh) > BREAKS.short
    values = values_at(mesh)
    while is_open.any() and len(mesh) + is_open.sum() <= SIMULATION.most_nodes:
        own = np.flatnonzero(is_open)
        lengths, rises = mesh[own + 1] - mesh[own], values[own + 1] - values[own]
        middles = mesh[own] + lengths / 2
        found = values_at(middles), values_at(mesh[own] + _OFF_CENTRE * lengths)
        errors = np.maximum(
            np.abs(found[0] - values[own] - rises / 2),
            np.abs(found[1] - values[own] - _OFF_CENTRE * rises),
        )
        allowed = SIMULATION.control_error * np.ptp(np.vstack([values, *found]), axis=0)
        is_split = (errors > allowed + 1e-14 * np.abs(found[0])).any(axis=1)
        is_split &= lengths > SIMULATION.shortest_segment
        is_open[own] = is_split
        places = own[is_split] + 1
        mesh, is_open = np.insert(mesh, places, middles[is_split]), np.insert(is_open, places, True)
        values = np.insert(values, places, found[0][is_split], axis=0)
    return mesh


def scales_along(instance: Instance, path: Trajectory) -> tuple[Array, Array]:
    """The scales of the states and then the integrals, and those of the controls."""
    form = Formulation(instance, instance.model.exact)
    scales = first_variable_scales(form, form.completed(path), path.mesh)
    return scales[: instance.model.rates.outputs], scales[form.of_user[instance.controls]]
