"""The model that a result holds, as expressions: the whole of it, or one phase."""

import json
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import sympy

from quscp_dsl.compiler.loading import specialised
from quscp_dsl.core.errors import QuscpError
from quscp_dsl.language.load import parse
from quscp_dsl.language.model import ByPhase, Model, Variable
from quscp_dsl.language.walk import parts_of, replaced
from quscp_dsl.results.dense import saved_model
from quscp_dsl.results.record import Record, entry_value
from quscp_dsl.results.si import saved_overrides
from quscp_dsl.results.timeline import phase_nodes

GROUPS = ("states", "controls", "outputs")


@lru_cache(maxsize=8)
def _parsed(saved: str) -> Model:
    return parse(*json.loads(saved))


def _read_model(result: Record) -> Model:
    """With the files that the result holds, and the sizes that its params gave."""
    source = result.data["model"]
    written = [source["text"], source["file"], source.get("files") or {}]
    model = _parsed(json.dumps(written))
    if model.structural_params and (overrides := saved_overrides(result)):
        settings = specialised(saved_model(result), overrides).settings
        return _parsed(json.dumps([*written, settings])) if settings else model
    return model


def model_of(result: Record) -> Model | None:
    """The result's model, unless it is absent, unreadable or not the one that gave these data."""
    data = result.data
    try:
        model = _read_model(result) if data.get("model") else None
    except QuscpError:
        return None
    if model is None or [phase.name for phase in model.phases] != list(phase_nodes(result)):
        return None
    durations = [phase.free.name for phase in model.phases if phase.free]
    groups: dict[str, Sequence[Any]] = {
        "states": model.states,
        "controls": model.controls,
        "free": [free for free in model.frees if free.name not in durations],
        "params": model.params,
        "outputs": [output for output in model.outputs if output.varies],
    }
    for group, members in groups.items():
        leading = (len(result.time),) if group in GROUPS else ()
        for member in members:
            entry = (data.get(group) or {}).get(member.name)
            size = len(member.expressions if group == "outputs" else member.symbols)
            shape = (*leading, size) if member.is_vector else leading
            if entry is None or np.shape(entry_value(entry)) != shape:
                return None
    return model


def phase_model(model: Model, name: str) -> Model:
    """The phase of this `name` as a model without phases. Its variables have the result's units."""
    index, phase = next(it for it in enumerate(model.phases) if it[1].name == name)
    units = {variable.name: variable.unit for variable in (*model.states, *model.controls)}

    def variables(own: tuple[Variable, ...]) -> tuple[Variable, ...]:
        return tuple(replace(variable, unit=units[variable.name]) for variable in own)

    def here(expression: sympy.Expr) -> sympy.Expr:
        choices = (part for part in parts_of([expression]) if isinstance(part, ByPhase))
        return replaced(expression, {choice: here(choice.args[index]) for choice in choices})

    return replace(
        model,
        time=replace(model.time, start=phase.start, end=phase.end),
        states=variables(phase.states),
        controls=variables(phase.controls),
        dynamics=phase.dynamics,
        constraints=tuple(it for it in model.constraints if it.phase in (None, index)),
        integrals=tuple(
            replace(it, integrand=here(it.integrand))
            for it in model.integrals
            if it.phase in (None, index)
        ),
        samples=tuple(
            replace(it, expression=here(it.expression))
            for it in model.samples
            if it.phase in (None, index)
        ),
        outputs=tuple(
            replace(it, expressions=tuple(map(here, it.expressions))) for it in model.outputs
        ),
        phases=(),
    )
