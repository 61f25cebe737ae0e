"""Costates and multipliers: each is a derivative of the optimal objective, as it was written."""

from typing import Any

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.layout import POINT
from quscp_dsl.core.unit import Unit
from quscp_dsl.engine.optimality import lagrangian_gradient
from quscp_dsl.engine.state import SolverState
from quscp_dsl.transcription.duals import Duals
from quscp_dsl.transcription.formulation import block_starts


def costates(solution: SolverState) -> dict[str, Any]:
    """The objective's change for a unit jump of each state on arriving at each node."""
    problem, multipliers = solution.problem, solution.rule.multipliers
    model, count = problem.form.instance.model, problem.program.states
    along = np.where(problem.layout.row_kinds == POINT, 0.0, multipliers)
    first = (
        -(along @ solution.linearisation.rows)[:count] * problem.scales.cost / problem.scale[:count]
    )
    values = np.vstack([first, Duals.of(problem, multipliers).defects[:, :count]])
    values *= -1.0 if model.maximize else 1.0
    found = {}
    for state in model.states:
        own = values[:, state.span] * state.unit.factor
        unit = _per(model.objective_unit, state.unit)
        found[state.name] = {"values": own if state.is_vector else own[:, 0], "unit": unit}
    return found


def constraint_multipliers(solution: SolverState) -> dict[str, Any]:
    """The objective's change for a unit rise of each labelled relation's right side."""
    problem, multipliers = solution.problem, solution.rule.multipliers
    model, program = problem.form.instance.model, problem.program
    duals = Duals.of(problem, multipliers)
    ends = duals.ends.copy()
    slope = (
        lagrangian_gradient(solution.linearisation, multipliers)
        * problem.scales.cost
        / problem.scale
    )
    jacobian = problem.ends.dense_jacobian(solution.evaluation.values.at_ends)[1:]
    for row, variable in problem.pinning.items():
        ends[row] = slope[variable] / jacobian[row].sum()
        slope[variable] = 0.0  # a repeated condition adds nothing
    sign = 1.0 if model.maximize else -1.0
    relations: dict[str, dict[int, tuple[Array, Unit]]] = {}
    for blocks, values in ((program.path_blocks, duals.path), (program.end_blocks, ends)):
        for start, block in block_starts(blocks):
            if block.relation and block.statement.label:
                own = relations.setdefault(block.statement.label, {})
                earlier = own.get(block.relation[1], (0.0,))[0]
                added = sign * block.sign * block.unit.factor * values[..., start]
                own[block.relation[1]] = (earlier + added, block.unit)
    found = {}
    for label, own in relations.items():
        parts, units = zip(*(own[position] for position in sorted(own)), strict=True)
        table = np.stack(np.broadcast_arrays(*parts), axis=-1)
        texts = [_per(model.objective_unit, unit) for unit in units]
        found[label] = {
            "values" if table.ndim == 2 else "value": table if len(parts) > 1 else table[..., 0],
            "unit": texts[0] if len(set(texts)) == 1 else ", ".join(text or "1" for text in texts),
        }
    return found


def _per(above: Unit, below: Unit) -> str:
    if not below.text:
        return above.text
    return f"{above.text or 1}/" + (below.text if below.text.isalpha() else f"({below.text})")
