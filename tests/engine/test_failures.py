"""A run that does not converge says why, in the user's terms."""

import json

import pytest
from support.solving import converged, model_path, solve_named, solve_text

import quscp_dsl as quscp
from quscp_dsl.engine.stages.tolerances import Tolerances

LINE = "time t [s] from 0 to 2\nstate x\ncontrol u\n"


def line_of(name, words):
    lines = model_path(name).read_text().splitlines()
    return next(number for number, line in enumerate(lines, 1) if line.startswith(words))


def test_too_short_a_flight_names_what_is_missed():
    result = solve_named("earth_mars", params={"tof": 150})
    worst = result.data["unmet"][0]
    assert result.status == "infeasible"
    assert (worst["line"], worst["unit"]) == (line_of("earth_mars", "final r"), "km")
    assert worst["amount"] == pytest.approx(abs(result.states["r"][-1] - [-2.244e8, 0]).max())
    assert f"line {worst['line']}" in result.message
    assert "locally" in result.message
    assert "thrust_limit" in result.message


def test_the_amount_is_the_least_possible_miss():
    result = solve_text("""
        time t [s] from 0 to 2
        state x [cm]
        control u [m/s] in -1 .. 1
        x' = u
        initial x = 0
        final there: x = 3 [m]
    """)
    (unmet,) = result.data["unmet"]
    assert result.status == "infeasible"
    assert (unmet["label"], unmet["unit"]) == ("there", "cm")
    assert unmet["amount"] == pytest.approx(100, rel=1e-6)


def test_the_edge_of_feasibility_is_found():
    """With no limit on the propellant, the quickest transfer takes about 185.4 days."""
    text = model_path("earth_mars").read_text().replace("-1.6 .. 0", "-9 .. 0")
    assert solve_text(text, segments=30, params={"tof": 183}).status == "infeasible"
    converged(solve_text(text, segments=30, params={"tof": 188}))


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("x' = (u + sqrt(1.3 - t / 1 [s])) / 1 [s]", ["sqrt(", "line 4", "NaN", "t = 1.3"]),
        ("x' = (u + log(x - 5)) / 1 [s]\nguess x = 0", ["log(x - 5)", "line 4", "NaN", "t = 0 s"]),
        ("x' = u / 1 [s]\nrequire asin(t / 1 [s]) <= 9 + x", ["asin(", "line 5", "t = 1.04 s"]),
        ("x' = u / 1 [s] + 1 / t", ["line 4", "infinite", "t = 0 s"]),
    ],
)
def test_an_undefined_value_is_named(lines, words):
    result = solve_text(LINE + lines + "\ninitial x = 0\nminimize integral(u^2)")
    assert result.status == "failed"
    for word in words:
        assert word in result.message
    json.dumps(result.data, allow_nan=False)


@pytest.mark.parametrize(
    "objective",
    [
        "maximize final(x)",
        "minimize integral(u)",
        "maximize integral(u^2)",
        "maximize integral(abs(u))",
    ],
)
def test_an_unbounded_problem_says_so(objective):
    result = solve_text(LINE + "x' = u / 1 [s]\ninitial x = 0\n" + objective, segments=12)
    assert result.status == "unbounded"
    assert "line 6" in result.message


def test_a_limit_leaves_an_iterate_on_the_grid_that_was_asked_for():
    result = solve_named("earth_mars", segments=100, max_iterations=2)
    assert (result.status, result.stop_rule, result.iterations) == ("limit", "max_iterations", 2)
    assert len(result.time) == 101


@pytest.mark.parametrize(
    ("name", "options"),
    [("least_fuel", {}), ("goddard", {"starts": 2}), ("moon_lander", {"tolerance": 1e-5})],
)
def test_a_run_resumes_from_any_iteration(name, options):
    whole = converged(solve_named(name, **options))
    for stop_at in range(1, whole.iterations, 2):
        part = solve_named(name, max_iterations=stop_at, **options)
        saved = quscp.Result(json.loads(json.dumps(part.data)))
        rest = converged(solve_named(name, resume=saved, **options))
        assert rest.history[:stop_at] == part.history
        assert rest.iterations <= whole.iterations + 1
        assert rest.objective == pytest.approx(whole.objective, rel=1e-6)


@pytest.mark.parametrize(
    ("path", "value"),
    [
        (("scales", "cost"), 0),
        (("rule", "damping"), "text"),
        (("point",), [1]),
        (("mesh",), [1, 0]),
    ],
)
def test_a_damaged_saved_state_is_refused(path, value):
    part = solve_named("goddard", max_iterations=2)
    holder = part.data["resume"]["current"]
    for key in path[:-1]:
        holder = holder[key]
    holder[path[-1]] = value
    with pytest.raises(quscp.FileError, match="damaged"):
        solve_named("goddard", resume=part)


def test_verification_can_fail_a_run(monkeypatch):
    careless = Tolerances(integration=1.0)
    monkeypatch.setattr("quscp_dsl.engine.stage_factory.tolerances_of", lambda *_: careless)
    result = solve_named("cart_pole", segments=6)
    assert (result.status, result.stop_rule) == ("stalled", "not_verified")


def test_a_constraint_broken_between_nodes_gets_a_warning():
    (warning,) = converged(solve_named("bryson_denham", segments=3, params={"wall": 0.2})).data[
        "warnings"
    ]
    assert "x <= wall" in warning


def test_a_param_set_to_infinity_survives_the_result_file():
    text = "param top = 1\n" + LINE + "x' = u / 1 [s]\ninitial x = 0\nrequire u <= top\n"
    result = solve_text(text + "minimize integral((u - 3)^2)", params={"top": "inf"})
    saved = quscp.Result(json.loads(json.dumps(result.data, allow_nan=False)))
    assert saved.at(0.5)["x"] == pytest.approx(1.5)


def test_a_number_that_is_probably_meant_in_degrees_gets_a_warning():
    text = LINE.replace("control u", "control u [deg]") + "x' = u / 1 [s]\nrequire abs(u) <= 30"
    (warning,) = solve_text(text + "\ninitial x = 0\nmaximize final(x)").data["warnings"]
    assert "30 [deg]" in warning


def test_a_large_penalty_does_not_make_an_impossible_model_fail():
    """Clarabel takes its elastic subproblems for unbounded unless their cost is scaled down."""
    text = """
        table demand(when) = (0, 0; 0.00285, 566.256; 0.003155, 0; 0.0125, 0) held
        time t from 0 to 0.01
        control u in 0 .. 75.3
        state E in 0 .. 0.11125799394
        (2 + sin(t / 0.01)) * E' = (2 + sin(t / 0.01)) * (u - demand(t))
        initial E = 0.05562899697
        phase part0 for 0.00442
        end
        phase part1 for 0.00167
        end
        phase part2 for 0.00328
        end
        phase part3
        end
        minimize integral(u)
    """
    assert solve_text(text).status == "infeasible"


def test_a_relaxation_that_is_unbounded_is_dropped():
    """A concave cost gains from its slack without end. On two segments no coarse stage shows it."""
    text = """
        time t from 0 to 1
        state x
        control u, w in 0 .. 1 held
        x' = u + w
        initial x = 0
        minimize final(x) + 0.01 * integral(min(x, 5))
    """
    result = solve_text(text, segments=2, max_iterations=100)
    assert (result.status, result.objective) == ("converged", pytest.approx(0, abs=1e-8))
