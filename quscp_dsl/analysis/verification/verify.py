"""An independent check of an answer: its controls are integrated again, between the nodes too."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from quscp_dsl.analysis.verification.carrying import carried_misses
from quscp_dsl.engine.mesh.adaptation import MeshAdaptation
from quscp_dsl.engine.mesh.inspection import Inspection
from quscp_dsl.engine.optimality import stationarity
from quscp_dsl.engine.stages.state import SolverState

VERIFIED = 1e-6  # the largest scaled state error of a converged run


@dataclass(frozen=True)
class VerdictSettings:
    """How verification's findings are judged."""

    unstable: float = 100.0  # growth of a scaled error over the span, above which it is not carried
    stationary: float = 1e-2  # a larger stationarity, as long spirals allow, is a doubt
    named: int = 3  # broken limits in the message; the warnings have them all


VERDICT = VerdictSettings()


@dataclass(frozen=True)
class Verification:
    """What the second integrator and the search between nodes found."""

    state_error: float = np.nan
    by_segment: bool = False  # the dynamics are unstable, so errors were not carried along
    path_violation: float = np.nan  # the worst over continuous time, as a share of its limit's size
    broken: tuple[dict[str, Any], ...] = ()  # the lines broken beyond the tolerance, worst first
    objective_error: float | None = None  # relative, from the grid
    is_complete: bool = False  # no search ran out of its budget
    outside: str = ""  # a sample that the free variables could not bring into the span
    is_stationary: bool = True  # it did not stop at the looser figure of a long spiral


def verify(solution: SolverState, adaptation: MeshAdaptation) -> Verification:
    """What the second integrator finds. `adaptation` has the tolerance, and work already done."""
    if not solution.evaluation.is_finite:
        return Verification()
    look, states = adaptation.inspect(solution), solution.problem.program.states
    rows, flowing = solution.linearisation.rows, solution.problem.program.flowing
    carried, growth = carried_misses(look.misses[:, :states], rows, flowing)
    if (jumps := solution.problem.jumps) and not carried <= VERIFIED:
        # Unstable dynamics excuse an error that grows. A jump that magnifies it does not.
        growth = carried_misses(look.misses[:, :states], rows, flowing, jumps.segments)[1]
    by_segment = not carried <= VERIFIED and not growth <= VERDICT.unstable
    error = float(
        np.max([np.abs(look.misses).max(), look.sample_error, 0.0 if by_segment else carried])
    )
    if not np.isfinite(look.misses).all():
        return Verification(error, by_segment)
    objective_error = adaptation.grid_error
    if objective_error is None and adaptation.most_segments and look.has_estimate:
        objective_error = look.objective_error
    is_complete = look.saw_everything and look.violations.is_complete
    worst = look.violations.worst
    problem = solution.problem
    gap = stationarity(
        solution.linearisation, solution.rule.multipliers, problem.layout, problem.cones
    )
    return Verification(
        error,
        by_segment,
        worst,
        _broken(look),
        objective_error,
        is_complete,
        look.sample_outside,
        is_stationary=not (solution.converged and gap > VERDICT.stationary),
    )


def _broken(look: Inspection) -> tuple[dict[str, Any], ...]:
    instance, violations = look.state.problem.form.instance, look.violations

    shares, found = violations.shares, {}
    for number in np.argsort(-shares.max(axis=1), kind="stable"):
        limit, segment = instance.model.path_limits[number], shares[number].argmax()
        if shares[number, segment] > look.tolerance and limit.statement not in found:
            time = instance.times(violations.fractions[number, segment], look.path.frees)
            found[limit.statement] = {
                "label": limit.statement.label,
                "text": limit.statement.text,
                "line": limit.statement.location.line,
                "amount": float(violations.amounts[number, segment] / limit.unit.factor),
                "unit": limit.unit.text,
                "time": float(time / instance.model.time.unit.factor),
                "share": float(shares[number, segment]),
            }
    return tuple(found.values())
