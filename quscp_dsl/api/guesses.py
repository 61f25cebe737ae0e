"""A guess given by name, as numbers, arrays or functions of time.

It takes the place of the model's `guess` lines for those variables. The others are then guessed
as usual, so that a state without a guess is simulated from the controls that have one.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from quscp_dsl.compiler.compiled import Quantity
from quscp_dsl.compiler.instance import Instance
from quscp_dsl.core.arrays import Array
from quscp_dsl.core.errors import OptionError, suggestion
from quscp_dsl.core.wording import one_line
from quscp_dsl.kernels.function import Function, Kernel
from quscp_dsl.language.setting import parse_setting
from quscp_dsl.results.phases import listed_name
from quscp_dsl.transcription.events.phases import with_boundaries
from quscp_dsl.transcription.formulation import Formulation
from quscp_dsl.transcription.guesses.initial_guess import InitialGuess
from quscp_dsl.transcription.trajectory import interpolated, uniform_mesh

_SAME_NODE_DIGITS = 9  # nodes whose fractions of the span agree so far are one


def with_guess(instance: Instance, guess: Mapping[str, Any], segments: int) -> Instance:
    """`instance` with `guess`, as `solve` takes it, sampled on at least so many `segments`."""
    return _Guessed(instance, sampled_guess(guess, instance, segments))


def sampled_guess(guess: Mapping[str, Any], instance: Instance, segments: int) -> dict[str, Any]:
    """The same guess as plain lists on one grid, so that it can be hashed or sent to a worker.

    Args:
        guess: As `solve` takes it.
        instance: The model with its params.
        segments: Of the grid on which functions of time are sampled.
    """
    model = instance.model
    variables = {listed_name(instance, each): each for each, _ in instance.variables}
    for name in guess:
        if name not in variables and name != model.time.name:
            hint = suggestion(str(name), list(variables)) or f"; they are {', '.join(variables)}"
            raise OptionError(
                f"cannot guess '{name}': it is no state, control or free variable{hint}"
            )
    frees = {
        each: given_constant(each, guess[each.name]) for each in model.frees if each.name in guess
    }
    given_mesh = (
        given_fractions(guess[model.time.name], bool(model.phases))
        if model.time.name in guess
        else None
    )
    moving = [each for each in (*model.states, *model.controls) if each.name in guess]
    series = {
        each: given_series(each, guess[each.name], given_mesh)
        for each in moving
        if not callable(guess[each.name])
    }
    meshes = [uniform_mesh(segments), *(own for own, _ in series.values())]
    mesh = np.unique(np.concatenate(meshes).round(_SAME_NODE_DIGITS))
    values = {each: interpolated(mesh, *own) for each, own in series.items()}
    if functions := [each for each in moving if each not in series]:
        times = _times(instance, frees, mesh).tolist()
        for each in functions:
            values[each] = np.array(
                [given_constant(each, guess[each.name](time)) for time in times]
            )

    found = {each.name: own.tolist() for each, own in (frees | values).items()}
    return found | {model.time.name: mesh.tolist()}


class _Guessed(Instance):
    """An `instance` whose guesses include those of `sampled`, from `sampled_guess`."""

    def __init__(self, instance: Instance, sampled: dict[str, Any]) -> None:
        model, guessed = instance.model, np.array(instance.model.guessed)
        mesh = np.array(sampled.get(model.time.name, [0.0, 1.0]))
        table = np.full((len(mesh), instance.size), np.nan)
        for each, place in instance.variables:
            if (name := listed_name(instance, each)) in sampled:
                table[:, place] = np.array(sampled[name]) * each.unit.factor
                guessed[place] = True
        super().__init__(replace(model, guessed=tuple(guessed.tolist())), instance.overrides)
        self._mesh, self._table = mesh, table

    def function(self, kernel: Kernel) -> Function:
        if kernel is self.model.guesses:
            return _Overlaid(self, self._mesh, self._table)
        return super().function(kernel)


class _Overlaid(Function):
    """The model's own guesses, except where `table` (nodes of `mesh`, variables) has numbers."""

    def __init__(self, instance: Instance, mesh: Array, table: Array) -> None:
        """`mesh` holds shares of the whole time, which with phases are not those of the axis."""
        super().__init__(instance.model.guesses, instance.constants)
        self._instance, self._mesh, self._table = instance, mesh, table

    def value(self, inputs: Array, fraction: Array | float = 0.0) -> Array:
        written = super().value(inputs, fraction)
        fractions = np.broadcast_to(fraction, written.shape[1:]).ravel()
        if self._instance.model.phases:
            frees = inputs.reshape(len(inputs), len(fractions))[:, 0]
            times = self._instance.times(np.append(fractions, [0.0, 1.0]), frees)
            fractions = np.nan_to_num((times[:-2] - times[-2]) / (times[-1] - times[-2]))
        given = interpolated(fractions, self._mesh, self._table).T.reshape(written.shape)
        return np.where(np.isnan(given), written, given)


def _numbers(name: str, value: Any, noun: str = "guess") -> Array:
    try:
        array = np.asarray(value)
    except ValueError:  # rows of different lengths
        array = np.asarray(None)
    if array.dtype.kind not in "iuf" or not array.size or not np.isfinite(array).all():
        raise OptionError(
            f"the {noun} of '{name}' must be finite numbers, not {one_line(repr(value), 60)}"
        )
    return array.astype(float)


def _given(variable: Quantity, value: Any, noun: str) -> Array:
    if not isinstance(value, str):
        return _numbers(variable.name, value, noun)
    in_si = parse_setting(variable.name, value, variable.unit, variable.size)
    return _numbers(variable.name, in_si, noun) / variable.unit.factor


def given_constant(variable: Quantity, value: Any, noun: str = "guess") -> Array:
    """(components,) in the declared unit. Messages call the value a `noun`."""
    array = _given(variable, value, noun)
    if array.shape not in ((), (variable.size,)):
        wanted = f"{variable.size} numbers" if variable.is_vector else "one number"
        raise OptionError(
            f"a value of '{variable.name}' is {wanted}, but its {noun} has shape {array.shape}"
        )
    return np.broadcast_to(array, variable.size)


def given_series(
    variable: Quantity, value: Any, mesh: Array | None, noun: str = "guess"
) -> tuple[Array, Array]:
    """The nodes' fractions of the span, and the values (nodes, components) there."""
    array = _given(variable, value, noun)
    if array.shape in ((), (variable.size,)):
        return uniform_mesh(1), np.broadcast_to(array, (2, variable.size))
    table = array[:, None] if array.ndim == 1 else array
    if table.shape[1:] != (variable.size,):
        wanted = f"(times, {variable.size})" if variable.is_vector else "(times,)"
        raise OptionError(
            f"the {noun} of '{variable.name}' has shape {array.shape}; a series has shape {wanted}"
        )
    if mesh is not None and len(mesh) != len(table):
        raise OptionError(
            f"the {noun} of '{variable.name}' has {len(table)} values for {len(mesh)} times"
        )
    return uniform_mesh(max(len(table) - 1, 0)) if mesh is None else mesh, table


def given_fractions(value: Any, may_repeat: bool) -> Array:
    """The times of an array's rows, as fractions of their own span."""
    times = _numbers("time", value)
    if times.ndim == 1 and times[-1] != times[0]:
        mesh = (times - times[0]) / (times[-1] - times[0])
        if may_repeat:  # as a result's do at a boundary
            mesh += 10.0 ** (1 - _SAME_NODE_DIGITS) * np.append(0, np.cumsum(np.diff(mesh) == 0))
            mesh /= mesh[-1]
        if np.all(np.diff(mesh) > 0):
            return mesh
    raise OptionError("the times of a guess must be two or more different numbers, in order")


def _times(instance: Instance, frees: dict[Quantity, Array], mesh: Array) -> Array:
    """In the declared unit. A free span is that of the guessed free variables."""
    model, values = instance.model, np.zeros(0)
    if model.frees:
        known = _Guessed(instance, {each.name: own for each, own in frees.items()})
        own = with_boundaries(instance, mesh)
        values = InitialGuess(Formulation(known, model.exact), own).plain(own).frees
    first, last = instance.phase_times(values)[[0, -1]] / model.time.unit.factor
    return first + (last - first) * mesh
