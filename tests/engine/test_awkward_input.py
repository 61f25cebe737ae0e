"""Kinds of model that break other tools, each against a closed form."""

import math

import numpy as np
import pytest
from support.solving import converged, solve_text

LINE = "time t from 0 to 1\nstate x\ncontrol u\nx' = u\ninitial x = 0\n"
PLANE = "time t from 0 to 1\nstate r[2]\ncontrol u[2]\nr' = u\ninitial r = 0\n"
MOVE = "state x, v\ncontrol u\nx' = v\nv' = u\ninitial (x, v) = 0\nfinal (x, v) = (1, 0)\n"
REST = "time t from 0 to 1\n" + MOVE

CASES = {
    "norm in a cost, from zero": (
        PLANE + "final r = (3, 4)\nguess u = 0\nminimize integral(norm(u))",
        5,
    ),
    "norm in a cost, at zero": (PLANE + "minimize integral(norm(u)) + 0.5 * final(r[0]) + 1", 1),
    "squared norm, from zero": (
        PLANE + "final r = (3, 4)\nguess u = 0\nminimize integral(norm(u)^2)",
        25,
    ),
    "squared norm, at zero": (PLANE + "minimize 1 + integral(norm(u)^2)", 1),
    "cubed norm": (PLANE + "final r = (3, 4)\nguess u = 0\nminimize integral(norm(u)^3)", 125),
    "root of squares": (PLANE + "final r = (3, 4)\nminimize integral(sqrt(u[0]^2 + u[1]^2))", 5),
    "norm as a limit": (
        PLANE + "require norm(u) <= 2\nguess u = 0\nmaximize final(r[0] + r[1])",
        8**0.5,
    ),
    "squared norm as a limit": (
        PLANE + "require norm(u)^2 <= 4\nguess u = 0\nmaximize final(r[0] + r[1])",
        8**0.5,
    ),
    "norm as an equality": (
        PLANE + "require norm(u) = 1\nguess u = 0\nmaximize final(r[0] - r[1])",
        2**0.5,
    ),
    "abs as a floor": (LINE + "require abs(u) >= 1\nguess u = 0\nminimize integral(u^2)", 1),
    "norm of the end, at zero": (
        PLANE + "require norm(u) <= 9\nminimize 1 + norm(final(r) - (3, 4))",
        1,
    ),
    "norm of the end": (PLANE + "require norm(u) <= 1\nminimize norm(final(r) - (3, 4))", 4),
    "sum of abs as a limit": (
        PLANE + "require abs(u[0]) + abs(u[1]) <= 1\nmaximize final(r[0] + 2 * r[1])",
        2,
    ),
    "max of abs as a limit": (
        PLANE + "require max(abs(u[0]), abs(u[1])) <= 1\nmaximize final(r[0] + 2 * r[1])",
        3,
    ),
    "abs in a cost, at zero": (LINE + "minimize 1 + integral(abs(u)) - 0.5 * final(x)", 1),
    "abs in a cost, partly at zero": (
        LINE + "minimize integral(abs(u) + u^2 / 2 - 2 * t * u)",
        -1 / 12,
    ),
    "abs of a state": (LINE + "require -1 <= u <= 1\nminimize integral(abs(x - 0.5))", 0.125),
    "abs of the end": (LINE + "minimize abs(final(x) - 1) + integral(u^2) / 4", 0.25),
    "abs made large": (LINE + "require -1 <= u <= 2\nguess u = 0.5\nmaximize integral(abs(u))", 2),
    "max of ends": (LINE + "minimize max(final(x), 2 - final(x)) + integral(u^2) / 4", 1.25),
    "max in an integral": (LINE + "minimize integral(max(1 - u, 0) + u^2 / 4)", 0.25),
    "max at its kink while coasting": (
        "time t from 0 to 1\nstate x\ncontrol u\nx' = u\ninitial x = 0\n"
        "minimize integral(max(u, 0) + u^2 / 2 - 2 * t * u)",
        -1 / 12,
    ),
    "max of three": (LINE + "minimize integral(max(u, -u, 2 * u - 1) - 1.5 * u)", -0.5),
    "min made large": (LINE + "maximize integral(min(u, 1) - u^2 / 4)", 0.75),
    "max squared": (LINE + "minimize integral(max(1 - u, 0)^2 + u^2)", 0.5),
    "sqrt from zero": (
        LINE + "require u >= 0\nfinal x = 4\nguess u = 0\nmaximize integral(sqrt(u))",
        2,
    ),
    "sqrt at zero": (
        "time t from 0 to 1\nstate x\ncontrol u in 0 .. 1\nx' = sqrt(u)\ninitial x = 1\n"
        "minimize final(x)",
        1,
    ),
    "sqrt of a state from zero": (
        "time t from 0 to 1\nstate x in 0 .. inf\ncontrol u in 0 .. 1\nx' = u\ninitial x = 0\n"
        "maximize integral(sqrt(x))",
        2 / 3,
    ),
    "drag from rest": (
        "time t from 0 to 1\nstate v\ncontrol u in -1 .. 1\nv' = u - v * abs(v)\ninitial v = 0\n"
        "maximize final(v)",
        math.tanh(1),
    ),
    "vector drag from rest": (
        "time t from 0 to 1\nstate v[2]\ncontrol u[2]\nv' = u - v * norm(v)\ninitial v = 0\n"
        "require norm(u) <= 1\nmaximize final(v[0])",
        math.tanh(1),
    ),
    "tiny state": (REST.replace("(1, 0)", "(1e-4, 0)") + "minimize integral(u^2)", 12e-8),
    "huge state": (REST.replace("(1, 0)", "(1e11, 0)") + "minimize integral(u^2)", 12e22),
    "tiny move far from zero": (
        REST.replace("= 0\n", "= (1, 0)\n").replace("final (x, v) = (1,", "final (x, v) = (1.0001,")
        + "minimize integral(u^2)",
        12e-8,
    ),
    "tiny and huge together": (
        "time t from 0 to 1\nstate a, b\ncontrol u\na' = 1e-4 * u\nb' = 1e11 * u^2\n"
        "initial (a, b) = 0\nfinal a = 1e-4\nminimize final(b)",
        1e11,
    ),
    "huge size known to nothing": (LINE + "minimize integral(u^2) - 2e8 * final(x)", -1e16),
    "tiny size known to nothing": (LINE + "minimize integral(u^2) - 2e-6 * final(x)", -1e-12),
    "range far too wide": (
        REST.replace("control u", "control u in -1e12 .. 1e12") + "minimize integral(u^2)",
        12,
    ),
    "small move at a great distance": (
        REST.replace("= 0\n", "= (1e8, 0)\n").replace("= (1, 0)", "= (1e8 + 1, 0)")
        + "minimize integral(u^2)",
        12,
    ),
    "heavy weight on a term that vanishes": (
        REST.replace("final (x, v) = (1, 0)\n", "")
        + "minimize integral(u^2) + 1e9 * final((x - 1)^2 + v^2)",
        12,
    ),
    "optimum of exactly zero": (LINE + "minimize integral((x - t)^2 + (u - 1)^2)", 0),
    "tank drained dry": (
        "free tf in 0 .. 9\ntime t from 0 to tf\nstate h in 0 .. 1\ncontrol a in 0 .. 1\n"
        "h' = -a * sqrt(h)\ninitial h = 1\nfinal h = 0\nminimize tf",
        2,
    ),
    "losses both ways": (
        "time t from 0 to 1\nstate x\ncontrol u in -1 .. 1\nx' = max(u, 0) / 2 + 2 * min(u, 0)\n"
        "initial x = 0\nfinal x = 0.25\nminimize integral(u + u^2)",
        0.75,
    ),
    "pinned control": (
        REST.replace("v' = u", "v' = u + w") + "control w in 2 .. 2\nminimize integral(u^2)",
        16,
    ),
    "control pinned by a relation": (
        REST.replace("v' = u", "v' = u + w") + "control w\nrequire w = 2\nminimize integral(u^2)",
        16,
    ),
    "unused control": (REST + "control idle\nminimize integral(u^2)", 12),
    "unused free": (REST + "free idle\nminimize integral(u^2)", 12),
    "free time from zero": (
        "free tf in 0 .. inf\ntime t from 0 to tf\n" + MOVE + "minimize tf + integral(u^2) / 36",
        4 / 3,
    ),
    "free time guessed zero": (
        "free tf in 0 .. 9\nguess tf = 0\ntime t from 0 to tf\n"
        + MOVE
        + "minimize tf + integral(u^2) / 36",
        4 / 3,
    ),
    "free time with no range": (
        "free tf\ntime t from 0 to tf\n" + MOVE + "minimize tf + integral(u^2) / 36",
        4 / 3,
    ),
    "free start": (
        "free t0 in -5 .. 1\ntime t from t0 to 1\n" + MOVE + "minimize -t0 + integral(u^2) / 36",
        1 / 3,
    ),
    "late clock": (
        "time t from 1000 to 1001\nstate x\ncontrol u\nx' = (t - 1000) * u\ninitial x = 0\n"
        "final x = 1\nminimize integral(u^2)",
        3,
    ),
    "late clock with free end": (
        "free tf in 1000 .. inf\ntime t from 1000 to tf\n"
        + MOVE
        + "minimize tf - 1000 + integral(u^2) / 36",
        4 / 3,
    ),
    "clock that runs down": (
        "time t from 1 to 0\nstate x\ncontrol u\nx' = u\ninitial x = 0\nfinal x = 1\n"
        "maximize integral(u^2)",
        -1,
    ),
    "repeated constraints": (
        REST + "final x = 1\ninitial v = 0\nrequire v <= 1.25\nrequire v <= 1.25\n"
        "minimize integral(u^2)",
        125 / 9,
    ),
    "redundant constraints": (
        REST + "final 2 * x + v = 2\nrequire integral(u) = 0\nfinal x >= 1\nminimize integral(u^2)",
        12,
    ),
    "end value along the path": (
        LINE + "final x = 1\nrequire u <= final(x)\nminimize integral((u - t)^2)",
        1 / 3,
    ),
    "integral inside an integral": (
        LINE + "minimize integral((u - t)^2) + integral((u - integral(u))^2)",
        1 / 24,
    ),
    "no control": ("time t from 0 to 1\nstate x\nx' = x\ninitial x = 1\nmaximize final(x)", math.e),
    "limit set to infinity": (
        "param top = inf\n" + REST + "require v <= top\nminimize integral(u^2)",
        12,
    ),
    "shifted tangent": (
        LINE.replace("x' = u", "x' = u + tan(t + pi / 2 + 1)")
        + "minimize integral(u^2) + 0 * final(x) + 1",
        1,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_optimum_is_right(name):
    text, optimum = CASES[name]
    result = converged(solve_text(text, segments=40, max_iterations=200))
    assert result.objective == pytest.approx(
        optimum, rel=2e-3 if name == "abs of a state" else 2e-4, abs=0 if optimum else 1e-12
    )


def test_maximising_is_minimising_the_negative():
    body = REST.replace("final (x, v) = (1, 0)", "final v = 0") + "require abs(u) <= 1\n"
    most = converged(solve_text(body + "maximize final(x) - integral(u^2)"))
    least = converged(solve_text(body + "minimize -(final(x) - integral(u^2))"))
    assert most.objective == pytest.approx(1 / 48, rel=1e-8)
    assert least.objective == pytest.approx(-most.objective, rel=1e-10)
    np.testing.assert_allclose(most.controls["u"], least.controls["u"], atol=1e-8)


def test_mixed_units_change_nothing():
    template = """
        param g = {g}
        free tf [{time}] in 0 .. inf
        time t [{time}] from 0 to tf
        state h [{length}]
        state v [{speed}]
        control a [{push}] in 0 .. 2 * g
        h' = v
        v' = a - g
        initial (h, v) = (100 [m], 0)
        final (h, v) = 0
        minimize tf
        output top [m/s] = abs(v)
    """
    metric = {"g": "9.7536 [m/s^2]", "time": "s", "length": "m", "speed": "m/s", "push": "m/s^2"}
    mixed = {"g": "32 [ft/s^2]", "time": "min", "length": "cm", "speed": "km/h", "push": "ft/s^2"}
    first, second = (converged(solve_text(template.format(**units))) for units in (metric, mixed))
    assert first.objective == pytest.approx(2 * math.sqrt(100 / 9.7536), rel=5e-4)
    assert second.objective == pytest.approx(first.objective, rel=1e-8)
    assert second.free["tf"] == pytest.approx(first.free["tf"] / 60, rel=1e-8)
    np.testing.assert_allclose(second.states["h"], 100 * first.states["h"], atol=1e-3)
    np.testing.assert_allclose(second.states["v"], 3.6 * first.states["v"], atol=1e-5)
    np.testing.assert_allclose(second.controls["a"], first.controls["a"] / 0.3048, atol=1e-4)
    np.testing.assert_allclose(second.outputs["top"], first.outputs["top"], atol=1e-5)


def test_a_param_may_change_the_sign_that_made_a_cone():
    text = "param k = 1\n" + LINE + "require k * abs(u) <= k\nminimize integral((u - 0.25)^2) + 1"
    assert converged(solve_text(text)).objective == pytest.approx(1)
    assert converged(solve_text(text, params={"k": -1})).objective == pytest.approx(1.5625)
