"""Rules that no schedule on a grid can obey together, whatever the dynamics do."""

from dataclasses import dataclass

import numpy as np

from quscp_dsl.compiler.compiled import Statement
from quscp_dsl.core.arrays import Array, Indices
from quscp_dsl.engine.discrete.decisions import Decisions, Track
from quscp_dsl.engine.discrete.rules.dwell import Dwell, dwells_at, dwells_move
from quscp_dsl.engine.discrete.rules.logic import Logic
from quscp_dsl.engine.discrete.rules.rounding import Runs
from quscp_dsl.transcription.problem import Problem
from quscp_dsl.transcription.rows import block_starts


@dataclass(frozen=True)
class Conflict:
    """`statements` cannot all hold. `fewest` switches are needed, if those are too many."""

    statements: tuple[Statement, ...]
    fewest: int | None = None


def conflict(
    decisions: Decisions, logic: Logic, point: Array, rounded: Indices | None
) -> Conflict | None:
    """The rules that exclude each other; None if the schedule `rounded` shows that none do.

    `rounded` is the rounding of the relaxed `point`, or None if no schedule obeys the dwells. If it
    breaks a limit on switches, it has the fewest switches possible, so every schedule does.
    """
    dwells, problem = dwells_at(decisions, point), decisions.problem
    if rounded is None:
        for number, track in enumerate(decisions.tracks):
            if not Runs(track, logic.allowed[number], dwells).exist:
                return Conflict(_needed(decisions, logic, number, dwells, np.inf))
        return None
    missed = logic.violations(decisions.coordinates(rounded[None]))[0] * logic.is_upper_limit
    if not missed.any() or dwells_move(decisions, point):
        return None
    row, counts = int(missed.argmax()), decisions.switches(rounded[None])[0]
    is_used = logic.matrix[[row]].toarray()[0, decisions.counts] != 0
    if any(it.value is not None for it in np.array(decisions.discrete.counts)[is_used]):
        return None  # the fewest switches need not be the fewest starts of one value
    found = [_statement(problem, logic.sources[row])]
    for count, fewest in zip(
        np.array(decisions.discrete.counts)[is_used], counts[is_used], strict=True
    ):
        if fewest:
            found += _needed(decisions, logic, count.variable, dwells, fewest)
    return Conflict(tuple(dict.fromkeys(found)), int(counts[is_used].sum()))


def _needed(
    decisions: Decisions, logic: Logic, number: int, dwells: list[Dwell], fewest: float
) -> tuple[Statement, ...]:
    """A minimal set of statements under which one track needs `fewest` switches.

    Each dwell is left out in turn, and stays out if the others still force that many.
    """
    track: Track = decisions.tracks[number]
    allowed, kept = logic.allowed[number], [it for it in dwells if it.track is track]
    for dwell in list(kept):
        others = [it for it in kept if it is not dwell]
        if Runs(track, allowed, others).fewest[0].min() >= fewest:
            kept = others
    found = [Statement(it.rule.text, it.rule.location, it.rule.label) for it in kept]
    if Runs(track, np.ones_like(allowed), kept).fewest[0].min() < fewest:
        problem = decisions.problem
        own = decisions.variables[track.columns]
        ends = (problem.order.ends_start + row for row, it in problem.pinning.items() if it in own)
        found += [_statement_of_computed(problem, row) for row in ends]
        found += [_statement(problem, row) for row in logic.narrowing[number]]
    return tuple(dict.fromkeys(found))


def _statement(problem: Problem, row: int) -> Statement:
    return _statement_of_computed(problem, int(problem.order.picked[row]))


def _statement_of_computed(problem: Problem, row: int) -> Statement:
    order, program = problem.order, problem.program
    blocks, place = program.end_blocks, row - order.ends_start
    if place < 0:
        blocks, place = program.path_blocks, (row - order.path_start) % program.path.outputs
    return next(it.statement for start, it in block_starts(blocks) if place < start + it.size)
