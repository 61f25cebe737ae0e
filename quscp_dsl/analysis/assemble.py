"""The solver's last state as a result: verified, explained, and in the user's units."""

import math
import sys
from dataclasses import replace
from typing import Any

import numpy as np

from quscp_dsl.analysis import diagnosis, sensitivities
from quscp_dsl.analysis.dates import with_dates
from quscp_dsl.analysis.equations import fault_in_attempt, fault_in_solution
from quscp_dsl.analysis.phases import phase_entries
from quscp_dsl.analysis.verification.undetermined import undetermined_warnings
from quscp_dsl.analysis.verification.verdict import Verdict
from quscp_dsl.analysis.verification.verify import VERIFIED, Verification, verify
from quscp_dsl.compiler.compiled import Quantity
from quscp_dsl.compiler.instance import Instance
from quscp_dsl.core.arrays import Array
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
from quscp_dsl.results.phases import listed, listed_name
from quscp_dsl.results.record import Record
from quscp_dsl.results.si import declared
from quscp_dsl.transcription.verifier import Verifier
from quscp_dsl.version import __version__

_UNCHECKED = "The run was stopped before this iterate could be verified."
_SCANNED = " Classical simulations chose the values that its free variables started from."
_LIBRARIES = (
    "numpy",
    "scipy",
    "piqp",
    "clarabel",
    "pyomo",
    "casadi",
    "cyipopt",
    "dimod",
    "dwave.samplers",
)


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
    if stop.status == Status.CONVERGED:
        message = verdict.message
        warnings = verdict.warnings + undetermined_warnings(model, driver.findings)
    elif stop.rule is StopRule.BROKEN_LIMIT:
        message, warnings = verdict.refusal, verdict.warnings[1:]
    else:
        message = diagnosis.message(solution, stop, unmet, gap)
        warnings = verdict.unfinished if solution.converged and stop.status == Status.LIMIT else []
    if driver.start_was_scanned and not backend.exact:
        message += _SCANNED
    if fault and stop.status == Status.CONVERGED:
        warnings = [*warnings, fault.sentence]
    elif fault:
        message = f"{fault.sentence} {message}"
    warnings = [*warnings, *table_warnings(verifier)] if is_checked else [_UNCHECKED]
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
        **_objective_and_outputs(verifier),
        **_variables(solution, verifier),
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
        "optima": _optima(driver, is_checked) if options.starts > 1 else [],
        "switches": _switches(solution) if options.tolerance else [],
        "model": {"name": model.name, "file": model.file, "text": model.text}
        | ({"files": dict(model.files), "read": model.read} if model.files else {}),
        "params": {each.name: _entry(each, instance.constants) for each in model.params},
        "overrides": {name: np.nan_to_num(own) for name, own in instance.overrides.items()},
        "options": {name: _plain(getattr(options, name)) for name in DECLARATIONS},
        "versions": _versions(),
        "history": log.history,
        "resume": driver.snapshot() if unfinished else None,
    }
    return Record(with_dates(_strict(data), model.mission, model.time.unit.factor))


def _entry(quantity: Quantity, values: Array) -> dict[str, Any]:
    key = "values" if values.ndim == 2 else "value"
    unit = quantity.unit
    return {key: declared(quantity, values), "unit": unit.text, "si_unit": unit.si_text}


def _verifier(solution: SolverState, driver: Driver, is_checked: bool) -> Verifier:
    """With the values of all samples, where the path between the nodes can be had."""
    if is_checked and solution.problem.form.instance.model.sums and solution.evaluation.is_finite:
        return driver.adaptation.inspect(solution).verifier
    return verifier_of(solution)


def _objective_and_outputs(verifier: Verifier) -> dict[str, Any]:
    mesh = verifier.trajectory.mesh
    instance, model = verifier.instance, verifier.instance.model
    inputs = verifier.inputs(verifier.trajectory.states, mesh)
    scalars = instance.function(model.scalars).value(inputs[:, 0])
    series = instance.function(model.series).value(inputs, mesh).T
    outputs = [(each, scalars[1:]) for each in model.scalar_outputs]
    outputs += [(each, series) for each in model.series_outputs]
    outputs.sort(key=lambda pair: pair[0].location.line)
    return {
        "objective": {
            "value": scalars[0],
            "unit": model.objective_unit.text,
            "sense": model.objective and ("maximize" if model.maximize else "minimize"),
            "text": model.objective and model.objective.text,
        },
        "outputs": {each.name: _entry(each, values) for each, values in outputs},
    }


def _variables(solution: SolverState, verifier: Verifier) -> dict[str, Any]:
    instance, model, path = verifier.instance, verifier.instance.model, verifier.trajectory
    times = diagnosis.node_times(solution, path.mesh)
    found: dict[str, Any] = {
        "time": {"values": times, "unit": model.time.unit.text, "name": model.time.name}
    }
    for key, quantities, values, part in (
        ("states", model.states, path.states, instance.states),
        ("controls", model.controls, path.controls, instance.controls),
        ("free", model.frees, path.frees, instance.frees),
    ):
        found[key] = _entries_with_ranges(instance, quantities, values, part)
        if key != "free":
            series = {each: declared(each, values) for each in quantities}
            for name, own in listed(instance, series, path.mesh).items():
                found[key][name]["values"] = own
    of_phases = model.frees[model.phases.frees :] if model.phases else ()
    own_frees = {each.name: found["free"].pop(each.name) for each in of_phases}
    return found | {"integrals": verifier.integrals} | phase_entries(verifier, own_frees)


def _entries_with_ranges(
    instance: Instance, quantities: tuple[Quantity, ...], values: Array, part: slice
) -> dict[str, Any]:
    """Variables that are listed under one name have the widest of their ranges."""
    entries: dict[str, Any] = {}
    for each in quantities:
        entry = entries.setdefault(listed_name(instance, each), _entry(each, values))
        lower, upper = (declared(each, bounds[part]) for bounds in (instance.lower, instance.upper))
        entry["lower"] = np.minimum(lower, entry.get("lower", lower))
        entry["upper"] = np.maximum(upper, entry.get("upper", upper))
    for entry in entries.values():
        entry |= {side: None for side in ("lower", "upper") if np.isinf(entry[side]).all()}
    return entries


def _optima(driver: Driver, is_checked: bool) -> list[dict[str, Any]]:
    found = []
    for optimum in driver.optima:
        values = _objective_and_outputs(_verifier(optimum.state, driver, is_checked))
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


def _versions() -> dict[str, str]:
    """Of what this process has loaded; asking the installer would take longer than a solve."""
    loaded = {name: getattr(sys.modules.get(name), "__version__", None) for name in _LIBRARIES}
    known = {name: str(version) for name, version in loaded.items() if version}
    return {"quscp": __version__, "python": sys.version.split()[0], **known}


def _plain(option: Any) -> Any:
    """An option as JSON can hold it: a sampler object becomes its class's name."""
    if option is None or isinstance(option, bool | int | float | str):
        return option
    kind = option if isinstance(option, type) else type(option)
    return f"{kind.__module__}:{kind.__qualname__}"


def _strict(value: Any) -> Any:
    """Plain JSON data, with null for what is not a finite number."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist() if np.isfinite(value).all() else _strict(value.tolist())
    if isinstance(value, dict):
        return {key: _strict(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
