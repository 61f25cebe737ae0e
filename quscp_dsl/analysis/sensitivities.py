"""Costates and multipliers: each is a derivative of the optimal objective, as it was written."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from quscp_dsl.analysis.degeneracy import LeastMultipliers, least_multipliers
from quscp_dsl.compiler.compiled import Block
from quscp_dsl.core.arrays import Array
from quscp_dsl.core.layout import PATH, POINT
from quscp_dsl.core.unit import Unit
from quscp_dsl.engine.optimality import lagrangian_gradient
from quscp_dsl.engine.stages.state import SolverState
from quscp_dsl.results.phases import listed, listed_name
from quscp_dsl.transcription.duals import Duals
from quscp_dsl.transcription.rows import block_starts

# A constraint's multipliers are zero if they add less than this to the scaled gradient of the
# Lagrangian. An interior-point solver leaves such remainders on limits that do not bind.
_ROUNDING = 1e-7


def sensitivities(solution: SolverState) -> dict[str, Any]:
    """The result's `costates` and `multipliers`. An entry that is one of many says so."""
    least = LeastMultipliers(solution.rule.multipliers, None)
    if _may_show_degeneracy(solution):
        least = least_multipliers(solution)
    found = {}
    for key, read in (("costates", _costates), ("multipliers", _constraint_multipliers)):
        found[key] = entries = read(solution, least.values)
        if least.free_direction is not None:
            for name, other in read(solution, least.values + least.free_direction).items():
                if _differ(entries[name], other):
                    entries[name]["unique"] = False
    return found


def _may_show_degeneracy(solution: SolverState) -> bool:
    """The search costs a factorisation, so it is made only where its outcome is reported.

    That is in a labelled relation, or in the first costates, which the first node's rows enter.
    """
    layout, program = solution.problem.layout, solution.problem.program
    if not (solution.converged and np.isfinite(solution.rule.multipliers).all()):
        return False
    at_start = (layout.row_kinds == PATH) & (layout.row_nodes == 0)
    blocks = (*program.path_blocks, *program.end_blocks)
    is_labelled = any(block.relation and block.statement.label for block in blocks)
    return is_labelled or bool((np.abs(solution.rule.multipliers[at_start]) > 1e-8).any())


def _differ(entry: dict[str, Any], other: dict[str, Any]) -> bool:
    own, others = (each["values" if "values" in each else "value"] for each in (entry, other))
    return bool(np.nanmax(np.abs(own - others)) > 1e-6 * np.nanmax(np.abs(own)))


def _costates(solution: SolverState, multipliers: Array) -> dict[str, Any]:
    """The objective's change for a unit jump of each state on arriving at each node."""
    problem = solution.problem
    model, count = problem.form.instance.model, problem.program.states
    along = np.where(problem.layout.row_kinds == POINT, 0.0, multipliers)
    first = (
        -(along @ solution.linearisation.rows)[:count] * problem.scales.cost / problem.scale[:count]
    )
    values = np.vstack([first, Duals.of(problem, multipliers).defects[:, :count]])
    values *= -1.0 if model.maximize else 1.0
    instance, series, units = problem.form.instance, {}, {}
    for state in model.states:
        own = values[:, state.span] * state.unit.factor
        series[state] = own if state.is_vector else own[:, 0]
        units[listed_name(instance, state)] = _per(model.objective_unit, state.unit)
    by_name = listed(instance, series, problem.mesh)
    return {name: {"values": own, "unit": units[name]} for name, own in by_name.items()}


def _constraint_multipliers(solution: SolverState, multipliers: Array) -> dict[str, Any]:
    """The objective's change for a unit rise of each labelled relation's right side."""
    problem = solution.problem
    model, program = problem.form.instance.model, problem.program
    duals = Duals.of(problem, multipliers)
    ends = duals.ends.copy()
    row_lengths = np.sqrt(solution.linearisation.rows.power(2).sum(axis=1))
    _, path_effects, end_effects = problem.by_family(np.abs(multipliers) * row_lengths)
    gradient = lagrangian_gradient(solution.linearisation, multipliers)
    jacobian = problem.ends.dense_jacobian(solution.evaluation.values.at_ends)[1:]
    for row, variable in problem.pinning.items():
        slope = gradient[variable] * problem.scales.cost / problem.scale[variable]
        ends[row], end_effects[row] = slope / jacobian[row].sum(), abs(gradient[variable])
        gradient[variable] = 0.0  # a repeated condition adds nothing
    sign = 1.0 if model.maximize else -1.0
    families = (
        (program.path_blocks, duals.path, path_effects.sum(axis=0)),
        (program.end_blocks, ends, end_effects),
    )
    relations: dict[str, dict[int, _Relation]] = {}
    for blocks, values, effects in families:
        for start, block in block_starts(blocks):
            if block.relation and block.statement.label:
                own = values[..., start]
                if effects[start : start + block.size].sum() < _ROUNDING:
                    own = np.zeros_like(own)
                labelled = relations.setdefault(block.statement.label, {})
                relation = labelled.setdefault(block.relation[1], _Relation(block))
                relation.add(block, sign * block.unit.factor * own)
    return {
        label: _entry([own[position] for position in sorted(own)], model.objective_unit)
        for label, own in relations.items()
    }


@dataclass
class _Relation:
    """One scalar comparison, which may have rows in several phases and between the nodes."""

    first: Block
    raised: Array | float = 0.0  # the objective's change for a unit rise of the right side
    loosened: float = 0.0  # and for a unit more room at all nodes together

    def add(self, block: Block, of_row: Array) -> None:
        """`of_row` is the objective's change for a unit rise of the block's first row."""
        self.raised = self.raised + block.sign * of_row
        self.loosened += float(of_row.sum())


def _entry(relations: list[_Relation], objective_unit: Unit) -> dict[str, Any]:
    """The result's entry for a labelled statement, with a column for each of its comparisons."""
    table = np.stack(np.broadcast_arrays(*(it.raised for it in relations)), axis=-1)
    texts = [_per(objective_unit, it.first.unit) for it in relations]
    is_path, has_one_unit = table.ndim == 2, len(set(texts)) == 1
    entry = {
        "values" if is_path else "value": table if len(relations) > 1 else table[..., 0],
        "unit": texts[0] if has_one_unit else ", ".join(text or "1" for text in texts),
    }
    if is_path and has_one_unit and all(it.first.cone != "zero" for it in relations):
        entry["loosened"] = sum(it.loosened for it in relations)
    return entry


def _per(above: Unit, below: Unit) -> str:
    if not below.text:
        return above.text
    return f"{above.text or 1}/" + (below.text if below.text.isalpha() else f"({below.text})")
