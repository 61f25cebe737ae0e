"""Refuse params that put a date outside the ephemeris, or phases out of order.

The language checks the values as written. These checks need no SymPy, so they serve `--set`.
"""

import numpy as np

from quscp_dsl.compiler.instance import Instance
from quscp_dsl.core.dates import DATE_UNIT
from quscp_dsl.core.errors import ModelError
from quscp_dsl.language.ephemeris import de421

_ROUNDING = 1e-9


def check_set_times(instance: Instance) -> None:
    """Raise a `ModelError` at the declaration that `instance`'s params make impossible."""
    model = instance.model
    uses_ephemeris = any(it.table.path == de421.NAME for it in model.lookups)
    if not (model.phases or uses_ephemeris):
        return
    with np.errstate(all="ignore"):  # NaN marks the times that a free variable moves
        times = instance.phase_times(np.full(instance.frees.stop - instance.frees.start, np.nan))
    for index, phase in enumerate(model.phases.each if model.phases else ()):
        latest, end = np.fmax.reduce(times[: index + 1]), times[index + 1]
        if latest - end > _ROUNDING * abs(latest):
            reason = f"with these params, phase '{phase.name}' would end before it starts"
            raise ModelError(reason, phase.location)
    if uses_ephemeris:
        _check_dates(instance, times)


def _check_dates(instance: Instance, times: np.ndarray) -> None:
    model = instance.model
    values = [(it, instance.constants[it.span]) for it in model.params]
    for variable, place in instance.variables:
        values.append((variable, np.append(instance.lower[place], instance.upper[place])))
    dates = [(it, own) for it, own in values if it.unit.text == DATE_UNIT]
    if model.mission and model.mission.has_dates:
        dates.append((model.time, times))
    for quantity, own in dates:
        try:
            for seconds in own[np.isfinite(own)]:
                de421.check_date(seconds)
        except ValueError as error:
            raise ModelError(f"with these params, {error}", quantity.location) from None
