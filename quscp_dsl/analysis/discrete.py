"""What a result says of a schedule: its gap, its runs, its dwells, and what is in its way."""

from typing import Any

import numpy as np

from quscp_dsl.analysis import diagnosis
from quscp_dsl.analysis.assemble import assemble
from quscp_dsl.compiler.compiled import Quantity, Statement
from quscp_dsl.core.status import Status, Stop
from quscp_dsl.core.subproblem import Backend
from quscp_dsl.engine.discrete.answer import Answer
from quscp_dsl.engine.discrete.decisions import Track
from quscp_dsl.engine.discrete.driver import NONE_FOUND, DiscreteDriver
from quscp_dsl.engine.discrete.exact.routes import Finding
from quscp_dsl.engine.discrete.rules.conflicts import Conflict
from quscp_dsl.engine.discrete.rules.dwell import runs
from quscp_dsl.engine.discrete.trials import Origin
from quscp_dsl.engine.iteration_log import IterationLog
from quscp_dsl.engine.optimality import FEASIBLE
from quscp_dsl.engine.stages.state import SolverState
from quscp_dsl.options import Options
from quscp_dsl.results.phases import listed_name
from quscp_dsl.results.record import Record

_NAMED = 3  # unmet constraints in a message
_SAME = 1e-6  # relative: of two times, or of two objectives


def assemble_discrete(
    solution: SolverState,
    stop: Stop,
    driver: DiscreteDriver,
    log: IterationLog,
    backend: Backend,
    options: Options,
    is_checked: bool = True,
) -> Record:
    """As `assemble`, with the entry `discrete`, and a message that speaks of the schedule."""
    data = assemble(solution, stop, driver, log, backend, options, is_checked).data
    answer, model = driver.answer, solution.problem.form.instance.model
    assert model.discrete
    indices = {count.index for count in model.discrete.counts}
    names = [it.name for it in model.frees if it.start in indices and it.name in data["free"]]
    dwells = _dwells(answer, is_on_grid=driver.retimed is None)
    data["discrete"] = _figures(driver, data) | {
        "variables": [_variable(track, driver) for track in answer.decisions.tracks],
        "dwells": dwells,
        "counts": {name: {"value": data["free"].pop(name)["value"], "unit": ""} for name in names},
    }
    data["switches"] = []
    if driver.search and driver.search.pool:
        data["warnings"] += [_rounded(it) for it in dwells if it["is_rounded"]]
        if np.isfinite(worst := float(answer.outside.max())) and worst > FEASIBLE:
            data["violation"] = max(data["violation"] or 0.0, worst)
            data["unmet"] += _out_of_range(answer)
        data["unmet"] += _broken_dwells(answer)
        if data["discrete"]["gap"] is not None and driver.relaxed and not driver.relaxed.converged:
            data["warnings"].append("The relaxed problem reached no optimum, so the gap is rough.")
    _explain(data, stop, driver)
    data["warnings"] += [
        f"{_named(it)} ties a control that is linear between nodes to one that steps; declare "
        "the first `held`, so that it can step too."
        for it in data["verification"]["broken"]
        if it["line"] in model.discrete.mixed_lines
    ]
    if options.tolerance and data["status"] == Status.CONVERGED and not driver.is_within_tolerance:
        data["warnings"].append(
            f"Refinement to --tolerance stopped at {solution.problem.segments} segments; a finer "
            "grid may have a better schedule."
        )
    return Record(data)


def _figures(driver: DiscreteDriver, data: dict[str, Any]) -> dict[str, Any]:
    search, value = driver.search, data["objective"]["value"]
    found: dict[str, Any] = dict.fromkeys(
        ("relaxed", "gap", "relative_gap", "rounding", "on_grid", "best_from", "proof")
    )
    found |= {
        "schedules": search.pool.tried if search else 0,
        "best_call": search and search.best_call,
        "is_off_grid": driver.retimed is not None,
    }
    if not search:
        return found
    sense, proof, problem = data["objective"]["sense"], driver.proof, search.problem
    sign = -1.0 if sense == "maximize" else 1.0

    def objective(cost: float | None) -> float | None:
        is_known = sense and cost is not None and np.isfinite(cost)
        return float(sign * problem.scales.cost * (cost or 0.0)) if is_known else None

    if search.pool:
        found["best_from"] = (driver.retimed or search.pool.best).origin
    if proof:
        found["proof"] = {
            "by": proof.by.value,
            "segments": len(np.unique(search.decisions.acting_segments)),
            "outcome": proof.finding.value,
            "bound": objective(proof.bound),
        }
    found["rounding"] = objective(search.rounding)
    found["on_grid"] = objective(search.pool.to_beat)
    if search.optima.lowest.is_feasible:
        found["relaxed"] = objective(search.relaxed.cost)
    if found["relaxed"] is not None and value is not None and driver.answer.is_feasible:
        gap, least = sign * (value - found["relaxed"]), _SAME * problem.scales.cost / 1e3
        found["gap"] = gap = 0.0 if abs(gap) <= max(_SAME / 10 * abs(value), least) else gap
        is_zero = abs(found["relaxed"]) <= max(1e-3 * abs(gap), least)
        found["relative_gap"] = None if is_zero else gap / abs(found["relaxed"])
    return found


def _variable(track: Track, driver: DiscreteDriver) -> dict[str, Any]:
    answer, variable = driver.answer, track.variable
    instance = answer.state.problem.form.instance
    owner = _owner(
        instance.model.frees if variable.is_free else instance.model.controls, variable.index
    )
    factor, chosen = owner.unit.factor, answer.schedule[track.slots]
    found: dict[str, Any] = {
        "name": listed_name(instance, owner),
        "component": variable.index - owner.start if owner.is_vector else None,
        "unit": owner.unit.text,
        "choices": (track.values / factor).tolist(),
        "relaxed": None,
    }
    path = driver.search and driver.search.problem.trajectory(driver.search.relaxed.point)
    if variable.is_free:
        relaxed = path and float(path.frees[variable.index] / factor)
        return found | {"value": float(track.values[chosen[0]] / factor), "relaxed": relaxed}
    point = answer.state.evaluation.point
    times = np.nan_to_num(answer.decisions.times(point) / instance.model.time.unit.factor)
    found["runs"], found["switches"] = [], -len(stretches := answer.decisions.stretches(track))
    for own in (it - track.slots.start for it in stretches):
        begins, ends = (it[0] for it in runs(chosen[None, own]))
        edges = times[np.append(track.segments[own], track.segments[own[-1]] + 1)]
        for first, start, end in zip(
            own[begins], edges[:-1][begins].tolist(), edges[ends[begins]].tolist(), strict=True
        ):
            value = float(track.values[chosen[first]] / factor)
            found["runs"].append({"value": value, "start": start, "end": end})
    found["switches"] += len(found["runs"])
    if path:
        series = np.full(len(times), None)
        relaxed = (answer.decisions.values_in(path, track, point) / factor).tolist()
        series[track.segments + 1] = relaxed
        series[track.segments] = relaxed
        found["relaxed"] = series.tolist()
    return found


def _owner(quantities: tuple[Quantity, ...], index: int) -> Quantity:
    return next(it for it in quantities if index < it.start + it.size)


def _dwells(answer: Answer, is_on_grid: bool) -> list[dict[str, Any]]:
    unit, found = answer.state.problem.form.instance.model.time.unit, []
    for dwell in answer.dwells:
        lengths = np.nan_to_num(dwell.on_grid if is_on_grid else np.full(2, dwell.time))
        entry = _of_statement(Statement(dwell.rule.text, dwell.rule.location, dwell.rule.label))
        entry |= {"is_least": dwell.rule.is_least, "unit": unit.text}
        entry["asked"] = float(np.nan_to_num(dwell.time / unit.factor))
        entry["on_grid"] = (lengths / unit.factor).tolist()
        entry["is_rounded"] = bool(
            dwell.time > 0 and np.abs(lengths / dwell.time - 1).max() > _SAME
        )
        found += [entry] * (entry not in found)
    return found


def _rounded(dwell: dict[str, Any]) -> str:
    least, most = (f"{time:.6g}" for time in dwell["on_grid"])
    time = least if least == most else f"between {least} and {most}"
    return (
        f"{_named(dwell)} is rounded {'up' if dwell['is_least'] else 'down'} to "
        + f"{time} {dwell['unit']}".strip()
        + ", a whole number of segments; other --segments may fit it."
    )


def _of_statement(statement: Statement) -> dict[str, Any]:
    return {"label": statement.label, "text": statement.text, "line": statement.location.line}


def _named(entry: dict[str, Any]) -> str:
    return f"`{entry['text']}` (line {entry['line']})"


def _out_of_range(answer: Answer) -> list[dict[str, Any]]:
    problem, point = answer.state.problem, answer.state.evaluation.point
    model, outside = problem.form.instance.model, problem.index.at_nodes(answer.outside)
    amounts = outside * problem.index.at_nodes(problem.scale)
    times = answer.decisions.times(point) / model.time.unit.factor
    return [
        _of_statement(Statement(f"the range of {state.name}", state.location))
        | {
            "amount": float(amounts[:, state.span].max() / state.unit.factor),
            "unit": state.unit.text,
            "time": float(times[amounts[:, state.span].max(axis=1).argmax()]),
        }
        for state in model.states
        if outside[:, state.span].max() > FEASIBLE
    ]


def _broken_dwells(answer: Answer) -> list[dict[str, Any]]:
    unit, found = answer.state.problem.form.instance.model.time.unit, []
    times = answer.decisions.times(answer.state.evaluation.point)
    for dwell in answer.dwells:
        for begin in np.flatnonzero(dwell.broken(answer.schedule[None]))[:1]:
            end = runs(answer.schedule[None, dwell.slots])[1][0, begin]
            amount = abs(dwell.edges[end] - dwell.edges[begin] - dwell.time) / unit.factor
            when = float(times[dwell.nodes[begin]] / unit.factor)
            entry = _of_statement(Statement(dwell.rule.text, dwell.rule.location, dwell.rule.label))
            found.append(entry | {"amount": float(amount), "unit": unit.text, "time": when})
    return found


def _explain(data: dict[str, Any], stop: Stop, driver: DiscreteDriver) -> None:
    """Set the `message`, and `unmet` where it is not the schedule's."""
    relaxed, entry = driver.relaxed, data["discrete"]
    if data["status"] == Status.CONVERGED:
        found = data["message"].replace("a local optimum", "a schedule", 1)
        data["message"] = found.replace("a feasible trajectory", "a schedule", 1) + _standing(entry)
    elif relaxed and relaxed.stop is stop:
        unmet = diagnosis.unmet_constraints(relaxed)
        why = diagnosis.message(relaxed, stop, unmet, np.nan)
        data["unmet"] = unmet
        data["message"] = f"The relaxed problem, in which values may be mixed, failed. {why}"
    elif driver.conflict and not data["resume"]:
        data["message"] = _in_conflict(driver.conflict)
        amounts = {it["line"]: it for it in (*data["unmet"], *_broken_dwells(driver.answer))}
        data["unmet"] = [
            {"amount": None, "unit": ""} | amounts.get(it.location.line, {}) | _of_statement(it)
            for it in driver.conflict.statements
        ]
    elif stop is NONE_FOUND or stop.status is Status.INFEASIBLE:
        data["message"] = _without_schedule(data, driver)
    elif data["resume"] and driver.search and driver.answer.is_feasible:
        why, _, remedy = data["message"].partition(" with violation ")
        if remedy:
            data["message"] = f"{why} with the best schedule so far;{remedy.partition(';')[2]}"


def _without_schedule(data: dict[str, Any], driver: DiscreteDriver) -> str:
    """The message of a run with no feasible schedule. Only a proof puts the blame on the model."""
    entry, state = data["discrete"], driver.answer.state
    missed = "; ".join(diagnosis.describe_miss(it, state) for it in data["unmet"][:_NAMED])
    nearest = (
        f"In the nearest of {entry['schedules']} tried, {missed or 'the model is not finite'}."
    )
    proof = entry["proof"]
    is_proved = proof and proof["outcome"] == Finding.INFEASIBLE
    shown = is_proved and f"{_prover(proof)} that no schedule on {_grid(proof)} is feasible"
    if data["status"] == Status.INFEASIBLE:
        rules = " and ".join(dict.fromkeys(_named(it) for it in entry["dwells"]))
        return (
            f"{shown}. {nearest} Loosen that{rules and ' or ' + rules}, or let the switches leave "
            "the grid with --tolerance."
        )
    is_fixed = driver.adaptation.is_grid_fixed
    more = "--tolerance to let the switches leave the grid" if is_fixed else "--tolerance"
    return (
        f"No feasible schedule was found, but one may exist{f'; {shown}' if shown else ''}. "
        f"{nearest} Try more --starts, another --seed, or {more}."
    )


def _prover(proof: dict[str, Any]) -> str:
    name = "HiGHS" if proof["by"] == Origin.HIGHS else proof["by"].replace("_", " ").capitalize()
    return f"{name} proved"


def _grid(proof: dict[str, Any]) -> str:
    return f"the grid of {proof['segments']} segments"


def _standing(entry: dict[str, Any]) -> str:
    """The sentences on how good a feasible schedule is known to be."""
    proof, is_off_grid = entry["proof"], entry["is_off_grid"]
    outcome = proof and proof["outcome"]
    if is_off_grid:
        return " Its switching times were optimised off the grid, and a better sequence may exist."
    if outcome == Finding.OPTIMAL:
        return f" {_prover(proof)} that no schedule on {_grid(proof)} is better."
    if outcome == Finding.ALL_TRIED and entry["on_grid"] is not None:
        return f" It is the best of all schedules on {_grid(proof)}, each solved by a local method."
    return _gap(entry)


def _gap(entry: dict[str, Any]) -> str:
    gap, share = entry["gap"], entry["relative_gap"]
    if gap is None:
        return ""
    if gap < 0:
        return " It betters the relaxed solution, which was only a local one; a better may exist."
    if gap == 0:
        return " It is as good as the relaxed solution, which is a local one."
    size = "" if share is None else f" by {100 * share:.3g}%"
    return f" It falls short of the relaxed value{size}, and a better schedule may exist."


def _in_conflict(conflict: Conflict) -> str:
    first, *others = (_named(_of_statement(it)) for it in conflict.statements)
    found = f"No schedule on this grid obeys {first}"
    found += f" together with {' and '.join(others)}" if others else ""
    if conflict.fewest is not None:
        found += f": the fewest switches possible are {conflict.fewest}"
    return f"{found}. Loosen a rule, or try other --segments."
