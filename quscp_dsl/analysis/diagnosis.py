"""Why a run ended as it did, in the user's terms."""

from typing import Any

import numpy as np

from quscp_dsl.analysis.moments import moment_text
from quscp_dsl.analysis.phases import rate_statements
from quscp_dsl.analysis.poles import pole_crossing
from quscp_dsl.analysis.rounding import rounded_number
from quscp_dsl.compiler.compiled import Statement
from quscp_dsl.core.arrays import Array
from quscp_dsl.core.status import Status, Stop, StopRule
from quscp_dsl.core.unit import Unit
from quscp_dsl.engine.mesh.inspection import verifier_of
from quscp_dsl.engine.optimality import FEASIBLE
from quscp_dsl.engine.stages.state import SolverState
from quscp_dsl.transcription.problem import Evaluation
from quscp_dsl.transcription.rows import block_starts
from quscp_dsl.transcription.trajectory import Values

_NAMED = 3  # unmet constraints in the message; the result lists them all


def node_times(solution: SolverState, fractions: Array) -> Array:
    """In the declared unit."""
    form = solution.problem.form
    frees = solution.evaluation.values.frees[: form.user_frees]
    return form.instance.times(fractions, frees) / form.instance.model.time.unit.factor


def unmet_constraints(solution: SolverState) -> list[dict[str, Any]]:
    """Each statement that does not hold, the worst first."""
    problem, at = solution.problem, solution.evaluation
    model, program = problem.form.instance.model, problem.program
    defects, path, ends = problem.by_family(np.nan_to_num(at.violations))
    of_defects = problem.by_family(problem.row_scale)[0]
    times = node_times(solution, problem.trajectory(at.point).mesh)
    units = [state.unit for state in model.states for _ in range(state.size)]
    found: dict[int, tuple[float, dict[str, Any]]] = {}

    def note(statement: Statement, scaled: Array, scale: Any, unit: Unit, when: Any) -> None:
        worst, line = int(scaled.argmax()), statement.location.line
        if scaled[worst] > max(FEASIBLE, 1e-4 * at.violation, found.get(line, (0.0,))[0]):
            found[line] = (
                scaled[worst],
                {
                    "label": statement.label,
                    "text": statement.text,
                    "line": line,
                    "amount": float((scaled * scale)[worst] / unit.factor),
                    "unit": unit.text,
                    "time": None if when is None else float(when[worst]),
                },
            )

    for index, unit in enumerate(units):
        for statement, own in rate_statements(problem.form.instance, problem.mesh, index):
            note(statement, defects[own, index], of_defects[own, index], unit, times[1:][own])
    for start, block in block_starts(program.path_blocks):
        note(
            block.statement,
            path[:, start],
            problem.scales.path[start],
            block.unit,
            times,
        )
    for start, block in block_starts(program.end_blocks):
        note(block.statement, ends[start : start + 1], problem.scales.ends[start], block.unit, None)
    return [entry for _, entry in sorted(found.values(), key=lambda pair: -pair[0])]


def message(solution: SolverState, stop: Stop, unmet: list[dict[str, Any]], gap: float) -> str:
    """A sentence or two on a run that did not converge: the cause, and what to try."""
    at, model = solution.evaluation, solution.problem.form.instance.model
    reached = f"violation {at.violation:.1e}, stationarity {gap:.1e}"
    undefined = at if stop.rule == StopRule.UNDEFINED else solution.rule.undefined

    def advice(usual: str) -> str:
        """The end of the message. A pole in the way makes the `usual` advice useless."""
        pole = None if solution.converged else _pole(solution)
        return f". {pole}." if pole else f"; {usual}."

    if stop.status == Status.INFEASIBLE:
        missed = "; ".join(describe_miss(entry, solution) for entry in unmet[:_NAMED])
        if rounded := rounded_number(solution, unmet):
            return (
                f"No feasible trajectory was found: {missed}. That is no more than the rounding "
                f"of {rounded}; give more digits or an exact expression, or leave out a condition "
                "that the others imply."
            )
        return (
            f"No feasible trajectory was found near the guess (locally infeasible): {missed}"
            f"{_in_the_way(solution, unmet)}"
            f"{advice('loosen the problem, or try another guess or --starts')}"
        )
    if stop.status == Status.UNBOUNDED:
        line = f" (line {model.objective.location.line})" if model.objective else ""
        return (
            f"The problem is unbounded: the objective{line} keeps improving as "
            f"{_largest_variable(solution)} grows without limit; add a range or a constraint."
        )
    if stop.status == Status.LIMIT:
        limit = "--" + stop.rule.replace("_", "-")  # such a rule is named after its option
        stopped = f"Stopped at the limit {limit} with {reached}"
        return stopped + advice("raise it, and use --resume to go on")
    if stop.status == Status.INTERRUPTED:
        return f"Interrupted with {reached}; use --resume to go on."
    if stop.rule == StopRule.SOLVER_UNAVAILABLE:
        return f"The solver failed and the best iterate is kept: {stop.detail.rstrip('.')}."
    if undefined is not None:
        where = (
            "At the guess"
            if stop.rule == StopRule.UNDEFINED
            else "At every step from the last iterate"
        )
        return f"{where}, {_undefined(solution, undefined)}; add a range or a guess that avoids it."
    if stop.status == Status.FAILED:
        failed = f"The subproblems could not be solved ({stop.detail})"
        return failed + advice("try another guess or back end")
    cause = stop.detail or "No step makes progress"
    missed = f", and {describe_miss(unmet[0], solution)}" if unmet else ""
    stalled = f"{cause}, with {reached}{missed}"
    return stalled + advice("try another guess, --starts or more segments")


def _pole(solution: SolverState) -> str | None:
    """A sentence on a pole that the guess or the iterate passes through, if there is one."""
    if not (crossing := pole_crossing(solution)):
        return None
    divisor, when = crossing.divisor, node_times(solution, np.array([crossing.fraction]))[0]
    sign_change = f"`{divisor.text}` (line {divisor.statement.location.line}) changes sign"
    if crossing.is_in_guess:
        return (
            f"The guess passes through a pole of the model: the divisor {sign_change} at "
            f"{crossing.fraction:.0%} of the span; give a guess that stays on one side"
        )
    return (
        f"This trajectory passes through a pole of the model: the divisor {sign_change} at "
        f"{_moment(solution, when)}; add a range that keeps it on one side"
    )


def _in_the_way(solution: SolverState, unmet: list[dict[str, Any]]) -> str:
    """The inequalities that are met, and whose multipliers show that they keep others from it."""
    problem = solution.problem
    _, path, ends = problem.by_family(np.abs(solution.rule.multipliers))
    families = [(path.sum(axis=0), problem.program.path_blocks), (ends, problem.program.end_blocks)]
    least = 1e-3 * max(multipliers.max(initial=0.0) for multipliers, _ in families)
    missed = {entry["line"] for entry in unmet}
    names = {
        f"`{block.statement.text}` (line {block.statement.location.line})": None
        for multipliers, blocks in families
        for start, block in block_starts(blocks)
        if block.cone != "zero" and block.relation and multipliers[start] > least
        if block.statement.location.line not in missed
    }
    return f", with {' and '.join(list(names)[:_NAMED])} in the way" if names else ""


def describe_miss(entry: dict[str, Any], solution: SolverState) -> str:
    """An `entry` of `unmet_constraints` for `solution`, as a clause."""
    amount = f"{entry['amount']:.4g} {entry['unit']}".strip()
    when = "" if entry["time"] is None else f" at {_moment(solution, entry['time'])}"
    return f"`{entry['text']}` (line {entry['line']}) is missed by {amount}{when}"


def _moment(solution: SolverState, time: float) -> str:
    return moment_text(solution.problem.form.instance.model, time)


def _largest_variable(solution: SolverState) -> str:
    form = solution.problem.form
    sizes = np.abs(solution.evaluation.values.at_nodes[form.of_user]).max(axis=1)
    variables = form.instance.variables
    # The cause is what the solver chooses; the states only follow.
    chosen = variables[len(form.instance.model.states) :] or variables
    return max(chosen, key=lambda each: sizes[each[1]].max() / each[0].unit.factor)[0].name


def _undefined(solution: SolverState, at: Evaluation) -> str:
    """The innermost expression that is not finite, its line, and the earliest time."""
    problem = solution.problem
    form, model = problem.form, problem.form.instance.model
    inputs, fractions = at.values.at_nodes, problem.mesh
    if failure := at.propagation.failure:
        stages = failure.stages.inputs[: problem.program.width].reshape(problem.program.width, -1)
        inputs = np.hstack([inputs, Values(stages.T, at.values.frees).at_nodes])
        fractions = np.append(fractions, failure.stages.fractions)
    reported = verifier_of(solution).inputs(inputs[: problem.program.states].T, fractions)
    reported[: len(form.of_user)] = inputs[form.of_user]
    moving = form.of_user[: form.instance.frees.start]
    reported[-2 * len(moving) :] = at.values.nodes[[0, -1]][:, moving].reshape(-1, 1)
    values = form.instance.function(model.domain_checks).value(reported, fractions)
    broken = ~np.isfinite(values) & np.isfinite(inputs[form.of_user]).all(axis=0)
    if broken.any():
        first = int(np.where(broken.any(axis=0), fractions, np.inf).argmin())
        index = int(broken[:, first].argmax())
        check, kind = (
            model.domain_check_notes[index],
            "NaN" if np.isnan(values[index, first]) else "infinite",
        )
        when = _moment(solution, node_times(solution, fractions)[first])
        return f"`{check.text}` (line {check.statement.location.line}) is {kind} at {when}"
    if failure:
        rates = problem.propagator.rates.value(
            failure.stages.inputs[:, 0, 0], failure.stages.fractions[0, 0]
        )
        index = int(np.abs(rates / problem.propagator.tolerance).argmax())
        fastest = rate_statements(form.instance, failure.stages.fractions[[0, 0], 0], index)[0][0]
        when = _moment(solution, node_times(solution, failure.stages.fractions[0])[0])
        return f"`{fastest.text}` (line {fastest.location.line}) cannot be integrated past {when}"
    return "a derivative of the model is not finite"
