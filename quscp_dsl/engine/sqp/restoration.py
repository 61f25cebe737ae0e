"""Feasibility restoration: Levenberg-Marquardt on the constraints' violations, ignoring the cost.

With v(z) the violations of the scaled rows and w their weights, restoration lowers S(z) = Σ w
v(z)². Each step d minimises

    Σ w v_linearised(z + d)² + damping · S(z) · Σ metric · d²

and is accepted if S falls by enough of the predicted fall. The damping follows that ratio.

Squares are used because an l1 penalty gathers the whole violation into a few jumps of the state and
drives the controls to their bounds, where the penalty has many local minima. Squares spread the
violation thinly, and leave the controls inside their ranges.
"""

import numpy as np

from quscp_dsl.core.arrays import Array, Mask
from quscp_dsl.core.layout import DEFECT, FREE, INTEGRAL, PATH
from quscp_dsl.core.sparsity import transposed_times
from quscp_dsl.engine.sqp.planes import Planes, least_squares
from quscp_dsl.engine.sqp.settings import LINE_SEARCH, RESTORATION
from quscp_dsl.engine.sqp.step_limits import step_limits
from quscp_dsl.transcription.derivatives import Derivatives, Linearisation
from quscp_dsl.transcription.problem import Evaluation, Problem
from quscp_dsl.transcription.trajectory import node_weights


def restored(
    derivatives: Derivatives, linearisation: Linearisation, at_guess: bool
) -> tuple[Linearisation, bool]:
    """A point with a smaller sum of squared violations (or the same point), and whether it is
    stuck.

    Restoration is stuck if the sum has stopped falling, so that another call would not help.
    `at_guess` says that the point is a guess; free variables that the model guesses then move less.
    """
    problem = derivatives.problem
    weights, metric = _row_weights(problem), proximity_metric(problem)
    if at_guess:
        metric[_guessed_frees(problem)] *= RESTORATION.guessed_weight
    # Running integrals follow from the other variables, so their steps are hardly damped.
    metric[problem.layout.kinds == INTEGRAL] *= RESTORATION.least_share**2
    metric *= _control_shares(problem, linearisation, weights, metric)

    def squares(at: Evaluation) -> float:
        return float(weights @ at.violations**2) if at.is_finite else np.inf

    start, is_free = linearisation.evaluation.point, problem.layout.kinds == FREE
    least, most = step_limits(problem, start, RESTORATION.shortening)
    limits = np.where(is_free, start + least, -np.inf), np.where(is_free, start + most, np.inf)
    sums = [squares(linearisation.evaluation)]
    damping, work, rejected = 1.0, 0, RESTORATION.rejected_factor
    for _ in range(RESTORATION.most_steps):
        here, budget = linearisation.evaluation, step_budget(linearisation.evaluation)
        solver = _DampedSolver(
            derivatives, linearisation, weights, damping * sums[-1] * metric, limits
        )
        step, linear = solver.settled_step()
        predicted = max(sums[-1] - float(weights @ problem.cones.violations(linear) ** 2), 1e-300)
        trial = problem.evaluate(here.point + step, budget)
        if trial.is_finite and sums[-1] - squares(trial) < RESTORATION.corrected_ratio * predicted:
            # Second-order correction: solve again with the rows' linearisation error added.
            bent = solver.step(here.rows + trial.rows - linear)
            trial = min(trial, problem.evaluate(here.point + bent, budget), key=squares)
        ratio = (sums[-1] - squares(trial)) / predicted
        if ratio > RESTORATION.accepted_ratio and (moved := derivatives.linearise(trial)).is_finite:
            linearisation, rejected = moved, RESTORATION.rejected_factor
            sums.append(squares(trial))
            damping *= next(
                factor for least, factor in RESTORATION.damping_factors if ratio > least
            )
        else:
            damping, rejected = damping * rejected, 2 * rejected
        work += len(trial.propagation.steps) or budget
        back = RESTORATION.window + 1
        slow = len(sums) > back and sums[-1] > RESTORATION.hopeless * sums[-back]
        if slow or damping > RESTORATION.largest_damping:
            return linearisation, True
        if (
            work > RESTORATION.most_work
            or infeasibility(problem, linearisation.evaluation) < RESTORATION.near_enough
        ):
            break
    return linearisation, sums[-1] > RESTORATION.promising * sums[-RESTORATION.long_window :][0]


def infeasibility(problem: Problem, at: Evaluation) -> float:
    """The largest scaled violation, or a share of one state's summed defects if that is larger.

    On a fine grid each defect is small even when their sum over the segments is not.
    """
    defects = at.violations[: problem.order.path_start].reshape(problem.segments, -1)
    return max(at.violation, RESTORATION.summed_share * float(defects.sum(axis=0).max()))


def step_budget(here: Evaluation) -> int:
    """The most integration steps allowed in one segment of a trial point near `here`."""
    return LINE_SEARCH.spare_steps + LINE_SEARCH.step_growth * len(here.propagation.steps)


def proximity_metric(problem: Problem) -> Array:
    """(n,) weights m for which Σ m d² is the mean square of a step d over the span."""
    kinds, nodes = problem.layout.kinds, problem.layout.nodes
    metric = np.where(kinds == FREE, 1.0, node_weights(problem.mesh)[nodes])
    return np.where(kinds == INTEGRAL, RESTORATION.integral_weight * metric, metric)


def _control_shares(
    problem: Problem, linearisation: Linearisation, weights: Array, metric: Array
) -> Array:
    """(n,) factors on the damping, below 1 for a control that has little effect on the states.

    This is Marquardt's scaling by the diagonal of JᵀJ. Without it, breaking the dynamics would be
    cheaper than using a weak control.
    """
    row, layout = np.arange(len(weights)), problem.layout
    of_states = (layout.row_kinds == DEFECT) & (row % layout.defects < problem.program.states)
    effects = transposed_times(linearisation.rows.power(2), weights * of_states) / metric
    shares = np.ones(len(metric))
    own = slice(problem.program.flowing, None)
    strongest = problem.index.at_nodes(effects)[:, own].max(axis=0)
    problem.index.at_nodes(shares)[:, own] = np.clip(
        np.where(strongest > 0, strongest, 1.0), RESTORATION.least_share, 1.0
    )
    return shares


def _guessed_frees(problem: Problem) -> np.ndarray:
    """Indices of the free variables that the model guesses. Each shapes the whole trajectory."""
    instance = problem.form.instance
    return problem.index.free_indices[np.flatnonzero(instance.model.guessed[instance.frees])]


def _row_weights(problem: Problem) -> Array:
    """(m,) the weights w: 1 / length for a defect; a path row's follows its node's weight."""
    kinds, nodes = problem.layout.row_kinds, problem.layout.row_nodes
    shares = np.where(kinds == PATH, node_weights(problem.mesh)[nodes], 1.0)
    weights = RESTORATION.constraint_weight * shares
    lengths = problem.lengths.copy()
    # A jump's segment is tiny, so 1 / length would give its defect a huge weight.
    if problem.jumps:
        lengths[problem.jumps.segments] = lengths.mean()
    # Running integrals and sums are recomputed at every point, so no step breaks their defects.
    is_running = np.arange(problem.layout.defects) >= problem.program.states
    factors = np.where(is_running, RESTORATION.running_weight, 1.0)
    weights[kinds == DEFECT] = np.outer(1 / lengths, factors).ravel()
    return weights


class _DampedSolver:
    """Damped least-squares steps on the rows that are violated, or that a step would violate."""

    def __init__(
        self,
        derivatives: Derivatives,
        linearisation: Linearisation,
        weights: Array,
        damping: Array,
        limits: tuple[Array, Array],
    ) -> None:
        problem, self._least_squares = derivatives.problem, least_squares(derivatives)
        self._problem, self._linearisation = problem, linearisation
        self._weights, self._damping = weights, damping
        here = linearisation.evaluation
        least, most = step_limits(problem, here.point)
        self._least = np.maximum(least, limits[0] - here.point)
        self._most = np.minimum(most, limits[1] - here.point)

    def settled_step(self) -> tuple[Array, Array]:
        """A step, and the linearised rows after that step.

        Inequalities that the step would violate are added to the fitted rows, and the step is
        solved again, up to `active_set_rounds` times.
        """
        cones, rows = self._problem.cones, self._linearisation.evaluation.rows
        linear, fitted = rows, np.arange(len(rows)) < cones.equalities
        is_plain = np.arange(len(rows)) < cones.linear  # a cone's tangent plane moves
        violations = cones.violations(rows)
        start = self._weights @ violations**2
        for _ in range(RESTORATION.active_set_rounds):
            fitted = fitted | (violations > 0)
            self._factorise(fitted, linear)
            step = self.step(rows)
            linear = rows + self._linearisation.rows @ step
            promised, violations = (self._planes.of(linear) ** 2).sum(), cones.violations(linear)
            lost = self._weights @ violations**2 - promised
            is_new = (violations > 0) & ~(fitted & is_plain)
            if lost <= RESTORATION.neglected_share * (start - promised) or not is_new.any():
                break
        return step, linear

    def step(self, rows: Array) -> Array:
        """The step that cancels the row values `rows`, using the last factorisation."""
        limits = RESTORATION.to_boundary * self._least, RESTORATION.to_boundary * self._most
        return np.clip(self._solve(self._planes.of(rows)), *limits)

    def _factorise(self, fitted: Mask, rows: Array) -> None:
        """Cones are replaced by their tangent planes at `rows`."""
        cones, layout = self._problem.cones, self._problem.layout
        plain = fitted & (np.arange(len(rows)) < cones.linear)
        root, jacobian = np.sqrt(self._weights), self._linearisation.rows
        planes = Planes.at(rows, cones, root * plain, (root * fitted)[cones.heads])
        forces = planes.transposed(planes.of(self._linearisation.evaluation.rows))
        # Coleman and Li's scaling slows each variable as it nears the bound that it is heading for.
        slope = transposed_times(jacobian, forces)
        slack = np.where(slope > 0, -self._least, self._most)
        mobility = (layout.lower < layout.upper) / (self._damping + np.abs(slope) / (slack + 1e-12))
        self._planes = planes
        self._solve = self._least_squares.solver(jacobian, planes, mobility, softness=1.0)
