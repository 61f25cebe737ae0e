"""`simulate` against closed forms and SciPy."""

import re

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.stats import norm
from support.solving import ROOT, converged

import quscp_dsl as quscp

LAG = """
param k = 2 ± 0.2 [1/s]
param x0 = 1 ± 0.1 [m]
param tau = 1 / k
time t [s] from 0 to 3
state x [cm]
control u [m/s]
x' = -x / tau + u
initial x = x0
require low: x <= 1.1 [m]
output last [m] = final(x)
output area [m*s] = integral(x)
output early [m] = at(0.37, x)
output twice [m] = 2 * x
"""


@pytest.fixture(scope="module")
def crane():
    text = re.search(r"```ocp\n(.*?)```", (ROOT / "docs" / "tutorial.md").read_text(), re.DOTALL)[1]
    return converged(quscp.solve(quscp.parse(text.replace("length = 5", "length = 5 ± 0.1"))))


@pytest.mark.parametrize(
    ("control", "forced"),
    [
        (0, lambda t: 0 * t),
        ("50 [cm/s]", lambda t: 0.25 * (1 - np.exp(-2 * t))),
        ([0, 3], lambda t: t / 2 - (1 - np.exp(-2 * t)) / 4),
        (np.sin, lambda t: (2 * np.sin(t) - np.cos(t) + np.exp(-2 * t)) / 5),
        (lambda t: 1.0 * (t > 1.234), lambda t: (1 - np.exp(-2 * (t - 1.234).clip(0))) / 2),
    ],
)
def test_each_form_of_a_control(control, forced):
    run = quscp.simulate(quscp.parse(LAG), controls={"u": control})
    assert run.status == "simulated"
    assert run.states["x"] / 100 == pytest.approx(
        np.exp(-2 * run.time) + forced(run.time), abs=1e-6
    )
    between = np.array([0.777, 2.5001])
    assert run.at(between)["twice"] / 2 == pytest.approx(
        np.exp(-2 * between) + forced(between), abs=1e-6
    )


def test_runs_follow_their_own_params():
    runs = quscp.simulate(quscp.parse(LAG), controls={"u": 0}, runs=2500, seed=3)
    k, x0 = runs.params["k"], runs.params["x0"]
    assert (k.mean(), k.std(), x0.std()) == pytest.approx((2, 0.2, 0.1), rel=0.05)
    assert abs(np.corrcoef(k, x0)[0, 1]) < 0.06
    assert runs.params["tau"] == pytest.approx(1 / k)
    decay = x0[:, None] * np.exp(-k[:, None] * runs.time)
    np.testing.assert_allclose(runs.states["x"], 100 * decay, rtol=1e-7)
    np.testing.assert_allclose(runs.outputs["twice"], 2 * decay, rtol=1e-7)
    np.testing.assert_allclose(runs.outputs["area"], (x0 - decay[:, -1]) / k, rtol=1e-8)
    np.testing.assert_allclose(runs.outputs["early"], x0 * np.exp(-0.37 * k), rtol=1e-8)
    broken = runs.broken["low"]
    assert broken[x0 > 1.102].all() and not broken[x0 < 1.1].any()
    assert broken.mean() == pytest.approx(norm.sf(1), abs=0.025)
    assert f"{100 * broken.mean():.3g}% of the runs" in runs.summary()
    fewer = quscp.simulate(quscp.parse(LAG), controls={"u": 0}, runs=3, seed=3, params={"k": 3})
    assert fewer.params["k"] == pytest.approx(k[:3] + 1)


def test_the_optimal_controls_on_another_plant(crane):
    def rates(t, y):
        a = np.interp(t, crane.time, crane.controls["a"])
        return y[1], -(9.81 * np.sin(y[0]) + a * np.cos(y[0])) / 5.2

    wanted = solve_ivp(rates, (0, 7), [0, 0], rtol=1e-10, atol=1e-12, max_step=0.01).y[:, -1]
    run = quscp.simulate(crane, params={"length": 5.2})
    found = [run.states[name][-1] for name in ("swing", "rate")]
    assert found == pytest.approx(np.degrees(wanted), abs=1e-5)
    assert [it["label"] for it in run.data["unmet"]] == [None, "sway"]
    same = quscp.simulate(crane)
    assert same.objective == pytest.approx(crane.objective) and not same.data["unmet"]


def test_feedback_narrows_the_spread_within_the_range(crane, tmp_path):
    plain, held = (quscp.simulate(crane, runs=400, seed=1, feedback=it) for it in (False, True))
    assert plain.states["rate"][:, -1].std() == pytest.approx(0.4718, rel=0.1)
    for name in ("swing", "rate"):
        assert held.states[name][:, -1].std() < plain.states[name][:, -1].std() / 4
    assert np.abs(held.controls["a"]).max() <= 1.5
    # One run with feedback is a trajectory of its own: its controls give it again in open loop.
    one = quscp.simulate(crane, params={"length": held.params["length"][0]}, feedback=True)
    assert one.states["swing"] == pytest.approx(held.states["swing"][0], abs=1e-7)
    assert quscp.simulate(one).states["swing"] == pytest.approx(one.states["swing"], abs=1e-7)
    held.plot().savefig(tmp_path / "bands.png")
    assert held.to_dataframe()["length"].tolist() == held.params["length"].tolist()


def test_feedback_holds_an_unstable_plant_with_a_held_control():
    model = quscp.parse("""
        param push = 0
        time t from 0 to 10
        state x
        control u in -1 .. 1 held
        x' = 2 * x + u + push
        initial x = 0""")
    arguments = {"controls": {"u": 0}, "params": {"push": 0.01}}
    assert quscp.simulate(model, **arguments).states["x"][-1] == pytest.approx(0.005 * np.expm1(20))
    assert np.abs(quscp.simulate(model, feedback=True, **arguments).states["x"]).max() < 0.01


def test_phases_jumps_and_a_span_that_is_drawn():
    model = quscp.parse("""
        param fall = 1 ± 0.05
        param bounce = 0.8 ± 0.05
        time t from 0
        state h, v
        h' = v
        v' = -10
        initial (h, v) = (5, 0)
        phase down for fall
        end
        phase up for 0.5
          jump v = -bounce * v
        end
        output speed = final(v)
        output late = at(1.3, v)""")
    runs = quscp.simulate(model, runs=20)
    fall, bounce = runs.params["fall"], runs.params["bounce"]
    assert runs.outputs["speed"] == pytest.approx(10 * bounce * fall - 5)
    assert runs.outputs["late"] == pytest.approx(10 * bounce * fall - 10 * (1.3 - fall))


def test_a_run_that_blows_up_leaves_the_others():
    model = quscp.parse("""
        param a = 0.9 ± 0.1
        time t from 0 to 1
        state x
        x' = x^2
        initial x = a""")
    with pytest.warns(quscp.QuscpWarning, match="could not be integrated"):
        runs = quscp.simulate(model, runs=60)
    a = runs.params["a"]
    assert runs.failed.tolist() == (a >= 1).tolist() and runs.failed.any()
    assert runs.states["x"][a < 1, -1] == pytest.approx((a / (1 - a))[a < 1], rel=1e-6)
    run = quscp.simulate(model, params={"a": 2.1})
    assert run.status == "failed" and "after t = 0.46" in run.message


def test_stiff_implicit_and_looking_ahead():
    model = quscp.parse("""
        param fast = 1e6 ± 1e5
        time t from 0 to 1
        state x, y, w
        algebraic z in 0 .. inf
        x' = -fast * (x - cos(t))
        y' = integral(t) + final(y) / 2
        w' = z
        0 = z^2 - 4 * (1 + t)^2
        initial x = 1
        initial y = 0
        initial exp(w) = 2""")
    runs = quscp.simulate(model, runs=3)
    wanted = [np.cos(1) + np.sin(1) / runs.params["fast"], [1] * 3, [np.log(2) + 3] * 3]
    np.testing.assert_allclose([runs.states[it][:, -1] for it in "xyw"], wanted, rtol=1e-8)


def test_a_schedule_is_counted_and_a_slope_is_known():
    model = quscp.parse("""
        time t from 0 to 4
        state x
        control w in {0, 1}
        control u
        x' = w
        initial x = 0
        require dwell(w) >= 2.5
        output changes = switches(w)
        output rough = integral(u'^2)""")
    run = quscp.simulate(model, controls={"w": [1, 0, 0, 1, 1], "u": [0, 8]})
    assert run.states["x"][-1] == pytest.approx(2)
    assert run.outputs == pytest.approx({"changes": 2, "rough": 16})
    (short,) = run.data["unmet"]
    assert (short["amount"], short["time"]) == pytest.approx((1.5, 0))


def test_what_is_not_given_is_said():
    model = quscp.parse("free a\ntime t from 0 to 1\nstate x\ncontrol u in 2 .. 3\nx' = a * u")
    assert len(quscp.simulate(model).warnings) == 3
    run = quscp.simulate(model, controls={"u": 4}, params={"a": 2}, initial={"x": 1})
    assert not run.warnings and run.states["x"][-1] == pytest.approx(9)
    assert [it["text"] for it in run.data["unmet"]] == ["the range of u"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"controls": {"v": 1}}, "no control or free variable 'v'"),
        ({"controls": {"x": 1}}, "only its initial value"),
        ({"controls": {"u": np.nan}}, "the value of 'u' must be finite"),
        ({"controls": 3}, "controls takes"),
        ({"initial": {"u": 1}}, "no state 'u'"),
        ({"runs": 0}, "runs takes a whole number"),
        ({"runs": 2.5}, "runs takes a whole number"),
        ({"runs": 10**9}, "GB"),
        ({"params": {"K": 1}}, "did you mean 'k'"),
    ],
)
def test_bad_arguments(arguments, words):
    with pytest.raises(quscp.OptionError, match=words):
        quscp.simulate(quscp.parse(LAG), **arguments)


def test_components_of_different_units_are_listed_apart():
    model = quscp.parse(LAG + "output both = (x, t / tau)")
    for runs in (None, 2):
        lines = quscp.simulate(model, controls={"u": 0}, runs=runs).summary().splitlines()
        first, second = (it for it in lines if "both" in it)
        assert re.search(r"\d m\b", first) and not re.search(r"\d m\b", second)


@pytest.mark.parametrize("page", ["simulation", "sensitivity", "controller"])
def test_the_manuals_python_runs(page):
    text, names = (ROOT / "docs" / f"{page}.md").read_text(), {}
    exec(re.search(r"```python\n(.*?)```", text, re.DOTALL)[1], names)
    results = [it for it in names.values() if isinstance(it, quscp.Result)]
    assert results and {it.status for it in results} <= {"converged", "simulated"}
