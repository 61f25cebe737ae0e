"""`Propagator.propagate` on lanes: eight segments step together, each by its own error control.

A call returns after a bounded amount of work, so that Python can see a Ctrl-C and make room for
more records. All that it needs to go on is in `progress` and `work`.
"""

from quscp_dsl.integrators.control import CONTROL
from quscp_dsl.integrators.explicit import STABLE_STEP
from quscp_dsl.integrators.native.model import (
    HEAD,
    LENGTH,
    TAKEN,
    Model,
    Plan,
    evaluate,
    stage_size,
)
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
    libm,
    where,
)

FINISHED, PAUSED, FAILED, STIFF = range(4)
# `progress` holds the group of segments, its attempts and steps so far, and the records made.
GROUP, ATTEMPTS, STEPS, RECORDS, PROGRESS = range(5)
# A segment's row of the table: these, the rates' inputs at its start, and its last controls.
BEGIN, SPAN, DURATION, LONGEST, EARLIEST, LATEST, INPUTS = range(7)


def work_size(model: Model) -> int:
    """In vectors, before the stepper's scratch."""
    inputs, sparsity = model.rates.inputs, model.sparsity
    return (
        model.rates.registers + 2 * inputs + 2 * sparsity.flowing + sparsity.controls + INPUTS + 5
    )


def _place_stage(model: Model, own: Vectors, share: Lanes, stage: Vectors) -> None:
    """All but the states, at this share of the segment."""
    flowing, inputs, first = model.sparsity.flowing, model.rates.inputs, own + INPUTS
    copy(stage + flowing, first + flowing, inputs - flowing)
    for c in range(model.sparsity.controls):
        swing = (first[inputs + c] - first[flowing + c]) * model.is_linear[c]
        stage[flowing + c] += swing * share
    passed = share * own[SPAN]
    stage[inputs] = fmin(fmax(own[BEGIN] + passed, own[EARLIEST]), own[LATEST])
    stage[inputs + 1] = share


def _is_stiff(model: Model, table: Floats, count: int, registers: Vectors, own: Vectors) -> int:
    """Whether a state decays too fast for explicit steps. If not, shortens the longest to suit."""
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


def propagate(
    method: Static,
    model: Model,
    plan: Plan,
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
    """At most so many `attempts`. A record's tags are its group and the number of its attempt.

    After a failure, the next record is the step that failed.
    """
    flowing, inputs = model.sparsity.flowing, model.rates.inputs
    width = INPUTS + inputs + model.sparsity.controls
    own = work + model.rates.registers
    state = own + width + 1
    origin = state + 2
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
            state[1] = own[LONGEST]
            for lane in range(LANES):
                floats(state)[lane] = progress[GROUP] * LANES + lane >= count
        done, wanted = state[0], state[1]
        is_active, left = done < CONTROL.finished, 1.0 - done
        share = where(is_active, left / ceil(left / wanted - 1e-9), 0.0)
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
        state[0] = where(is_good, done + share, done)
        if any_lane(state[0] < CONTROL.finished):
            growth = CONTROL.safety * libm("pow", error, -1 / method.ORDER)
            growth = fmin(fmax(growth, CONTROL.least_growth), CONTROL.most_growth)
            state[1] = fmin(share * growth, own[LONGEST])
        else:
            scatter(ends, flowing, count, progress[GROUP], origin)
            progress[GROUP], progress[ATTEMPTS], progress[STEPS] = progress[GROUP] + 1, 0, 0
            if progress[GROUP] * LANES >= count:
                return FINISHED
    return PAUSED
