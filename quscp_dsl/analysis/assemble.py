"""The solver's last state as a result: verified, explained, and in the user's units."""

from dataclasses import astuple, replace
from typing import Any

import numpy as np

from quscp_dsl.analysis import diagnosis, sensitivities
from quscp_dsl.analysis.dates import with_dates
from quscp_dsl.analysis.entries import (
    objective_and_outputs,
    source_entries,
    strict,
    variable_entries,
)
from quscp_dsl.analysis.equations import fault_in_attempt, fault_in_solution
from quscp_dsl.analysis.phases import burn_warnings
from quscp_dsl.analysis.verification.undetermined import undetermined_warnings
from quscp_dsl.analysis.verification.verdict import Verdict
from quscp_dsl.analysis.verification.verify import VERIFIED, Verification, verify
from quscp_dsl.analysis.windows import search_note, window_entries
from quscp_dsl.core.status import Status, Stop, StopRule
from quscp_dsl.core.subproblem import Backend
from quscp_dsl.engine.driver import Driver
from quscp_dsl.engine.iteration_log import IterationLog
from quscp_dsl.engine.mesh.inspection import verifier_of
from quscp_dsl.engine.mesh.switches import find_switches
from quscp_dsl.engine.optimality import FEASIBLE, stationarity
from quscp_dsl.engine.stages.state import SolverState
from quscp_dsl.options import DECLARATIONS, Options
from quscp_dsl.results.files import PLAIN, WITH_PHASES
from quscp_dsl.results.lookups import table_warnings
from quscp_dsl.results.record import Record
from quscp_dsl.transcription.verifier import Verifier

_UNCHECKED = "The run was stopped before this iterate could be verified."
_SCANNED = " Classical simulations chose the values that its free variables started from."


def assemble(
    solution: SolverState,
    stop: Stop,
    driver: Driver,
    log: IterationLog,
    backend: Backend,
    options: Options,
    is_checked: bool = True,
) -> Record:
    """The record of a run that ended with `stop`, whose best iterate is `solution`.

    A stopped run may have no time left for checks. Unless `is_checked`, all work is left out that
    takes longer than in proportion to the result's size: the second integration, the search
    between the nodes, and the search for the least multipliers.
    """
    assert is_checked or stop.status != Status.CONVERGED
    if not is_checked:
        solution = replace(solution, stop=stop)
    last = log.history[-1]["seconds"] if log.history else 0.0
    seconds = max(log.seconds - driver.adaptation.verifying_seconds, last)
    problem, at = solution.problem, solution.evaluation
    instance = problem.form.instance
    model = instance.model
    check = verify(solution, driver.adaptation) if is_checked else Verification()
    verifier = _verifier(solution, driver, is_checked)
    if stop.status == Status.CONVERGED and not (
        check.state_error <= VERIFIED and at.violation <= FEASIBLE
    ):
        detail = f"An independent integration differs by {check.state_error:.1e}"
        if check.outside:
            detail = f"The time of `{check.outside}` is outside the span"
        stop = Stop(Status.STALLED, StopRule.NOT_VERIFIED, detail)
    if stop.status == Status.CONVERGED and driver.adaptation.is_unacceptable(solution):
        stop = Stop(Status.STALLED, StopRule.BROKEN_LIMIT)
    fault = None
    if model.equations and is_checked and stop.status not in (Status.LIMIT, Status.INTERRUPTED):
        fault = (fault_in_solution if stop.status == Status.CONVERGED else fault_in_attempt)(
            verifier
        )
    if fault and fault.is_certain and stop.status == Status.CONVERGED:
        stop = Stop(Status.STALLED, StopRule.NOT_VERIFIED, "So the trajectory is no solution")
    gap = stationarity(
        solution.linearisation, solution.rule.multipliers, problem.layout, problem.cones
    )
    unmet = diagnosis.unmet_constraints(solution) if stop.status != Status.CONVERGED else []
    verdict = Verdict(check, driver.adaptation, model, options, problem.segments)
    fit = None
    if stop.status == Status.CONVERGED:
        fit, doubts = _fit(solution)
        message = verdict.message
        warnings = verdict.warnings + (undetermined_warnings(model, driver.findings) or doubts)
    elif stop.rule is StopRule.BROKEN_LIMIT:
        message, warnings = verdict.refusal, verdict.warnings[1:]
    else:
        message = diagnosis.message(solution, stop, unmet, gap)
        warnings = verdict.unfinished if solution.converged and stop.status == Status.LIMIT else []
    if driver.start_was_scanned and not backend.exact:
        message += _SCANNED
    if not backend.exact:
        message += search_note(driver)
    if fault and stop.status == Status.CONVERGED:
        warnings = [*warnings, fault.sentence]
    elif fault:
        message = f"{fault.sentence} {message}"
    warnings = (
        [*warnings, *table_warnings(verifier), *burn_warnings(verifier)]
        if is_checked
        else [_UNCHECKED]
    )
    unfinished = (
        stop.status in (Status.LIMIT, Status.INTERRUPTED)
        or stop.rule == StopRule.SOLVER_UNAVAILABLE
    )
    data = {
        "format": WITH_PHASES if model.phases else PLAIN,
        "status": stop.status.value,
        "message": message,
        "stop_rule": stop.rule.value,
        "solver": backend.describe(),
        **objective_and_outputs(verifier),
        **variable_entries(verifier),
        "violation": at.violation,
        "stationarity": gap,
        "verification": {
            "state_error": check.state_error,
            "path_violation": check.path_violation,
            "by_segment": check.by_segment,
            "grid_error": driver.adaptation.grid_error,
            "objective_error": check.objective_error,
            "broken": check.broken,
            "automatic_grid": not options.segments_are_given,
        },
        "warnings": [*model.warnings, *warnings],
        "unmet": unmet,
        "iterations": len(log.history),
        "solve_seconds": seconds,
        "qubo": backend.report(),
        **sensitivities.sensitivities(solution),
        **({"fit": fit} if fit else {}),
        **({"between": astuple(problem.form.between)} if problem.form.between else {}),
        "optima": _optima(driver, is_checked) if options.starts > 1 else [],
        **window_entries(driver, solution),
        "switches": _switches(solution) if options.tolerance else [],
        **source_entries(instance),
        "options": {name: _plain(getattr(options, name)) for name in DECLARATIONS},
        "history": log.history,
        "resume": driver.snapshot() if unfinished else None,
    }
    return Record(with_dates(strict(data), model.mission, model.time.unit.factor))


def _fit(solution: SolverState) -> tuple[dict[str, Any] | None, list[str]]:
    """The result's `fit` entry and its warnings, if the optimum is a least-squares fit."""
    if not solution.problem.sums:
        return None, []
    from quscp_dsl.analysis.standard_errors import fit_entry, fit_warnings

    fit = fit_entry(solution)
    return fit, fit_warnings(fit)


def _verifier(solution: SolverState, driver: Driver, is_checked: bool) -> Verifier:
    """With the values of all samples, where the path between the nodes can be had."""
    if is_checked and solution.problem.form.instance.model.sums and solution.evaluation.is_finite:
        return driver.adaptation.inspect(solution).verifier
    return verifier_of(solution)


def _optima(driver: Driver, is_checked: bool) -> list[dict[str, Any]]:
    found = []
    for optimum in driver.optima:
        values = objective_and_outputs(_verifier(optimum.state, driver, is_checked))
        outputs = {name: entry for name, entry in values["outputs"].items() if "value" in entry}
        found.append(
            {"objective": values["objective"]["value"], "outputs": outputs, "count": optimum.count}
        )
    return found


def _switches(solution: SolverState) -> list[dict[str, Any]]:
    return [
        {
            "control": switch.control.rpartition(".")[2],
            "time": diagnosis.node_times(solution, np.array(switch.fraction)),
        }
        for switch in find_switches(solution.problem, solution.evaluation.values)
    ]


def _plain(option: Any) -> Any:
    """An option as JSON can hold it: a sampler object becomes its class's name."""
    if option is None or isinstance(option, bool | int | float | str):
        return option
    kind = option if isinstance(option, type) else type(option)
    return f"{kind.__module__}:{kind.__qualname__}"
