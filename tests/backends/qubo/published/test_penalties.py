"""Problem 2 against the paper's formula, its minimiser against SciPy's, and the encoded box."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear

from quscp_dsl.backends.qubo.builders.matrix import total_hessian
from quscp_dsl.backends.qubo.published.box import Box, centred
from quscp_dsl.backends.qubo.published.penalties import PenaltyProblem, Weights, tangent_planes
from quscp_dsl.backends.qubo.published.qup import PublishedQupBackend, minimise
from quscp_dsl.core.cones import Cones


def test_the_form_is_the_papers_cost(subproblem_of):
    subproblem, options = subproblem_of(penalty_cost_weight=1e4)
    problem = PenaltyProblem(subproblem, options)
    point = np.random.default_rng(0).normal(size=52)
    free, virtuals, slacks, trust_slack = np.split(point, [16 + 10, 46, 51])
    step = np.zeros(35)
    step[subproblem.lower < subproblem.upper] = free
    rows = (subproblem.rows @ step + subproblem.offsets - [*virtuals, *slacks]) / problem.row_ranges
    states, controls = np.split(step.reshape(5, 7), [5], axis=1)
    region = 2500**2 / 26
    outside = (states**2).sum() + 100**2 * (controls**2).sum() - region + region * trust_slack[0]
    expected = subproblem.gradient @ step + 1000**2 / 1e4 * virtuals @ virtuals
    expected += 2 * rows[:20] @ rows[:20] + 3 * rows[20:] @ rows[20:] + 1e-4 * outside

    form = problem.form(Weights(2.0, 3.0, 1e-4))
    assert form.value(point) == pytest.approx(expected, rel=1e-12)
    assert len(set(form.names)) == 52
    labels = [term.label for term in form.penalties]
    assert labels == ["virtual controls", "dynamics", "constraints", "trust region"]


@pytest.mark.parametrize("name", ["earth_mars", "bryson_denham", "powered_descent"])
def test_the_qup_minimises_the_form_that_the_qubo_encodes(subproblem_of, name):
    problem = PenaltyProblem(*subproblem_of(name, penalty_cost_weight=1e4))
    weights = Weights(30.0, 10.0, 1e-3)
    form = problem.form(weights)
    at_zero = form.gradient + sum(2 * t.weight * t.matrix.T @ t.offset for t in form.penalties)
    root = np.linalg.cholesky(total_hessian(form).toarray()[:-1, :-1] + 1e-9).T
    bounds = problem.lower[:-1], problem.upper[:-1]
    best = lsq_linear(root, -np.linalg.solve(root.T, at_zero[:-1]), bounds, method="bvls").x
    assert form.value(minimise(problem, weights).step) == pytest.approx(
        form.value(np.append(best, 0.0)), rel=1e-6
    )


@pytest.mark.parametrize("radius", [1e-2, 1.0, 100.0])
def test_rho3_grows_until_the_step_is_inside_the_trust_region(subproblem_of, radius):
    subproblem, options = subproblem_of(first_radius=radius)
    solution = PublishedQupBackend(options).solve(subproblem)
    length = np.linalg.norm(subproblem.ball.weights * solution.step) * np.sqrt(26)
    assert radius / 10 < length <= radius


def test_a_tangent_plane_touches_its_cone():
    values = np.array([7.0, -2.0, 1.0, 3.0, 4.0, 2.0, 0.0])
    planes = tangent_planes(Cones(1, 1, (3, 2)), values)
    assert planes @ values == pytest.approx([7, -2, 1 - 5, 2])
    assert planes.toarray()[2] == pytest.approx([0, 0, 1, -0.6, -0.8, 0, 0])


@pytest.mark.parametrize("bits", [1, 2, 6, 10])
def test_a_grid_holds_its_centre_and_stays_within_the_bounds(bits):
    random = np.random.default_rng(bits)
    centre, widths = random.normal(size=400), random.uniform(0.01, 3, 400)
    lower = centre - random.choice([0, 0.013, 0.7, np.inf], 400)
    upper = centre + random.choice([1e-3, 0.4, np.inf], 400)
    grid, last = centred(centre, widths, lower, upper, bits), 2**bits - 1
    index = (centre - grid.lower) / grid.step
    assert index == pytest.approx(np.clip(np.rint(index), 0, last), abs=1e-6)
    assert (grid.lower >= lower - 1e-9).all()
    assert (grid.lower + last * grid.step <= upper + 1e-9).all()
    unbounded = np.isinf(lower) & np.isinf(upper)
    assert index[unbounded] == pytest.approx(last // 2, abs=1e-6)
    assert last * grid.step[unbounded] == pytest.approx(widths[unbounded])


@pytest.mark.parametrize("share", [1.0, 0.01])
def test_the_least_infeasibility_costs_more_than_the_objective_can_gain(subproblem_of, share):
    subproblem, options = subproblem_of(penalty_margin=3)
    problem = PenaltyProblem(subproblem, options)
    box = Box.around(problem.reference(), share, 1.0, problem, options, 6)
    objective_range = np.abs(problem.gradient) @ (63 * box.encoding.step)
    for weight in (box.weights.dynamics, box.weights.constraints):
        assert weight * box.tolerance**2 == pytest.approx(3 * objective_range, rel=0.02)
