"""A problem with some of its variables fixed, and the solve for the others."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace

import numpy as np

from quscp_dsl.compiler.discrete.compiled import Discrete
from quscp_dsl.core.arrays import Array, Mask
from quscp_dsl.core.status import Status, Stop, StopRule
from quscp_dsl.core.subproblem import Backend
from quscp_dsl.engine.discrete.settings import START
from quscp_dsl.engine.loop import iterate
from quscp_dsl.engine.rule import Verdict
from quscp_dsl.engine.sqp.rule import SqpRule
from quscp_dsl.engine.stages.stage import Stage
from quscp_dsl.engine.stages.state import SolverState
from quscp_dsl.engine.stages.tolerances import Tolerances
from quscp_dsl.transcription.derivatives import Derivatives
from quscp_dsl.transcription.formulation import Formulation
from quscp_dsl.transcription.impulses import with_sample_sizes
from quscp_dsl.transcription.problem import Problem, Restrictions
from quscp_dsl.transcription.scaling.first_scales import first_variable_scales
from quscp_dsl.transcription.scaling.scales import scales_around
from quscp_dsl.transcription.scaling.settings import SCALING
from quscp_dsl.transcription.trajectory import Values

_ORDER = 3  # the number of integrations through which a decision's effect is followed
_NO_SLOPE = 1e-3  # a linear effect below this share of the finite one is replaced by the finite one
CUT_SHORT = Stop(Status.STALLED, StopRule.NO_PROGRESS)


def _without_residue(form: Formulation, values: Values) -> Values:
    """The values, with zero for each control that uses next to nothing of a finite range.

    Such a size is the solver's rounding, and as a scale it would hide the control from any search.
    """
    own, nodes = slice(form.program.flowing, form.program.width), values.nodes.copy()
    widths = (form.most - form.least)[own]
    is_unused = np.abs(nodes[:, own]).max(axis=0) < SCALING.noise * widths
    nodes[:, own] *= ~(is_unused & np.isfinite(widths))
    return replace(values, nodes=nodes)


def switching_problem(
    form: Formulation,
    mesh: Array,
    values: Values,
    discrete: Discrete,
    restrictions: Restrictions,
    least_scales: Array,
) -> Problem:
    """The problem about `values`, in scales that suit any schedule.

    A relaxed solution may leave a mode unused or a state at rest, and so scale them as tiny. So a
    state's scale is at least the effect of one segment's decision on that state. The scale of a
    discrete variable is a power of two, so that its values stay exact. `least_scales` are lower
    limits on the scales of the user's variables.
    """
    program, known = form.program, first_variable_scales(form, _without_residue(form, values), mesh)
    known[form.of_user] = np.maximum(known[form.of_user], least_scales)
    known[[program.width + count.index for count in discrete.counts]] = 1.0
    for variable in discrete.variables:
        first = program.width if variable.is_free else program.flowing
        size = max(abs(form.lower[first + variable.index]), abs(form.upper[first + variable.index]))
        known[first + variable.index] = 2.0 ** np.round(np.log2(size or 1.0))
        known[[first + index for index in variable.weights]] = 1.0
    known = np.maximum(known, _demanded_moves(form, mesh, values, discrete))
    states = slice(program.states)
    slopes = np.abs(form.rates.dense_jacobian(values.at_nodes, mesh)[:-1, states])
    slopes = np.nan_to_num(slopes, posinf=0.0) * np.diff(mesh)[:, None, None]
    decays = 1 + np.einsum("kii->ki", slopes[:, :, states])
    pushes = np.zeros(len(known))
    for variable in (it for it in discrete.variables if not it.is_free):
        own = program.flowing + np.array([variable.index, *variable.weights])
        pushes[own] = known[own]
    rates = form.rates.value(values.at_nodes, mesh)
    for _ in range(_ORDER):  # each pass follows the effect through one more integration
        moved = values.at_nodes.copy()
        moved[states] += pushes[states, None]
        # A rate such as (x - target)² has no slope where x rests on its target.
        changes = np.abs(form.rates.value(moved, mesh) - rates)[states, :-1].T
        changes = np.nan_to_num(changes, posinf=0.0) * np.diff(mesh)[:, None]
        linear = np.median(slopes @ pushes / decays, axis=0)
        curved = np.median(changes / decays, axis=0)
        pushes[states] = np.where(linear < _NO_SLOPE * curved, curved, linear)
        known[states] = np.maximum(known[states], pushes[states])
    if form.samples:
        form = with_sample_sizes(form, values, mesh, known)
    return Problem(form, mesh, scales_around(form, values, mesh, known), values, restrictions)


def _demanded_moves(form: Formulation, mesh: Array, values: Values, discrete: Discrete) -> Array:
    """How far each continuous control must move to meet a path row at another discrete value.

    A gated control may rest at zero in the relaxed solution, which says nothing of its size.
    """
    program, path, moves = form.program, form.own_path, np.zeros(form.size)
    controls = [it for it in discrete.variables if not it.is_free]
    is_continuous = np.zeros(form.size, dtype=bool)
    is_continuous[program.flowing : program.flowing + form.user_controls] = True
    for variable in controls:
        is_continuous[program.flowing + np.array([variable.index, *variable.weights])] = False
    # Only a row with one continuous control says how large that control is.
    entries = np.flatnonzero(is_continuous[path.jacobian_columns])
    entries = entries[np.bincount(path.jacobian_rows[entries])[path.jacobian_rows[entries]] == 1]
    rows, columns = path.jacobian_rows[entries], path.jacobian_columns[entries]
    for variable in controls if len(entries) else ():
        choices = form.instance.function(variable.values).value(np.zeros(0))
        for number, value in list(enumerate(choices))[:: len(choices) // START.most_values + 1]:
            inputs = values.at_nodes.copy()
            inputs[program.flowing + variable.index] = value
            for place, weight in enumerate(() if variable.group else variable.weights, 1):
                inputs[program.flowing + weight] = place == number
            needed = -path.value(inputs, mesh)[rows] / np.abs(path.jacobian(inputs, mesh)[entries])
            needed = np.nan_to_num(needed, posinf=0.0, neginf=0.0)
            np.maximum.at(moves, columns, np.median(needed, axis=1))
    return np.minimum(moves, form.upper - form.lower)


def pinned_state(
    problem: Problem,
    point: Array,
    pinned: Mask,
    multipliers: Array,
    tolerances: Tolerances,
) -> SolverState:
    """A solver at `point`, which may not move the `pinned` variables."""
    layout, problem = problem.layout, copy(problem)
    lower, upper = np.where(pinned, point, layout.lower), np.where(pinned, point, layout.upper)
    problem.layout = replace(layout, lower=lower, upper=upper)
    derivatives = Derivatives(problem)
    linearisation = derivatives.linearise(problem.evaluate(point))
    rule = SqpRule(derivatives, multipliers, tolerances, warm=True)
    stage = Stage(problem.mesh, on_nonsmooth=problem.restrictions.on_nonsmooth)
    state = SolverState(stage, problem, rule, linearisation)
    if not (linearisation.evaluation.is_finite and linearisation.is_finite):
        state.stop = Stop(Status.FAILED, StopRule.UNDEFINED)
    return state


def solve_pinned(
    state: SolverState,
    backend: Backend,
    iterations: int,
    is_hopeless: Callable[[], bool] = lambda: False,
) -> Stop:
    """Iterate on `state` until it ends, restoration fails, or it `is_hopeless`."""
    verdicts: list[Verdict] = []

    def interrupt() -> Stop | None:
        if verdicts and verdicts[-1].restoration_failed:
            return Stop(Status.INFEASIBLE, StopRule.RESTORATION_FAILED)
        return CUT_SHORT if len(verdicts) >= iterations or (verdicts and is_hopeless()) else None

    return state.stop or iterate(state, backend, interrupt, verdicts.append)
