"""A time, as a message gives it."""

from quscp_dsl.compiler.compiled import CompiledModel
from quscp_dsl.core.dates import date_text


def moment_text(model: CompiledModel, time: float) -> str:
    """Such as "t = 3 s", or with a calendar date. `time` is in the declared unit."""
    clock = model.time
    if model.mission and model.mission.has_dates:
        return f"{clock.name} = {date_text(time * clock.unit.factor)}"
    return f"{clock.name} = {time:.6g} {clock.unit.text}".strip()
