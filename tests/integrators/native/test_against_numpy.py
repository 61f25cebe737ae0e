"""The native integrators against NumPy's, on random models, and against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm
from support.native import numpy_only, rates_of

from quscp_dsl.core.holds import Hold, Holds
from quscp_dsl.integrators.explicit import ExplicitStepper
from quscp_dsl.integrators.implicit import ImplicitStepper
from quscp_dsl.integrators.native import integrator
from quscp_dsl.integrators.native.integrator import Records
from quscp_dsl.integrators.native.model import LENGTH
from quscp_dsl.integrators.propagator import Propagator
from quscp_dsl.integrators.sensitivity import Sensitivity
from quscp_dsl.integrators.step_guard import make_guard
from quscp_dsl.integrators.structure import structure_of
from quscp_dsl.kernels.signals import WithSignals

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
STEPPERS = pytest.mark.parametrize(
    "stepper", [ExplicitStepper(), ImplicitStepper()], ids=["explicit", "implicit"]
)
TERMS = [
    "sin({} * {})",
    "{} * cos({} + t)",
    "exp(-({} - {})^2)",
    "{} / (2 + {}^2)",
    "tanh({}) - {}",
    "sqrt(1 + {}^2 + {}^2)",
    "{} - 3 * {}",
]
ONE_CONTROL = Holds([Hold.FIRST_ORDER])


def random_case(seed):
    """Sparse dynamics with a held and a linear control, an integral, and perhaps a free span."""
    generator = np.random.default_rng(seed)
    states, frees, count = generator.integers(1, 7), seed % 2, generator.integers(1, 20)
    names = [*(f"x[{i}]" for i in range(states)), "u", "w"]
    terms = [
        " + ".join(it.format(*generator.choice(names, 2)) for it in generator.choice(TERMS, 2))
        for _ in range(states + 1)
    ]
    span = "free T in 1 .. 9\ntime t from 0 to T" if frees else "time t from 0 to 3"
    rates = rates_of(
        f"{span}\nstate x[{states}]\ncontrol u, w\nx' = ({', '.join(terms[1:])})\n"
        f"minimize integral({terms[0]})"
    )
    mesh = np.sort(generator.uniform(0, 1, count + 1))
    nodes = generator.normal(size=(count + 1, states + 3))
    segments = nodes[:-1], nodes[1:, -2:], np.full(frees, 2.5), mesh[:-1], np.diff(mesh)
    return rates, Holds([Hold.FIRST_ORDER, Hold.ZERO_ORDER]), segments


def everything(propagator, segments):
    propagation = propagator.propagate(*segments)
    sensitivity = Sensitivity(propagator, propagation, len(propagator.holds), len(segments[2]))
    adjoints = np.random.default_rng(0).normal(size=propagation.ends.shape)
    return propagation, sensitivity.matrices, sensitivity.curvature(adjoints)


def assert_agree(propagator, segments, tolerance=1e-9):
    native, *derivatives = everything(propagator, segments)
    with numpy_only():
        reference, *expected = everything(replace(propagator), segments)
    assert (type(native.steps), type(reference.steps)) == (Records, list)
    assert type(native.stepper) is type(reference.stepper)
    assert native.step_count == pytest.approx(reference.step_count, rel=0.02)
    for found, wanted in zip([native.ends, *derivatives], [reference.ends, *expected], strict=True):
        np.testing.assert_allclose(found, wanted, atol=tolerance * (1 + np.abs(wanted).max()))
    return native, reference


@STEPPERS
@pytest.mark.parametrize("seed", range(10))
def test_random_models(seed, stepper):
    rates, holds, segments = random_case(seed)
    tolerance = np.full(rates.kernel.outputs, 1e-9)
    assert_agree(Propagator(rates, holds, stepper, tolerance), segments)


def test_the_steps_read_as_numpys_do():
    rates, holds, segments = random_case(3)
    propagator = Propagator(rates, holds, ExplicitStepper(), np.full(rates.kernel.outputs, 1e-9))
    native, reference = assert_agree(propagator, segments)
    assert len(native.steps) == len(reference.steps) > 1
    for found, wanted in zip(native.steps, reference.steps, strict=True):
        np.testing.assert_array_equal(found.segments, np.arange(len(native.ends))[wanted.segments])
        for name, part in vars(found.stages).items():
            np.testing.assert_allclose(part, getattr(wanted.stages, name), atol=1e-9)


@STEPPERS
def test_calls_that_stop_after_every_step_change_no_bit(monkeypatch, stepper):
    rates, holds, segments = random_case(4)
    propagator = Propagator(rates, holds, stepper, np.full(rates.kernel.outputs, 1e-12))
    whole = everything(propagator, segments)
    monkeypatch.setattr(integrator, "OPERATIONS_PER_CALL", 1)
    pieces = everything(replace(propagator), segments)
    np.testing.assert_equal([pieces[0].ends, *pieces[1:]], [whole[0].ends, *whole[1:]])


def one_state(rate, count=11, start=0.0):
    rates = rates_of(
        "table bumps(x) = (-1, 0; 0.2, 0; 0.201, 9; 0.202, 0; 0.6, 1; 9, 0) linear\n"
        f"time t from 0 to 1\nstate x\ncontrol u\nx' = {rate}"
    )
    mesh = np.linspace(0, 1, count + 1)
    nodes = np.column_stack([start + mesh, np.cos(3 * mesh)])
    return rates, mesh, nodes, (nodes[:-1], nodes[1:, 1:], np.zeros(0), mesh[:-1], np.diff(mesh))


@STEPPERS
@pytest.mark.parametrize(
    "rate",
    [
        "1 + u * exp(-((t - 0.37) / 1e-4)^2) / 1e-4",
        "1 + u * tanh((x - 0.4) / 1e-3)",
        "1 + u * atan((x - 0.4) / 1e-3) / 9",
        "1 + u * 1e-4 / (1e-6 + (x - 0.5)^2)",
        "1 + u * (1 + ((x - 0.5) / 1e-5)^2)^-1.5",
        "1 + u * abs(x - 0.31) + max(x - 0.7, 0)",
        "1 + u * sqrt(1e-10 + (x - 0.52)^2)",
        "1 + u * atan2(1e-7, x - 0.52) / 9",
        "1 + u^2 * bumps(x)",
    ],
)
def test_the_guard(rate, stepper):
    rates, mesh, nodes, segments = one_state(rate)
    guard = make_guard(rates, nodes.T, mesh, slice(1, 2))
    propagator = Propagator(rates, ONE_CONTROL, stepper, np.full(1, 1e-9), guard=guard)
    guarded, _ = assert_agree(propagator, segments, tolerance=1e-6)
    plain = replace(propagator, guard=None).propagate(*segments)
    assert not np.array_equal(guarded.steps.records[:, LENGTH], plain.steps.records[:, LENGTH])


def test_stiffness_that_the_states_bring_is_found():
    rates, _, _, segments = one_state("-1e3 * x^3 + u", start=1.0)
    propagator = Propagator(rates, ONE_CONTROL, ExplicitStepper(), np.full(1, 1e-9))
    assert isinstance(assert_agree(propagator, segments)[0].stepper, ImplicitStepper)


@STEPPERS
def test_a_failure_names_its_segment(stepper):
    rates, _, _, segments = one_state("sqrt(0.85 - t) + u")
    propagation = Propagator(rates, ONE_CONTROL, stepper, np.full(1, 1e-9)).propagate(*segments)
    assert np.isnan(propagation.ends).all()
    assert set(propagation.failure.segments) <= {9, 10}
    assert propagation.failure.stages.fractions.max() > 0.85 - 1e-6


def test_a_signal_that_jumps_inside_a_segment_is_left_to_numpy():
    plain = rates_of("time t from 0 to 1\nstate x\ncontrol u\nx' = u")
    rates = WithSignals(plain, lambda fractions: (fractions, 1.0 * (fractions[None] > 0.5)))
    propagator = Propagator(rates, ONE_CONTROL, ExplicitStepper(), np.full(1, 1e-9))
    propagation = propagator.propagate(*one_state("u")[3])
    assert isinstance(propagation.steps, list)


def test_a_long_stiff_chain_against_the_matrix_exponential():
    rates = rates_of(
        "time t from 0 to 1\nstate x[30]\ncontrol u\n"
        "x' = 900 * (x[1] - x[0] + u, x[0:28] - 2 * x[1:29] + x[2:30], x[28] - x[29])"
    )
    assert rates.kernel.tape.is_affine
    slopes, start = rates.dense_jacobian(np.zeros(31))[:, :30], np.append(np.arange(30.0) % 3, 0)
    segments = start[None], np.zeros((1, 1)), np.zeros(0), np.zeros(1), np.full(1, 0.1)
    propagator = Propagator(rates, ONE_CONTROL, ImplicitStepper(), np.full(30, 1e-10))
    propagation, matrices, _ = everything(propagator, segments)
    assert isinstance(propagation.steps, Records)
    np.testing.assert_allclose(propagation.ends[0], expm(0.1 * slopes) @ start[:30], atol=1e-9)
    np.testing.assert_allclose(matrices[0, :, :30], expm(0.1 * slopes), atol=1e-8)


def test_states_that_do_not_meet_share_their_tangents():
    rates = rates_of("time t from 0 to 1\nstate y[50]\ncontrol u\ny' = -y * u")
    assert structure_of(rates, 1).colours.max() + 1 == 3
    start = np.append(np.arange(50.0), 2.0)[None]
    segments = start, np.full((1, 1), 2.0), np.zeros(0), np.zeros(1), np.ones(1)
    propagator = Propagator(rates, ONE_CONTROL, ExplicitStepper(), np.full(50, 1e-10))
    by_control = -start[0, :50, None] * np.exp(-2) / 2
    wanted = np.hstack([np.exp(-2) * np.eye(50), by_control, by_control])
    np.testing.assert_allclose(everything(propagator, segments)[1][0], wanted, atol=1e-8)


def test_a_planet_in_the_rates():
    rates = rates_of(
        """
        free T [day] in 1 .. 900
        time t [day] from 0 to T
        state x [au]
        control u
        x' = (u * position("mars", date("2030-01-01") + t)[0] - x) / 100 [day]
        """
    )
    _, _, _, (starts, controls, _, *grid) = one_state("u")
    segments = starts * [1e11, 1], controls, np.full(1, 3e7), *grid
    assert_agree(Propagator(rates, ONE_CONTROL, ExplicitStepper(), np.full(1, 10.0)), segments)
