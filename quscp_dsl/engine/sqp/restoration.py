"""Feasibility restoration by Levenberg-Marquardt on the violations. It never sees the cost.

An l1 penalty gathers the whole violation into a few jumps of the state and drives the controls
to their bounds, where it has many local minima. Squares spread it thinly, like an extra control
that is slowly withdrawn, and leave the controls inside their ranges.
"""

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.layout import DEFECT, FREE, INTEGRAL, PATH
from quscp_dsl.core.sparsity import transposed_times
from quscp_dsl.engine.optimality import ActiveSet, active_planes
from quscp_dsl.engine.sqp.correction import least_squares_solver
from quscp_dsl.engine.sqp.settings import (
    LINE_SEARCH,
    RESTORATION,
)
from quscp_dsl.engine.sqp.step_limits import step_limits
from quscp_dsl.transcription.derivatives import Derivatives, Linearisation
from quscp_dsl.transcription.problem import Evaluation, Problem
from quscp_dsl.transcription.trajectory import node_weights


def restored(derivatives: Derivatives, linearisation: Linearisation) -> Linearisation:
    """A point with a smaller sum of squared violations; the same one if there is none."""
    problem = derivatives.problem
    weights, metric = _row_weights(problem), proximity_metric(problem)
    sums = [float(weights @ linearisation.evaluation.violations**2)]
    damping, work = 1.0, 0
    is_free = problem.layout.kinds == FREE
    least, most = step_limits(problem, linearisation.evaluation.point, RESTORATION.shortening)
    limits = (
        np.where(is_free, linearisation.evaluation.point + least, -np.inf),
        np.where(is_free, linearisation.evaluation.point + most, np.inf),
    )
    for _ in range(RESTORATION.most_steps):
        step = _step(problem, linearisation, weights, damping * sums[-1] * metric, limits)
        linear = problem.cones.violations(linearisation.evaluation.rows + linearisation.rows @ step)
        trial = problem.evaluate(
            linearisation.evaluation.point + step, step_budget(linearisation.evaluation)
        )
        after = float(weights @ trial.violations**2) if trial.is_finite else np.inf
        ratio = (sums[-1] - after) / max(sums[-1] - float(weights @ linear**2), 1e-300)
        if (
            ratio > RESTORATION.accepted_ratio
            and (moved_to := derivatives.linearise(trial)).is_finite
        ):
            linearisation = moved_to
            sums.append(after)
            damping *= next(
                factor for least, factor in RESTORATION.damping_factors if ratio > least
            )
        else:
            damping *= RESTORATION.rejected_factor
        work += len(trial.propagation.steps) or step_budget(linearisation.evaluation)
        back = RESTORATION.window + 1
        slow = len(sums) > back and sums[-1] > RESTORATION.hopeless * sums[-back]
        hopeless = slow or damping > RESTORATION.largest_damping
        if (
            linearisation.evaluation.violation < RESTORATION.near_enough
            or hopeless
            or work > RESTORATION.most_work
        ):
            break
    return linearisation


def step_budget(here: Evaluation) -> int:
    """A trial point that is far harder to integrate than this one is not worth having."""
    return LINE_SEARCH.spare_steps + LINE_SEARCH.step_growth * len(here.propagation.steps)


def proximity_metric(problem: Problem) -> Array:
    """(n,) weights under which the square of a step is a mean over the span."""
    kinds, nodes = problem.layout.kinds, problem.layout.nodes
    metric = np.where(kinds == FREE, 1.0, node_weights(problem.mesh)[nodes])
    return np.where(kinds == INTEGRAL, RESTORATION.integral_weight * metric, metric)


def _row_weights(problem: Problem) -> Array:
    kinds, nodes = problem.layout.row_kinds, problem.layout.row_nodes
    weights = np.where(
        kinds == PATH,
        RESTORATION.constraint_weight * node_weights(problem.mesh)[nodes],
        RESTORATION.constraint_weight,
    )
    weights[kinds == DEFECT] = np.repeat(1 / problem.lengths, problem.layout.defects)
    return weights


def _step(
    problem: Problem,
    linearisation: Linearisation,
    weights: Array,
    damping: Array,
    limits: tuple[Array, Array],
) -> Array:
    cones, layout, here = problem.cones, problem.layout, linearisation.evaluation
    broken = here.violations > 0
    broken[: cones.equalities] = True
    on_boundary = broken[cones.heads]
    broken[cones.linear :] = False
    planes = active_planes(ActiveSet(broken, on_boundary, broken), here.rows, cones)
    root = np.sqrt(weights[planes.indices[planes.indptr[:-1]]])
    planes.data *= np.repeat(root, np.diff(planes.indptr))
    normals, errors = planes @ linearisation.rows, planes @ here.rows
    least, most = step_limits(problem, here.point)
    least, most = (
        np.maximum(least, limits[0] - here.point),
        np.minimum(most, limits[1] - here.point),
    )
    # Coleman and Li's scaling slows each variable as it nears the bound that it is heading for.
    slope = transposed_times(normals, errors)
    slack = np.where(slope > 0, -least, most)
    mobility = (layout.lower < layout.upper) / (damping + np.abs(slope) / (slack + 1e-12))
    step = least_squares_solver(normals, mobility, softness=1.0)(errors)
    return np.clip(step, RESTORATION.to_boundary * least, RESTORATION.to_boundary * most)
