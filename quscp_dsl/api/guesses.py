"""A guess given by name, as numbers, arrays or functions of time.

It becomes a record that holds just those variables, so from there on it is treated as any earlier
result is: a variable that it lacks is guessed as usual.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from quscp_dsl.compiler.compiled import Quantity
from quscp_dsl.compiler.instance import Instance
from quscp_dsl.core.arrays import Array
from quscp_dsl.core.errors import OptionError, suggestion
from quscp_dsl.core.wording import one_line
from quscp_dsl.language.setting import parse_setting
from quscp_dsl.results.record import Record
from quscp_dsl.transcription.formulation import Formulation
from quscp_dsl.transcription.guesses.guesser import Guesser
from quscp_dsl.transcription.trajectory import interpolated, uniform_mesh

_SAME_NODE_DIGITS = 9  # nodes whose fractions of the span agree so far are one


def guess_record(guess: Mapping[str, Any], instance: Instance, segments: int) -> Record:
    """The variables that `guess` names, in their declared units.

    Args:
        guess: As `solve` takes it.
        instance: The model with its params.
        segments: Of the grid on which functions of time are sampled.
    """
    model = instance.model
    variables = {each.name: each for each, _ in instance.variables}
    for name in guess:
        if name not in variables and name != model.time.name:
            hint = suggestion(str(name), list(variables)) or f"; they are {', '.join(variables)}"
            raise OptionError(
                f"cannot guess '{name}': it is no state, control or free variable{hint}"
            )
    frees = {each: _constant(each, guess[each.name]) for each in model.frees if each.name in guess}
    given_mesh = _fractions(guess[model.time.name]) if model.time.name in guess else None
    moving = [each for each in (*model.states, *model.controls) if each.name in guess]
    series = {
        each: _series(each, guess[each.name], given_mesh)
        for each in moving
        if not callable(guess[each.name])
    }
    meshes = [uniform_mesh(segments), *(own for own, _ in series.values())]
    mesh = np.unique(np.concatenate(meshes).round(_SAME_NODE_DIGITS))
    values = {each: interpolated(mesh, *own) for each, own in series.items()}
    if functions := [each for each in moving if each not in series]:
        times = _times(instance, frees, mesh).tolist()
        for each in functions:
            values[each] = np.array([_constant(each, guess[each.name](time)) for time in times])

    def entries(group: tuple[Quantity, ...], found: dict[Quantity, Array]) -> dict[str, Any]:
        own = (each for each in group if each in found)
        return {each.name: {"values": found[each].tolist(), "unit": each.unit.text} for each in own}

    return Record(
        {
            "time": {"values": mesh.tolist()},
            "states": entries(model.states, values),
            "controls": entries(model.controls, values),
            "free": entries(model.frees, frees),
        }
    )


def _numbers(name: str, value: Any) -> Array:
    try:
        array = np.asarray(value)
    except ValueError:  # rows of different lengths
        array = np.asarray(None)
    if array.dtype.kind not in "iuf" or not array.size or not np.isfinite(array).all():
        raise OptionError(
            f"the guess of '{name}' must be finite numbers, not {one_line(repr(value), 60)}"
        )
    return array.astype(float)


def _given(variable: Quantity, value: Any) -> Array:
    if not isinstance(value, str):
        return _numbers(variable.name, value)
    in_si = parse_setting(variable.name, value, variable.unit, variable.size)
    return _numbers(variable.name, in_si) / variable.unit.factor


def _constant(variable: Quantity, value: Any) -> Array:
    """(components,)"""
    array = _given(variable, value)
    if array.shape not in ((), (variable.size,)):
        wanted = f"{variable.size} numbers" if variable.is_vector else "one number"
        raise OptionError(
            f"a value of '{variable.name}' is {wanted}, but its guess has shape {array.shape}"
        )
    return np.broadcast_to(array, variable.size)


def _series(variable: Quantity, value: Any, mesh: Array | None) -> tuple[Array, Array]:
    """The nodes' fractions of the span, and the values (nodes, components) there."""
    array = _given(variable, value)
    if array.shape in ((), (variable.size,)):
        return uniform_mesh(1), np.broadcast_to(array, (2, variable.size))
    table = array[:, None] if array.ndim == 1 else array
    if table.shape[1:] != (variable.size,):
        wanted = f"(times, {variable.size})" if variable.is_vector else "(times,)"
        raise OptionError(
            f"the guess of '{variable.name}' has shape {array.shape}; a series has shape {wanted}"
        )
    if mesh is not None and len(mesh) != len(table):
        raise OptionError(
            f"the guess of '{variable.name}' has {len(table)} values for {len(mesh)} times"
        )
    return uniform_mesh(max(len(table) - 1, 0)) if mesh is None else mesh, table


def _fractions(value: Any) -> Array:
    times = _numbers("time", value)
    if times.ndim == 1 and times[-1] != times[0]:
        mesh = (times - times[0]) / (times[-1] - times[0])
        if np.all(np.diff(mesh) > 0):
            return mesh
    raise OptionError("the times of a guess must be two or more different numbers, in order")


def _times(instance: Instance, frees: dict[Quantity, Array], mesh: Array) -> Array:
    """In the declared unit. A free span is that of the guessed free variables."""
    model, values = instance.model, np.zeros(0)
    if model.frees:
        values = Guesser(Formulation(instance, model.exact)).guess(0, mesh, 0)[0].frees.copy()
    for each, own in frees.items():
        values[each.span] = own * each.unit.factor
    first, last = instance.span(values) / model.time.unit.factor
    return first + (last - first) * mesh
