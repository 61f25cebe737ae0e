"""`Controller` against the Riccati recursion, `solve` and a closed loop of CasADi."""

import numpy as np
import pytest
from scipy.linalg import expm
from support.solving import ROOT, converged

import quscp_dsl as quscp

CART = """
param m = 2 [kg]
param target = 0 [m]
param most = 100 [N]
param x0 = 1 [m]
time t [s] from 0 to 2
state x [cm]
state v [m/s]
control F [N] in -most .. most held
x' = v
v' = F / m
initial (x, v) = (x0, 0)
let cost = ((x - target) / 1 [m])^2 + 0.1 * (F / 1 [N])^2
minimize integral(cost)
option segments = 10
"""


def first_gain(mass, period=0.2, segments=10):
    """Of the sampled problem, whose cost on a segment is Van Loan's integral."""
    rates = np.array([[0, 1, 0], [0, 0, 1 / mass], [0, 0, 0]])
    whole = expm(np.block([[-rates.T, np.diag([1, 0, 0.1])], [0 * rates, rates]]) * period)
    step, value = whole[3:, 3:], np.zeros((2, 2))
    for _ in range(segments):
        form = step.T @ whole[:3, 3:] + step[:2].T @ value @ step[:2]
        gain = form[2, :2] / form[2, 2]
        value = form[:2, :2] - np.outer(form[:2, 2], gain)
    return gain


def test_a_linear_plant_gets_the_riccati_gain_at_any_params():
    mpc = quscp.Controller(quscp.parse(CART))
    assert (mpc.source, mpc.plan, mpc.period, mpc.time) == (None, None, 0.2, 0)
    random, mass, target = np.random.default_rng(0), 2.0, 0.0
    for step in range(8):
        x, v, params = *random.normal(size=2) * 10.0 ** (step - 5), None
        if step % 3 == 2:
            mass, target = random.uniform(1, 3), random.normal()
            params = {"m": mass, "target": f"{100 * target} [cm]"}
        wanted = np.clip(-first_gain(mass) @ [x - target, v], -100, 100)
        found = mpc.step({"x": 100 * x, "v": v}, params)["F"]
        assert found == pytest.approx(wanted, rel=1e-4) or abs(wanted) > 30
        assert mpc.source == ("fast path" if step else "engine")
    assert mpc.time == pytest.approx(1.6) and mpc.plan.time[[0, -1]] == pytest.approx([1.4, 3.4])
    assert mpc.step({"x": 100, "v": 0}, {"most": 0.5, "target": 0})["F"] == pytest.approx(-0.5)


@pytest.mark.parametrize(
    ("states", "words"),
    [
        ({"x": np.nan, "v": 0.0}, "measurement of 'x' must be finite"),
        ({"x": 1.0, "v": np.inf}, "measurement of 'v' must be finite"),
        ({"x": 1.0}, "lacks 'v'"),
        ({"x": 1.0, "v": 0.0, "F": 0.0}, "no state 'F'"),
        ({"x": [1.0, 2.0], "v": 0.0}, "one number"),
        ([1.0, 0.0], "states by name"),
    ],
)
def test_a_bad_measurement_leaves_it_as_it_was(states, words):
    mpc = quscp.Controller(quscp.parse(CART))
    good = mpc.step({"x": 100, "v": 0})
    with pytest.raises(quscp.OptionError, match=words):
        mpc.step(states, {"m": 5})
    with pytest.raises(quscp.ModelError, match="empty"):
        mpc.step({"x": 100, "v": 0}, {"most": -1})
    assert mpc.time == 0.2 and mpc.step({"x": 100, "v": 0}) == pytest.approx(good, rel=1e-5)


def test_the_reactor_has_ipopts_closed_loop_cost(tmp_path):
    """The reference is CasADi with Ipopt, over 50 steps with no disturbance."""
    text = (ROOT / "benchmarks" / "mpc" / "cstr.ocp").read_text()
    mpc = quscp.Controller(quscp.parse(text + "output spent = integral(running) / h"))
    quscp.simulate(mpc, steps=50).save(tmp_path / "run.json")
    run = quscp.load_result(tmp_path / "run.json")
    assert run.outputs["spent"] == pytest.approx(0.0249099, rel=5e-4) and not run.warnings
    assert run.time[-1] == pytest.approx(0.25) and mpc.time == 0
    assert run.at(0.2401)["b"] == pytest.approx(run.states["b"][48], abs=1e-4)


PREVIEW = """
table wanted(t [min]) [m] = (0, 0; 7, 0; 9, 2; 30, 2) linear
time t [min] from START to END
state x [m]
control u [m/min] held
x' = u + sin(t / 1 [min]) * 1 [m/min]
initial x = 0.3
require x <= 0.1 during 6 .. 7
let miss = (x - wanted(t))^2
minimize integral(miss + (0.3 [min] * u)^2) + 1 [min] * (final(miss) EXTRA)
option segments = 8
"""


@pytest.mark.parametrize(
    ("extra", "source"), [("", "fast path"), ("+ at(MIDDLE, x - wanted(t))^2", "engine")]
)
def test_the_clock_advances(extra, source):
    def model(start):
        text = PREVIEW.replace("EXTRA", extra).replace("MIDDLE", str(start + 2))
        return quscp.parse(text.replace("START", str(start)).replace("END", str(start + 4)))

    mpc = quscp.Controller(model(3))
    for _ in range(6):
        found = mpc.step({"x": 0.3})["u"]
    assert mpc.source == source
    assert found == pytest.approx(converged(quscp.solve(model(5.5))).controls["u"][0], abs=2e-3)


@pytest.mark.parametrize("backend", ["auto", "clarabel"])
def test_a_move_is_measured_from_the_last_control(backend):
    model = quscp.parse("""
        time t from 0 to 1
        state x
        control u in -5 .. 5
        x' = u
        initial u = 0
        require -2 <= u' <= 2
        minimize integral((x - 10)^2)
        option segments = 5""")
    mpc = quscp.Controller(model, backend=backend)
    assert [mpc.step({"x": 0})["u"] for _ in range(3)] == pytest.approx([0.4, 0.8, 1.2], abs=1e-6)
    assert mpc.source == ("fast path" if backend == "auto" else "engine")


def test_a_nonlinear_limit_stays_on_the_fast_path():
    model = quscp.parse("""
        time t from 0 to 2
        state r[2]
        control a[2]
        r'' = a
        initial (r, r') = (-2, 0.1, 0, 0)
        require clear: norm(r) >= 1
        require norm(a) <= 2
        minimize integral(norm(r - (2, 0))^2 + 0.5 * dot(r', r') + 0.01 * dot(a, a))
        option segments = 20""")
    mpc, state, nearest = quscp.Controller(model), np.array([-2, 0.1, 0, 0]), np.inf
    for step in range(70):
        a = mpc.step({"r": state[:2], "r'": state[2:]})["a"]
        assert (mpc.source == "fast path" or not step) and np.hypot(*a) <= 2.002
        state += np.append(0.1 * state[2:] + 0.005 * a, 0.1 * a)
        nearest = min(nearest, np.hypot(*state[:2]))
    assert nearest == pytest.approx(1, abs=1e-3) and state[:2] == pytest.approx([2, 0], abs=0.05)


@pytest.mark.parametrize("backend", ["auto", "clarabel"])
@pytest.mark.parametrize("steps_before", [0, 1])
def test_a_range_gives_way_and_says_so(backend, steps_before):
    model = quscp.parse("""
        time t from 0 to 1
        state x in 0 .. 1
        control u in -1 .. 1
        x' = u
        maximize integral(x)
        option segments = 10""")
    mpc = quscp.Controller(model, backend=backend)
    for _ in range(steps_before):
        mpc.step({"x": 0.5})
    with pytest.warns(quscp.QuscpWarning, match="the range of x"):
        assert mpc.step({"x": 1.35})["u"] == pytest.approx(-1, abs=1e-5)
    assert mpc.gave_way == ["the range of x"]
    assert mpc.step({"x": 0.95})["u"] == pytest.approx(0.5, abs=1e-4) and not mpc.warnings


def test_without_a_new_plan_the_older_one_goes_on():
    model = quscp.parse("""
        time t from 0 to 1
        state x
        control u in -2 .. 2
        x' = u - log(x)
        minimize integral((x - 3)^2 + u^2)
        guess x = 1
        option segments = 4""")
    mpc = quscp.Controller(model)
    with pytest.warns(quscp.QuscpWarning, match="No plan has been found"):
        assert mpc.step({"x": -1})["u"] == 0
    mpc.step({"x": 2})
    planned = mpc.plan.controls["u"]
    with pytest.warns(quscp.QuscpWarning, match="older plan"):
        assert mpc.step({"x": -1})["u"] == planned[1]
    assert mpc.source == "older plan"
    assert mpc.step({"x": 2})["u"] == pytest.approx(planned[0], abs=1e-3)


ARRIVAL = """
param gain = 1 ± 0.05
time t [h] from 1 to END
state x [km]
control u [km/h] in -4 .. 4
x' = gain * u
initial x = 0
final x = t * 1 [km/h]
option segments = 5
"""


@pytest.mark.parametrize("backend", ["auto", "clarabel"])
def test_a_shrinking_span_arrives(backend):
    model = quscp.parse(ARRIVAL.replace("END", "3") + "minimize integral(u^2)")
    mpc = quscp.Controller(model, shrinking=True, backend=backend)
    runs = quscp.simulate(mpc, runs=2)
    left = 3 * np.prod(1 - runs.params["gain"][:, None] / np.arange(1, 6), axis=1)
    assert runs.states["x"][:, -1] == pytest.approx(3 - left, abs=1e-6)
    assert runs.time == pytest.approx(np.linspace(1, 3, 6))
    for _ in range(5):
        assert 0 < mpc.step({"x": 0})["u"] <= 4
    assert mpc.gave_way == ["final x = t * 1 [km/h]"]
    with pytest.raises(quscp.OptionError, match="has ended"):
        mpc.step({"x": 0})
    mpc.reset()
    assert mpc.step({"x": 0})["u"] == pytest.approx(1.5)
    run = quscp.simulate(mpc, params={"gain": 0.9})
    again = quscp.simulate(model, controls=run, params={"gain": 0.9})
    assert again.states["x"][-1] == pytest.approx(run.states["x"][-1])


def test_a_shrinking_span_remembers_its_budget_and_its_start():
    model = quscp.parse("""
        time t from 0 to 1
        state x, y
        control u, w
        x' = u
        y' = w
        initial (x, y) = (0, 1)
        require integral(u^2) <= 4
        final y = initial(y) + 3
        maximize final(x) - integral(w^2)
        option segments = 4""")
    run = quscp.simulate(quscp.Controller(model, shrinking=True))
    assert run.controls["u"] == pytest.approx(2, rel=1e-5)
    assert run.controls["w"] == pytest.approx(3, rel=1e-5)


def test_a_free_end_and_a_discrete_control_go_to_the_engine():
    model = quscp.parse(ARRIVAL.replace("END", "T") + "free T [h] in 1.01 .. 9\nminimize T")
    run = quscp.simulate(quscp.Controller(model, shrinking=True))
    assert (run.time[-1], run.states["x"][-1]) == pytest.approx((4 / 3, 4 / 3))
    model = quscp.parse("""
        time t from 0 to 1
        state x
        control w in {-1, 1}
        x' = w
        initial x = 0.5
        minimize integral(x^2)
        option segments = 4""")
    mpc = quscp.Controller(model)
    assert quscp.simulate(mpc, steps=2).states["x"] == pytest.approx([0.5, 0.25, 0])
    assert "discrete" in mpc.why_not_fast


def test_a_stiff_plant_with_an_equation():
    text = """
        time t from 0 to 1
        state x, y
        algebraic z
        control u in -3 .. 3 held
        x' = z
        y' = 1e5 * (u - y)
        0 = z + z^3 - y
        initial (x, y) = (1, 0.2)
        minimize integral(x^2 + 0.1 * u^2)
        option segments = 6"""
    mpc = quscp.Controller(quscp.parse(text))
    mpc.step({"x": 1.2, "y": 0})
    wanted = converged(quscp.solve(quscp.parse(text))).controls["u"][0]
    assert mpc.step({"x": 1, "y": 0.2})["u"] == pytest.approx(wanted, abs=2e-3)
    assert mpc.source == "fast path"


def test_models_that_cannot_be_a_controllers():
    for name, words in (("pinene", "with a control"), ("delta_iii", "without phases")):
        with pytest.raises(quscp.OptionError, match=words):
            quscp.Controller(quscp.load(name))
    with pytest.raises(quscp.OptionError, match="give steps"):
        quscp.simulate(quscp.Controller(quscp.parse(CART)))
