"""Derivatives against finite differences, and the integrators against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate._ivp import dop853_coefficients
from support.derivatives import gradient_change, hessian_product
from support.solving import model_path

import quscp_dsl as quscp
from quscp_dsl.api import compile_file, compiled
from quscp_dsl.compiler.instance import Instance
from quscp_dsl.core.holds import Hold, Holds
from quscp_dsl.integrators import dop853
from quscp_dsl.integrators.explicit import ExplicitStepper
from quscp_dsl.integrators.implicit import ImplicitStepper
from quscp_dsl.integrators.propagator import Propagator
from quscp_dsl.transcription.derivatives import Derivatives
from quscp_dsl.transcription.formulation import Formulation
from quscp_dsl.transcription.guesses.guesser import Guesser
from quscp_dsl.transcription.problem import Problem, Restrictions
from quscp_dsl.transcription.scaling.scales import scales_around

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
STEPPERS = [ExplicitStepper(), ImplicitStepper()]
FUNCTIONS = [
    *(f"{name}({{}} / 9)" for name in ("sin", "cos", "tan", "asin", "acos", "atan", "exp")),
    *(f"{name}({{}})" for name in ("sinh", "cosh", "tanh", "abs")),
    "log(2 + ({})^2)",
    "sqrt(2 + ({})^2)",
    "(2 + ({})^2)^-1.5",
    "(2 + ({})^2)^a",
    "1 / (2 + ({})^2)",
    "atan2({}, 1 + b^2)",
    "norm(({}, a, u))",
    "max({}, a * u)",
    "min({}, b, 0.3)",
    "({}) * b - u * t",
]


def formulation(model):
    return Formulation(Instance(model), model.exact)


def differences(function, point, step=1e-6):
    moves = step * np.eye(len(point))
    return np.stack([function(point + d) - function(point - d) for d in moves], -1) / (2 * step)


@pytest.mark.parametrize("seed", range(25))
def test_random_expressions(seed):
    generator = np.random.default_rng(seed)
    rates = []
    for _ in range(2):
        text = "a * u + b"
        for pattern in generator.choice(FUNCTIONS, 3):
            text = pattern.format(text)
        rates.append(text)
    lines = f"time t from 0 to 1\nstate a, b\ncontrol u\na' = {rates[0]}\nb' = {rates[1]}"
    function = formulation(compiled(quscp.parse(lines))).rates
    point, weights = generator.uniform(-0.8, 0.8, 3), generator.normal(size=2)
    slopes = differences(lambda x: function.value(x, 0.4), point)
    np.testing.assert_allclose(function.dense_jacobian(point, 0.4), slopes, rtol=1e-6, atol=1e-7)
    bends = differences(lambda x: weights @ function.dense_jacobian(x, 0.4), point)
    np.testing.assert_allclose(
        function.dense_hessian(point, 0.4, weights), bends, rtol=1e-5, atol=1e-7
    )


@pytest.mark.parametrize("stepper", STEPPERS, ids=["explicit", "implicit"])
@pytest.mark.parametrize("name", ["earth_mars", "goddard", "orbit_raising", "powered_descent"])
def test_the_transcribed_problem(name, stepper):
    form, mesh = formulation(compile_file(model_path(name))), np.array([0, 0.05, 0.2, 0.3])
    guess, user_scales = Guesser(form).guess(0, mesh, 0)
    values, variables = form.completed(guess), np.ones(form.size)
    variables[form.of_user] = user_scales
    problem = Problem(
        form, mesh, scales_around(form, values, mesh, variables), values, Restrictions()
    )
    problem.propagator = replace(problem.propagator, stepper=stepper)
    derivatives, generator = Derivatives(problem), np.random.default_rng(1)
    moving = problem.layout.lower < problem.layout.upper
    point = problem.point(values) + generator.uniform(0, 1e-3, len(moving)) * moving
    at = derivatives.linearise(problem.evaluate(point))
    multipliers, direction = (
        generator.normal(size=len(at.evaluation.rows)),
        generator.normal(size=len(point)),
    )
    direction *= 1e-5 * moving
    ahead, behind = (
        derivatives.linearise(problem.evaluate(point + s * direction)) for s in (1, -1)
    )
    np.testing.assert_allclose(
        at.rows @ direction, (ahead.evaluation.rows - behind.evaluation.rows) / 2, atol=1e-10
    )
    assert at.gradient @ direction == pytest.approx(
        (ahead.evaluation.cost - behind.evaluation.cost) / 2, rel=1e-6
    )
    product = hessian_product(derivatives, at, multipliers, direction)
    change = gradient_change(ahead, behind, multipliers)
    np.testing.assert_allclose(product[moving], change[moving], atol=1e-4 * np.abs(change).max())


def flown(stepper, tolerance, longest_step):
    """The error in x' = 1 + x² + u - t with u = t, whose solution is tan t, at t = 1."""
    text = "time t from 0 to 1\nstate x\ncontrol u\nx' = 1 + x^2 + u - t"
    rates = formulation(compiled(quscp.parse(text))).rates
    propagator = Propagator(
        rates, Holds([Hold.FIRST_ORDER]), stepper, np.array([tolerance]), longest_step
    )
    ends = propagator.propagate(
        np.zeros((1, 2)), np.ones((1, 1)), np.zeros(0), np.zeros(1), np.ones(1)
    ).ends
    return abs(ends[0, 0] - np.tan(1))


def test_the_explicit_stepper_has_order_eight():
    errors = [flown(ExplicitStepper(), 1e9, 1 / steps) for steps in (4, 8, 16)]
    order = np.polyfit(np.log([4, 8, 16]), -np.log(errors), 1)[0]
    assert 7.3 < order < 9


@pytest.mark.parametrize("stepper", STEPPERS, ids=["explicit", "implicit"])
@pytest.mark.parametrize("tolerance", [1e-6, 1e-9, 1e-12])
def test_the_error_is_controlled(stepper, tolerance):
    assert flown(stepper, tolerance, 1.0) < 10 * tolerance


def test_the_tableau_is_scipys():
    np.testing.assert_array_equal(dop853.COUPLING, dop853_coefficients.A[:12, :12])
    np.testing.assert_array_equal(dop853.WEIGHTS, dop853_coefficients.B)
