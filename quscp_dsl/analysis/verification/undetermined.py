"""The warnings of a fit whose data do not determine some of its free variables."""

from quscp_dsl.compiler.compiled import CompiledModel
from quscp_dsl.engine.challenge import Findings


def undetermined_warnings(model: CompiledModel, findings: Findings) -> list[str]:
    """One for each variable that has no effect, and one for those whose effects cancel."""
    components = [(name, it.unit) for it in model.frees for name in it.component_names]
    warnings = []
    for index, (low, high) in findings.flat.items():
        name, unit = components[index]
        values = f"{low / unit.factor:.3g} to {high / unit.factor:.3g} {unit.text}".strip()
        warnings.append(
            f"The data do not determine {name}: the objective is the same for any value from "
            f"{values}. Fix it as a param, or add data that depend on it."
        )
    if findings.dependent:
        *first, last = (components[index][0] for index in findings.dependent)
        warnings.append(
            f"The data do not determine {', '.join(first)} and {last} separately: a change in one "
            "is made up for by the rest. Fix one as a param, or add data that tell them apart."
        )
    return warnings
