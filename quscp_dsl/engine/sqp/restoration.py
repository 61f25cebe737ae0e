"""Getting near feasibility from far away, by damped least squares. It never sees the cost.

An l1 penalty gathers the whole violation into a few jumps of the state and drives the controls
to their bounds, and that is full of dead ends. Squares spread it thinly, like an extra control
that is slowly withdrawn, and leave the controls inside their ranges.
"""

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.layout import DEFECT, FREE, INTEGRAL, PATH
from quscp_dsl.core.sparsity import transposed_times
from quscp_dsl.engine.optimality import ActiveSet, active_planes
from quscp_dsl.engine.sqp.correction import least_squares_solver
from quscp_dsl.transcription.derivatives import Derivatives, Linearisation
from quscp_dsl.transcription.problem import Evaluation, Problem
from quscp_dsl.transcription.trajectory import node_weights

NEAR_ENOUGH = 1e-4
_MOST_STEPS = 80
_CONSTRAINT_WEIGHT = 10.0  # against the dynamics
_TO_BOUNDARY = 0.9
_SHORTENING = 0.3  # of the span, in all: a short span shrinks every defect, and misleads
_MOST_WORK = 1000  # steps of the integrator
_HOPELESS = 0.98  # of the sum of squares, left after five steps


def restored(derivatives: Derivatives, at: Linearisation) -> Linearisation:
    """A point with a smaller sum of squared violations; `at` itself if there is none."""
    problem = derivatives.problem
    weights, metric = _row_weights(problem), proximity_metric(problem)
    sums = [float(weights @ at.evaluation.violations**2)]
    damping, work = 1.0, 0
    is_free = problem.layout.kinds == FREE
    least, most = problem.step_limits(at.evaluation.point, _SHORTENING)
    limits = (
        np.where(is_free, at.evaluation.point + least, -np.inf),
        np.where(is_free, at.evaluation.point + most, np.inf),
    )
    for _ in range(_MOST_STEPS):
        step = _step(problem, at, weights, damping * sums[-1] * metric, limits)
        linear = problem.cones.violations(at.evaluation.rows + at.rows @ step)
        trial = problem.evaluate(at.evaluation.point + step, step_budget(at.evaluation))
        after = float(weights @ trial.violations**2) if trial.is_finite else np.inf
        ratio = (sums[-1] - after) / max(sums[-1] - float(weights @ linear**2), 1e-300)
        if ratio > 0.01 and (moved_to := derivatives.linearise(trial)).is_finite:
            at = moved_to
            sums.append(after)
            damping *= 0.2 if ratio > 0.7 else 1.0 if ratio > 0.3 else 2.0
        else:
            damping *= 6.0
        work += len(trial.propagation.steps) or step_budget(at.evaluation)
        hopeless = damping > 1e8 or (len(sums) > 6 and sums[-1] > _HOPELESS * sums[-6])
        if at.evaluation.violation < NEAR_ENOUGH or hopeless or work > _MOST_WORK:
            break
    return at


def step_budget(here: Evaluation) -> int:
    """A trial point that is far harder to integrate than this one is not worth having."""
    return 60 + 5 * len(here.propagation.steps)


def proximity_metric(problem: Problem) -> Array:
    """(n,) weights under which the square of a step is a mean over the span."""
    kinds, nodes = problem.layout.kinds, problem.layout.nodes
    metric = np.where(kinds == FREE, 1.0, node_weights(problem.mesh)[nodes])
    return np.where(kinds == INTEGRAL, 1e-3 * metric, metric)


def _row_weights(problem: Problem) -> Array:
    kinds, nodes = problem.layout.row_kinds, problem.layout.row_nodes
    weights = np.where(
        kinds == PATH, _CONSTRAINT_WEIGHT * node_weights(problem.mesh)[nodes], _CONSTRAINT_WEIGHT
    )
    weights[kinds == DEFECT] = np.repeat(1 / problem.lengths, problem.layout.defects)
    return weights


def _step(
    problem: Problem, at: Linearisation, weights: Array, damping: Array, limits: tuple[Array, Array]
) -> Array:
    cones, layout, here = problem.cones, problem.layout, at.evaluation
    broken = here.violations > 0
    broken[: cones.equalities] = True
    rims = broken[cones.heads]
    broken[cones.linear :] = False
    planes = active_planes(ActiveSet(broken, rims, broken), here.rows, cones)
    root = np.sqrt(weights[planes.indices[planes.indptr[:-1]]])
    planes.data *= np.repeat(root, np.diff(planes.indptr))
    normals, errors = planes @ at.rows, planes @ here.rows
    least, most = problem.step_limits(here.point)
    least, most = (
        np.maximum(least, limits[0] - here.point),
        np.minimum(most, limits[1] - here.point),
    )
    # Coleman and Li's scaling slows each variable as it nears the bound that it is heading for.
    slope = transposed_times(normals, errors)
    room = np.where(slope > 0, -least, most)
    mobility = (layout.lower < layout.upper) / (damping + np.abs(slope) / (room + 1e-12))
    step = least_squares_solver(normals, mobility, softness=1.0)(errors)
    return np.clip(step, _TO_BOUNDARY * least, _TO_BOUNDARY * most)
