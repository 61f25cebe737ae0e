"""Jumps, windows, samples, slopes and held controls, against closed forms and references."""

import math
from pathlib import Path

import numpy as np
import pytest
from support.solving import ROOT, converged, solve_named, solve_text

import quscp_dsl as quscp

DATA = ROOT / "tests" / "language" / "tables" / "data"
SINGLE = "state x\ncontrol u\nx' = u\ninitial x = 0\n"
DOUBLE = "state x, v\ncontrol u\nx' = v\nv' = u\ninitial (x, v) = 0\n"
FREE = "free tf in 0.1 .. 500\ntime t from 0 to tf\n"
RISING_PRICE = FREE + SINGLE + "final x = 10\nminimize integral(if(t < 3.33, 1, {}) * u^2) + tf / 2"
CLOSED_FORMS = {
    "waypoint": (
        f"time t from 0 to 2\n{SINGLE}final x = 0\nrequire at(0.73, x) = 1\nminimize integral(u^2)",
        1 / 0.73 + 1 / 1.27,
    ),
    "waypoint in a free span": (
        f"{FREE}{SINGLE}final x = 0\nrequire at(0.73, x) = 1\nminimize integral(u^2) + 4 * tf",
        1 / 0.73 + 2 + 4 * 1.23,
    ),
    "window": (
        f"time t from 0 to 10\n{SINGLE}final x = 0\nrequire x >= 1 during 4.03 .. 4.05\n"
        "minimize integral(u^2)",
        1 / 4.03 + 1 / 5.95,
    ),
    "window that is free to move": (
        f"free a in 0 .. 9\ntime t from 0 to 10\n{SINGLE}final x = 0\n"
        "require x >= 1 during a .. a + 1\nminimize integral(u^2)\nguess a = 2",
        2 / 4.5,
    ),
    "price step": (
        f"time t from 0 to 10\n{SINGLE}final x = 1\nminimize integral(if(t < 3.33, 1, 4) * u^2)",
        1 / (3.33 + 6.67 / 4),
    ),
    "price step, backwards in time": (
        f"time t from 10 to 0\n{SINGLE}final x = 1\nminimize -integral(if(t < 3.33, 1, 4) * u^2)",
        1 / (3.33 + 6.67 / 4),
    ),
    "price step that the end passes": (
        RISING_PRICE.format(4) + "\nguess tf = 1",
        100 / 50**0.5 + (3.33 + 4 * (50**0.5 - 3.33)) / 2,
    ),
    "price step that the end stops at": (RISING_PRICE.format(40), 100 / 3.33 + 3.33 / 2),
    "staircase": (
        f"time t from 0 to 3\n{SINGLE}final x = 1\nminimize integral((1 + floor(t)) * u^2)",
        1 / (1 + 1 / 2 + 1 / 3),
    ),
    "sign of a wave": (
        f"time t from 0 to 10\n{SINGLE}minimize integral((u - sign(sin(t)))^2 + u^2)",
        5,
    ),
    "held table": (
        "table p(time) = (0, 1; 0.501, 100; 0.502, 2; 1, 2) held\n"
        f"time t from 0 to 1\n{SINGLE}final x = 1\nminimize integral(p(t) * u^2)",
        1 / (0.501 + 0.001 / 100 + 0.498 / 2),
    ),
    "working hours": (
        f"{FREE}{SINGLE}final x = 20\nrequire 0 <= u <= if(8 <= mod(t, 24) < 16, 1, 0)\n"
        "minimize tf\nguess tf = 100",
        60,
    ),
}


@pytest.mark.parametrize("segments", [3, None])
@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_a_closed_form_on_any_grid(name, segments):
    text, optimum = CLOSED_FORMS[name]
    result = converged(solve_text(text, segments=segments))
    assert result.objective == pytest.approx(optimum, rel=1e-6)
    assert not result.warnings


@pytest.mark.parametrize("backend", [{"backend": "qup"}, {"backend": "neal"}], ids=str)
@pytest.mark.parametrize("name", ["waypoint", "price step that the end stops at"])
def test_every_kind_of_back_end(name, backend):
    text, optimum = CLOSED_FORMS[name]
    result = converged(solve_text(text, segments=4, **backend))
    assert result.objective == pytest.approx(optimum, rel=1e-4)


def test_waypoints_at_free_times():
    result = converged(
        solve_text(
            f"free t1, t2 in 0.1 .. 5.9\ntime t from 0 to 6\n{DOUBLE}final (x, v) = (6, 0)\n"
            "require t1 <= t2\nrequire at(t1, x) = 1\nrequire at(t2, x) = -3\n"
            "minimize integral(u^2)\nguess t1 = 2\nguess t2 = 4\noutput times = (t1, t2)",
            segments=12,
        )
    )
    assert result.objective == pytest.approx(72, rel=1e-7)
    assert result.outputs["times"] == pytest.approx([1, 3], abs=1e-4)


def test_a_switch_at_a_free_time():
    text = "free ts in 0 .. 10\nstate x, v\nx' = v\nv' = if(t < ts, 1, -2)\ninitial (x, v) = 0\n"
    result = converged(solve_text(f"{FREE}{text}final (x, v) = (3, 0)\nminimize tf", segments=6))
    assert result.objective == pytest.approx(3, rel=1e-7)


def test_least_time_under_a_limit_on_the_slope():
    text = f"{FREE}{DOUBLE}initial u = 0\nfinal (x, v, u) = (1, 0, 0)\nrequire -1 <= u' <= 1\n"
    result = converged(solve_text(text + "minimize tf\noutput jerk = u'", segments=20))
    assert result.objective == pytest.approx(32 ** (1 / 3), rel=1e-6)
    assert result.outputs["jerk"][[0, 10, 20]] == pytest.approx([1, -1, 1], abs=1e-4)


def test_least_squared_slope():
    text = f"time t from 0 to 1\n{DOUBLE}initial u = 0\nfinal (x, v, u) = (1, 0, 0)\n"
    result = converged(solve_text(text + "minimize integral(u'^2)"))
    assert result.objective == pytest.approx(720, rel=1e-3)


def test_a_control_with_a_slope_does_not_jump():
    text = f"time t from 0 to 2\n{SINGLE}require -1 <= u' <= 1\nrequire u <= if(t < 1, 0, 5)\n"
    result = converged(solve_text(text + "maximize final(x)", segments=4))
    assert result.objective == pytest.approx(0.5, rel=1e-6)


def test_a_held_control():
    text = f"time t from 0 to 1\n{DOUBLE.replace('control u', 'control u held')}"
    text += "final (x, v) = (1, 0)\nminimize integral(u^2)\n"
    result = converged(solve_text(text, segments=10))
    assert result.objective == pytest.approx(12 / (1 - 1 / 10**2), rel=1e-8)
    assert result.at(0.19)["u"] == pytest.approx(result.controls["u"][1])
    assert result.controls["u"][-1] == result.controls["u"][-2]
    resting = converged(solve_text(text + "final u = 0", segments=10))
    assert resting.objective == pytest.approx(12 / 0.9**3 / (1 - 1 / 9**2), rel=1e-8)


HELD_CART = DOUBLE.replace("control u", "control u held") + "final (x, v) = (1, 0)\n"


def least_held_effort(nodes, when, where):
    """Of the cart through one waypoint, with a control that changes at `nodes` alone."""
    lengths = np.diff(nodes)
    moves = -np.diff(np.maximum(np.array([[when], [1.0]]) - nodes, 0) ** 2 / 2)
    scaled = np.linalg.pinv(np.vstack([moves, lengths]) / np.sqrt(lengths)) @ [where, 1, 0]
    return scaled @ scaled


@pytest.mark.parametrize("when", [0.3, 0.4, 0.41])
def test_a_waypoint_gives_a_held_control_no_further_segment(when):
    text = f"time t from 0 to 1\n{HELD_CART}require at({when}, x) = 0.6\nminimize integral(u^2)"
    result, nodes = converged(solve_text(text, segments=5)), np.linspace(0, 1, 6)
    assert result.time == pytest.approx(nodes)
    assert result.objective == pytest.approx(least_held_effort(nodes, when, 0.6), rel=1e-7)


def test_a_waypoint_on_the_boundary_of_two_phases():
    text = f"time t from 0 to 1\n{HELD_CART}require at(0.5, x) = 1\nminimize integral(u^2)\n"
    result = converged(solve_text(text + "phase a for 0.5\nend\nphase b\nend", segments=5))
    assert result.objective == pytest.approx(least_held_effort(np.linspace(0, 1, 11), 0.5, 1))


@pytest.mark.parametrize("guess", [0.1, 0.3, 0.5])
def test_a_waypoint_that_moves_takes_a_held_controls_nearest_node(guess):
    text = f"free when in 0.05 .. 0.55\nguess when = {guess}\ntime t from 0 to 1\n{HELD_CART}"
    text += "require at(when, x) = 0.8\nminimize integral(u^2)"
    result = converged(solve_text(text, segments=5))
    nodes = np.unique(result.time.round(9))
    assert len(nodes) == 6
    best = least_held_effort(nodes, result.free["when"], 0.8)
    assert result.objective == pytest.approx(best, rel=1e-6)


def test_a_limit_on_a_held_control_holds_to_the_end_of_each_segment():
    text = "time t from 0 to 1\nstate x\ncontrol u held\nx' = u\ninitial x = 0\n"
    result = converged(solve_text(text + "require u <= 2 - x\nmaximize final(x)"))
    assert result.verification["path_violation"] <= 1e-3
    assert result.objective == pytest.approx(2 * (1 - math.exp(-1)), rel=2e-3)


def test_the_tariff():
    model = quscp.parse(
        'table p(time [h]) = "tariff.csv" linear\ntime t [h] from 0 to 24\nstate E [h]\n'
        "control u in 0 .. 4\nE' = u\ninitial E = 0\nfinal E = 30\n"
        "minimize integral(p(t) * u + u^2) / 1 [h]",
        str(DATA / "tariff.ocp"),
    )
    assert converged(quscp.solve(model, tolerance=1e-5)).objective == pytest.approx(505.28455, 1e-5)


@pytest.mark.parametrize("segments", [3, None])
def test_fits_to_measurements(segments):
    model = quscp.parse(
        'data runs = "gasoil.csv"\nfree k[3] in 0 .. inf\ntime t from 0 to 0.95\nstate a, b\n'
        "a' = -(k[0] + k[2]) * a^2\nb' = k[0] * a^2 - k[1] * b\ninitial (a, b) = (1, 0)\n"
        "minimize sum((at(row.time, a) - row.gas_oil)^2 + (at(row.time, b) - row.gasoline)^2 "
        "for row in runs)\nguess k = 1",
        str(DATA / "gas_oil.ocp"),
    )
    gas_oil, pinene = (
        quscp.solve(model, segments=segments),
        solve_named("pinene", segments=segments),
    )
    assert converged(gas_oil).objective == pytest.approx(5.2365958e-3, rel=1e-6)
    assert converged(pinene).objective == pytest.approx(19.872167, rel=1e-6)
    assert len(pinene.time) - 1 == (segments or 50)


def test_a_fit_to_thousands_of_rows(tmp_path):
    generator = np.random.default_rng(0)
    times = np.append(generator.uniform(0, 2, 3000), [0, 2, 2])
    values = 3 * np.exp(-times) + generator.normal(0, 0.1, len(times))
    np.savetxt(
        tmp_path / "d.csv", np.c_[times, values], delimiter=",", header="time,y", comments=""
    )
    Path(tmp_path / "m.ocp").write_text(
        'data d = "d.csv"\ntime t from 0 to 2\nstate x\nx\' = -x\n'
        "minimize sum((at(row.time, x) - row.y)^2 for row in d)"
    )
    result = converged(quscp.solve(quscp.load(tmp_path / "m.ocp")))
    start, residual = np.linalg.lstsq(np.exp(-times)[:, None], values)[:2]
    assert result.states["x"][0] == pytest.approx(start[0], rel=1e-6)
    assert result.objective == pytest.approx(residual[0], rel=1e-8)


def test_an_output_at_a_time_constrains_nothing():
    text = f"{FREE}{SINGLE}final x = 1\nminimize integral(u^2) + tf / 4\n"
    result = converged(solve_text(text + "output inside = at(0.5, x)\noutput beyond = at(9, x)"))
    assert result.time[-1] == pytest.approx(2, rel=1e-5)
    assert result.outputs["inside"] == pytest.approx(0.25, rel=1e-5)
    assert result.data["outputs"]["beyond"]["value"] is None


@pytest.mark.parametrize("iterations", [2, 5])
def test_a_run_with_moving_break_points_resumes(iterations):
    text, optimum = CLOSED_FORMS["price step that the end passes"]
    part = solve_text(text, max_iterations=iterations)
    assert converged(solve_text(text, resume=part)).objective == pytest.approx(optimum, rel=1e-6)


def test_a_waypoint_beyond_the_longest_span_is_not_met():
    text = f"param T = 1\nfree tf in 1 .. 2\ntime t from 0 to tf\n{SINGLE}require at(T, x) = 1\n"
    result = solve_text(text + "minimize integral(u^2) + tf", params={"T": 3}, segments=4)
    assert result.status != "converged"
    assert "outside the span" in result.message


def test_a_jump_in_a_limit_long_after_time_zero():
    text = f"free d in 1e3 .. 1e5\ntime t from 9e8 to 9e8 + d\n{SINGLE}final x = 5000\n"
    result = solve_text(text + "require 0 <= u <= if(t < 9e8 + 2000, 1, 3)\nminimize d")
    assert converged(result).objective == pytest.approx(3000, rel=1e-6)
    assert not result.warnings


def test_what_cannot_be_solved_is_refused():
    waypoint = f"param T = 1\ntime t from 0 to 2\n{SINGLE}require at(T, x) = 1"
    with pytest.raises(quscp.ModelError, match="time 3 is outside the span"):
        solve_text(waypoint, params={"T": 3})
    with pytest.raises(quscp.ModelError, match="must depend on time linearly"):
        solve_text(f"free w\ntime t from 0 to 2\n{SINGLE}require u <= sign(sin(w * t))")
    with pytest.raises(quscp.ModelError, match="more than 100,000 jumps"):
        solve_text(f"time t from 0 to 2\n{SINGLE}require u <= floor(1e9 * t)")
