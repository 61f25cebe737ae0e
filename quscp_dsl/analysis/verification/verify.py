"""An independent check of an answer: its controls are integrated again, between the nodes too."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.engine.mesh.adaptation import MeshAdaptation
from quscp_dsl.engine.mesh.inspection import Inspection
from quscp_dsl.engine.stages.state import SolverState

VERIFIED = 1e-6  # the largest scaled state error of a converged run


@dataclass(frozen=True)
class VerdictSettings:
    unstable: float = 100.0  # growth of a scaled error over the span, above which it is not carried
    named: int = 3  # broken limits in the message; the warnings have them all


VERDICT = VerdictSettings()

_MANY_STATES = 16  # from which one product after another is quickest
_MOST_ENTRIES = 10**6  # of the matrices that are multiplied together


@dataclass(frozen=True)
class Verification:
    state_error: float = np.nan
    by_segment: bool = False  # the dynamics are unstable, so errors were not carried along
    path_violation: float = np.nan  # the worst over continuous time, as a share of its limit's size
    broken: tuple[dict[str, Any], ...] = ()  # the lines broken beyond the tolerance, worst first
    objective_error: float | None = None  # relative, from the grid
    is_complete: bool = False  # no search ran out of its budget
    outside: str = ""  # a sample that the free variables could not bring into the span


def verify(solution: SolverState, adaptation: MeshAdaptation) -> Verification:
    """What the second integrator finds. `adaptation` has the tolerance, and work already done."""
    if not solution.evaluation.is_finite:
        return Verification()
    look, states = adaptation.inspect(solution), solution.problem.program.states
    transitions = solution.linearisation.sensitivity.matrices[:, :states, :states]
    carried, growth = _carried(look.misses[:, :states], transitions, look.scales[:, :states])
    if (jumps := solution.problem.jumps) and not carried <= VERIFIED:
        # Unstable dynamics excuse an error that grows. A jump that magnifies it does not.
        scales, transitions = look.scales[:, :states], transitions.copy()
        same = scales[jumps.segments + 1] / scales[jumps.segments]
        transitions[jumps.segments] = same[:, None] * np.eye(states)
        growth = _carried(look.misses[:, :states], transitions, scales)[1]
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
    return Verification(
        error, by_segment, worst, _broken(look), objective_error, is_complete, look.sample_outside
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


def _carried(misses: Array, transitions: Array, scales: Array) -> tuple[float, float]:
    """The largest error of one integration from the start, and the most that an error can grow.

    The misses are so small that the state-transition matrices carry them exactly. Those are in SI,
    and the rest in the (nodes, states) `scales`.
    """
    count, states = misses.shape
    at_once = max(1, _MOST_ENTRIES // states**2) if states < _MANY_STATES else 1
    reached, largest = np.eye(states + 1), np.zeros(states + 1)
    for first in range(0, count, at_once):
        own = slice(first, first + at_once)
        maps = np.tile(np.eye(states + 1), (len(misses[own]), 1, 1))
        maps[:, :states, :states] = transitions[own] * (
            scales[:-1][own, None] / scales[1:][own, :, None]
        )
        maps[:, :states, states] = misses[own]
        maps[0] = maps[0] @ reached if first else maps[0]
        reach = 1
        while reach < len(maps):  # all running products, in a logarithmic number of operations
            maps[reach:] = maps[reach:] @ maps[:-reach]
            reach *= 2
        reached, largest = maps[-1], np.maximum(largest, np.abs(maps[:, :states]).max(axis=(0, 1)))
    return float(largest[states]), float(largest[:states].max())
