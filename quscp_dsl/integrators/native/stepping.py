"""`Propagator.propagate` on lanes: eight segments step together, each by its own error control.

A call returns after a bounded amount of work, so that Python can see a Ctrl-C and make room for
more records. All that it needs to go on is in `progress` and `work`.
"""

import math

from quscp_dsl.integrators.control import CONTROL
from quscp_dsl.integrators.explicit import STABLE_STEP
from quscp_dsl.integrators.native.model import (
    HEAD,
    LENGTH,
    TAKEN,
    Guard,
    Model,
    Plan,
    evaluate,
    stage_size,
)
from quscp_dsl.integrators.step_guard import GUARD
from quscp_dsl.integrators.stiffness import STIFF_SEGMENT
from quscp_dsl.kernels.native.memory import copy, gather, scatter
from quscp_dsl.kernels.native.program import prepare
from quscp_dsl.kernels.native.subset import (
    LANES,
    Floats,
    Ints,
    Lanes,
    Static,
    Vectors,
    any_lane,
    ceil,
    fabs,
    floats,
    fmax,
    fmin,
    invoke,
    libm,
    where,
)

# How a call ended: all segments are done; the attempts are used up; a step could not be taken;
# the segments are too stiff for an explicit stepper.
FINISHED, PAUSED, FAILED, STIFF = range(4)
# The entries of `progress`: the present group, its attempts and accepted steps so far, and the
# number of records made for all groups. The last name is the length of the array.
GROUP, ATTEMPTS, STEPS, RECORDS, PROGRESS = range(5)
# The columns of `table`, which has a row for each segment. Times are fractions of the span.
#   BEGIN, SPAN        where the stages' times begin, and how far they reach; just inside the nodes
#   DURATION           the segment's whole length
#   LONGEST            the longest step, as a share of the segment
#   EARLIEST, LATEST   the range to which a stage's time is clipped
#   INPUTS             from here on: the rates' inputs at the first node, then the last controls
BEGIN, SPAN, DURATION, LONGEST, EARLIEST, LATEST, INPUTS = range(7)
# The vectors of a group's `state`, in shares of its segments. The last name is their number.
#   _DONE, _WANTED     how much has been integrated, and the length of the next step
#   _STOP, _BEYOND     where the guard wants the next step to end, and the length to try from there
#   _CUT, _AT_CORNER   the guard's verdict: the part of the step that may be taken, and 1 if a
#                      corner is the reason
_DONE, _WANTED, _STOP, _BEYOND, _CUT, _AT_CORNER, _STATE = range(7)


def work_size(model: Model) -> int:
    """The vectors of `work` that `propagate` needs, before the stepper's own scratch."""
    inputs, sparsity = model.rates.inputs, model.sparsity
    return (
        model.rates.registers
        + 2 * inputs
        + 2 * sparsity.flowing
        + sparsity.controls
        + INPUTS
        + 3
        + _STATE
    )


def _place_stage(model: Model, own: Vectors, share: Lanes, stage: Vectors) -> None:
    """Fill in a stage's controls, frees, signals and times, at this `share` of the segment.

    `own` is the group's part of the table. The states are left to the stepper.
    """
    flowing, inputs, first = model.sparsity.flowing, model.rates.inputs, own + INPUTS
    copy(stage + flowing, first + flowing, inputs - flowing)
    for c in range(model.sparsity.controls):
        swing = (first[inputs + c] - first[flowing + c]) * model.is_linear[c]
        stage[flowing + c] += swing * share
    passed = share * own[SPAN]
    stage[inputs] = fmin(fmax(own[BEGIN] + passed, own[EARLIEST]), own[LATEST])
    stage[inputs + 1] = share


def _is_stiff(model: Model, table: Floats, count: int, registers: Vectors, own: Vectors) -> int:
    """1 if a state decays too fast for explicit steps, as `stiffness` judges it; else 0.

    It also shortens each segment's longest step in `table` to what is stable.
    """
    sparsity, jacobian, inputs = model.sparsity, model.rates.jacobian, model.rates.inputs
    width, following = INPUTS + inputs + sparsity.controls, 0.0
    for group in range((count - 1) // LANES, -1, -1):
        gather(table, width, count, group, own)
        own[INPUTS + inputs] = fmin(fmax(own[BEGIN], own[EARLIEST]), own[LATEST])
        evaluate(model, jacobian, own + INPUTS, registers)
        own[0] = 0.0
        for e in range(sparsity.decays):
            slope = registers[jacobian.outputs[sparsity.decaying[e]]]
            own[0] = where(slope > -1e308, fmax(own[0], -slope), own[0])
        for lane in range(LANES - 1, -1, -1):
            if group * LANES + lane < count:
                row, decay = table + (group * LANES + lane) * width, floats(own)[lane]
                steps, following = fmax(decay, following) * row[DURATION], decay
                if steps > STIFF_SEGMENT:
                    return 1
                row[LONGEST] = fmin(row[LONGEST], STABLE_STEP / fmax(steps, STABLE_STEP))
    return 0


def _judged(state: Vectors, share: Lanes, error: Lanes) -> Lanes:
    """The step's error, made infinite where the guard has cut it, as in `_Approach.judge`."""
    is_cut = (state[_CUT] < 1.0) & (error < math.inf)
    beyond = where(state[_AT_CORNER] > 0.0, fmax(share, state[_BEYOND]), 2 * share / GUARD.parts)
    state[_BEYOND] = where(is_cut, beyond, state[_BEYOND])
    state[_STOP] = where(is_cut, state[_DONE] + state[_CUT] * share, state[_STOP])
    return where(is_cut, math.inf, error)


def _choose_next(state: Vectors, share: Lanes, is_good: Lanes, by_error: Lanes) -> None:
    """Set the length of the next step, as in `_Approach.following`.

    Error control asks for `by_error`, but a step that the guard has cut keeps its length.
    """
    to_stop = state[_STOP] - state[_DONE]
    has_arrived = is_good & (to_stop < CONTROL.shortest_share)
    was_cut = ~is_good & (to_stop < share * (1 - 1e-9))
    state[_STOP] = where(has_arrived, math.inf, state[_STOP])
    state[_WANTED] = where(has_arrived, state[_BEYOND], where(was_cut, share, by_error))


def propagate(
    method: Static,
    model: Model,
    plan: Plan,
    guard: Guard,
    table: Floats,
    count: int,
    allowed: Floats,
    most_steps: int,
    ends: Floats,
    records: Vectors,
    tags: Ints,
    attempts: int,
    progress: Ints,
    work: Vectors,
) -> int:
    """Try at most `attempts` steps, and return FINISHED, PAUSED, FAILED or STIFF.

    Args:
        method: The module `explicit` or `implicit`.
        table: A row for each of the `count` segments.
        allowed: (flowing,) the tolerance of a step.
        ends: (count, flowing) is given the end of each segment.
        records: Is given each step that some lane accepted (see `model`). After a failure, the
            record that follows those is of the step that failed.
        tags: Is given each record's group, and the number of its attempt within that group.
    """
    flowing, inputs = model.sparsity.flowing, model.rates.inputs
    width = INPUTS + inputs + model.sparsity.controls
    own = work + model.rates.registers  # the group's rows of `table`, as lanes
    state = own + width + 1
    origin = state + _STATE  # the inputs where the step begins, laid out as a stage
    tolerance = origin + inputs + 2
    change = tolerance + flowing
    prepare(model.rates, work)
    is_first = (progress[GROUP] == 0) & (progress[ATTEMPTS] == 0)
    if method.IS_EXPLICIT & is_first & (model.sparsity.decays > 0):  # noqa: SIM102
        if _is_stiff(model, table, count, work, own):
            return STIFF
    for _ in range(attempts):
        if progress[ATTEMPTS] == 0:
            gather(table, width, count, progress[GROUP], own)
            copy(origin, own + INPUTS, flowing)
            state[_WANTED], state[_STOP], state[_BEYOND] = own[LONGEST], math.inf, 0.0
            # A lane beyond the last segment counts as done from the start.
            for lane in range(LANES):
                floats(state)[lane] = progress[GROUP] * LANES + lane >= count
        done, wanted = state[_DONE], state[_WANTED]
        is_active, left = done < CONTROL.finished, 1.0 - done
        share = where(is_active, fmin(left / ceil(left / wanted - 1e-9), state[_STOP] - done), 0.0)
        record = records + progress[RECORDS] * (HEAD + method.STAGES * stage_size(model))
        record[LENGTH] = share * own[DURATION]
        _place_stage(model, own, done, origin)
        for i in range(method.STAGES):
            reached = method.STAGE_NODES[i] * share
            _place_stage(model, own, done + reached, record + HEAD + i * stage_size(model))
        for r in range(flowing):
            tolerance[r] = allowed[r] + CONTROL.rounding * fabs(origin[r])
        error = method.advance(
            model, plan, origin, record, tolerance, change, work, change + flowing
        )
        if (guard.routine != 0) & (progress[STEPS] < GUARD.most_steps):
            state[_CUT] = error
            invoke(guard.routine, guard, model, record, state + _CUT, change + flowing)
            error = _judged(state, share, error)
        is_good = is_active & (error <= 1.0)
        is_hopeless = (share < CONTROL.shortest_share) | (progress[STEPS] >= most_steps)
        is_stuck = is_active & ((~is_good & is_hopeless) | (progress[STEPS] >= 2 * most_steps + 1))
        tags[2 * progress[RECORDS]] = progress[GROUP]
        tags[2 * progress[RECORDS] + 1] = progress[ATTEMPTS]
        progress[ATTEMPTS] += 1
        if any_lane(is_stuck):
            record[TAKEN] = is_stuck
            return FAILED
        record[TAKEN] = is_good
        progress[RECORDS] += any_lane(is_good)
        progress[STEPS] += any_lane(is_good)
        for r in range(flowing):
            origin[r] = where(is_good, origin[r] + change[r], origin[r])
        state[_DONE] = where(is_good, done + share, done)
        if any_lane(state[_DONE] < CONTROL.finished):
            growth = CONTROL.safety * libm("pow", error, -1 / method.ORDER)
            growth = fmin(fmax(growth, CONTROL.least_growth), CONTROL.most_growth)
            _choose_next(state, share, is_good, fmin(share * growth, own[LONGEST]))
        else:
            scatter(ends, flowing, count, progress[GROUP], origin)
            progress[GROUP], progress[ATTEMPTS], progress[STEPS] = progress[GROUP] + 1, 0, 0
            if progress[GROUP] * LANES >= count:
                return FINISHED
    return PAUSED
