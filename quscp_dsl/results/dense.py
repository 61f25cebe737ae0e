"""A result at any time in its span. States are integrated from the nodes, not interpolated."""

import pickle
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from quscp_dsl.compiler.compiled import CompiledModel, Quantity
from quscp_dsl.compiler.derived.source import variant_instance
from quscp_dsl.compiler.derived.variants import ADDED, PREVIOUS, Span, Variant
from quscp_dsl.compiler.instance import Instance
from quscp_dsl.compiler.loading import compile_text, instantiate
from quscp_dsl.core.arrays import Array
from quscp_dsl.core.errors import FileError, OptionError
from quscp_dsl.results.phases import listed, phase_number, places_on_axis
from quscp_dsl.results.record import Record
from quscp_dsl.results.si import declared, saved_overrides, saved_trajectory
from quscp_dsl.transcription.verifier import Verifier

_FOREIGN = "this result's values do not belong to the model that it holds"
_SOLUTION_KEYS = ("model", "overrides", "time", "states", "controls", "free", "integrals", "axis")
# Not kept on the result itself, which must stay plain enough to pickle.
_VERIFIERS: WeakKeyDictionary[Record, tuple[bytes, Verifier]] = WeakKeyDictionary()


def saved_model(result: Record) -> CompiledModel:
    """The model that `result` holds, at its written params. No file is read for its tables."""
    if not (source := result.data.get("model")):
        raise FileError("this result does not hold its model")
    file = source.get("file") or "<result>"
    return compile_text(source["text"], file, files=source.get("files") or {})


def saved_verifier(result: Record) -> Verifier:
    """What integrates the solution in `result`, which must hold its model.

    It keeps the path that it integrates, so the same one serves until the result's data change.
    """
    solution = pickle.dumps([result.data.get(key) for key in _SOLUTION_KEYS])
    if result not in _VERIFIERS or _VERIFIERS[result][0] != solution:
        _VERIFIERS[result] = solution, _verifier(result)
    return _VERIFIERS[result][1]


def saved_instance(result: Record) -> Instance:
    """The model that `result` holds, at the params that it ran with."""
    overrides = saved_overrides(result)
    added = {name: overrides.pop(name) for name in list(overrides) if name.startswith(ADDED)}
    written = instantiate(saved_model(result), overrides)
    if (span := result.data.get("horizon")) is None:
        return written
    if span not in list(Span):
        raise FileError("this result is of a kind of controller that this release does not know")
    try:
        return variant_instance(written, Variant(Span(span), remembers=PREVIOUS in added), added)
    except ValueError:
        raise FileError(_FOREIGN) from None


def _verifier(result: Record) -> Verifier:
    instance = saved_instance(result)
    path = saved_trajectory(result, instance)
    if path is None:
        raise FileError(_FOREIGN)
    return Verifier(instance, path, np.array(result.data.get("integrals") or [], dtype=float))


def sample(result: Record, times: ArrayLike, phase: str | None = None) -> dict[str, Any]:
    """`time`, and the `states`, `controls` and series `outputs` of `result` at `times`, by name.

    All are in the declared units. A time at which one phase follows another is taken in the later
    one, unless `phase` names the phase of all the times.
    """
    data, asked = result.data, np.atleast_1d(np.asarray(times, dtype=float))
    if "model" not in data:
        raise FileError("this result does not hold its model, so it is known only at its nodes")
    first, last = result.time[[0, -1]]
    if phase is not None:
        phase_number(data, phase)
        first, last = (result.phases[phase][key] for key in ("start", "end"))
    slack = 1e-12 * max(abs(first), abs(last))
    outside = asked[~((asked >= min(first, last) - slack) & (asked <= max(first, last) + slack))]
    if len(outside):
        span = f"{first:.12g} to {last:.12g} {data['time']['unit']}".strip()
        whose = "the result's span" if phase is None else f"phase {phase}"
        raise OptionError(f"time {outside[0]:.12g} is outside {whose}, {span}")
    fractions = np.clip((asked - first) / ((last - first) or 1.0), 0.0, 1.0)
    if result.phases:
        fractions = places_on_axis(data, asked, phase)
    verifier = saved_verifier(result)
    instance, model = verifier.instance, verifier.instance.model
    with np.errstate(all="ignore"):
        try:
            inputs = verifier.sample(fractions)
        except ValueError:
            raise FileError(_FOREIGN) from None

        outputs = instance.function(model.series).value(inputs, fractions).T

    def by_name(quantities: tuple[Quantity, ...], own: slice) -> dict[str, Array]:
        series = {each: declared(each, inputs[own].T) for each in quantities}
        return listed(instance, series, fractions)

    return {
        "time": asked,
        "states": by_name(model.states, instance.states),
        "controls": by_name(model.controls, instance.controls),
        "outputs": {each.name: declared(each, outputs) for each in model.series_outputs},
    }
