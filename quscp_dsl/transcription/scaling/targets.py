"""The values that end conditions name, as evidence of how large a variable is."""

import numpy as np

from quscp_dsl.transcription.formulation import Formulation
from quscp_dsl.transcription.scaling.settings import FIRST


def meant_targets(form: Formulation) -> list[tuple[int, float]]:
    """`form.targets`, with 0 for each value that is the rounding residue of an intended zero.

    `r * sin(180 [deg])` is 1.2e-16 r. Such a value is told from a tiny one that is meant by three
    signs together: it is about the machine precision times an ordinary size, it is not a short
    decimal, and the model names some other value that is not tiny. The ordinary size is the
    declared unit, or the largest value that is named for a variable of the same dimension.
    """
    if not form.targets:
        return []
    indices, values = (np.array(part) for part in zip(*form.targets, strict=True))
    declared = np.abs(values) / form.declared_units[indices]
    if declared.max() < FIRST.tiny_guess:
        return form.targets
    dimensions = np.full(form.size, "", dtype=object)
    for variable, place in form.instance.variables:
        dimensions[form.of_user[place]] = variable.unit.si_text
    least, most = FIRST.residue_range
    meant = []
    for (index, value), size in zip(form.targets, declared, strict=True):
        unit = ordinary = form.declared_units[index]
        if value and dimensions[index]:
            alike = np.abs(values[dimensions[indices] == dimensions[index]])
            ordinary = max(unit, alike[np.isfinite(alike)].max(initial=0.0))
        is_residue = least * unit < abs(value) < most * ordinary and not _is_short_decimal(size)
        meant.append((index, 0.0 if is_residue else value))
    return meant


def _is_short_decimal(number: float) -> bool:
    """Whether eight significant digits give the positive `number`, up to rounding."""
    return abs(float(f"{number:.7e}") / number - 1) < 1e-14
