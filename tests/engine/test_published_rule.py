"""Problems 1 and 2 from end to end, against the paper's figures and known optima."""

import math
from itertools import pairwise

import pytest
from support.solving import converged, solve_named, solve_text

import quscp_dsl as quscp

# segments: the paper's SCP propellant, and the optimum by multiple shooting with Ipopt.
PROPELLANT = {
    4: (106.23, 100.380),
    6: (96.77, 96.549),
    8: (94.13, 93.016),
    10: (91.87, 91.711),
    100: (91.84, 90.687),
}
SLIDER = """
    problem slider
    time t from 0 to 1
    state x
    state v
    control u
    x' = v
    v' = u
    initial x = 0
    initial v = 0
"""


def earth_mars(**options):
    return solve_named("earth_mars", **{"method": "published", "segments": 4, **options})


@pytest.mark.parametrize(
    ("backend", "segments"),
    [*((name, n) for name in ("clarabel", "qup") for n in (4, 6, 8, 10)), ("ipopt", 4)],
)
def test_converges_to_the_optimum_and_beats_the_paper(backend, segments):
    result = converged(earth_mars(backend=backend, segments=segments))
    paper, optimum = PROPELLANT[segments]
    assert optimum - 0.001 < result.outputs["propellant"] < min(paper, optimum + 0.02)


def test_100_segments_are_below_the_paper_long_before_the_end():
    result = earth_mars(segments=100, max_iterations=70)
    assert result.violation < 1e-5
    assert PROPELLANT[100][1] - 0.02 < result.outputs["propellant"] < PROPELLANT[100][0]


def test_the_radius_follows_the_papers_rule():
    rows = [{"radius": 2500.0}, *earth_mars(segments=10).history]
    factors = set()
    for before, row in pairwise(rows):
        ratio = -math.inf if row["ratio"] is None else row["ratio"]
        factor = 1 / 1.5 if ratio < 0.5 else 1.0 if ratio < 0.95 else 1.5
        assert row["accepted"] == (ratio >= 0.01)
        assert row["radius"] == pytest.approx(factor * before["radius"])
        factors.add(factor)
    assert len(factors) == 3


@pytest.mark.parametrize(
    ("rule", "options"),
    [
        ("small_improvement", {"stop_violation": 1.0, "stop_improvement": 1.0}),
        ("small_step", {"stop_step": 1e3}),
        ("small_radius", {"stop_radius": 2000}),
    ],
)
def test_a_rule_that_fires_early_is_named_and_is_not_convergence(rule, options):
    result = earth_mars(cost_weight=16, **options)
    assert (result.status, result.stop_rule) == ("stalled", rule)
    assert "paper's" in result.message


def test_a_feasible_point_that_is_not_stationary_is_stalled():
    text = SLIDER + "final x = 1\nminimize integral(u^2)\nguess x = t^2\nguess v = 2*t\nguess u = 2"
    result = solve_text(dedented(text), method="published", segments=4, first_radius=1e-3)
    assert result.violation <= 1e-8
    assert result.objective > 3.9  # the optimum is 3
    assert (result.status, result.stop_rule) == ("stalled", "small_improvement")


def dedented(text):
    return "\n".join(line.strip() for line in text.splitlines())


def test_an_objective_that_outbids_kappa_is_lightened_unless_its_factor_is_given():
    options = {"method": "published", "segments": 6}
    automatic = solve_named("bryson_denham", **options)
    assert automatic.violation <= 1e-8
    assert automatic.objective == pytest.approx(4.0, rel=1e-3)
    fixed = solve_named("bryson_denham", cost_weight=1e4, **options)
    assert fixed.status == "stalled"
    assert fixed.violation > 1e-3


@pytest.mark.parametrize("backend", ["clarabel", "qup"])
@pytest.mark.parametrize(
    ("lines", "optimum"),
    [
        ("final x = 1\nminimize integral(u^2)", 3.0),
        ("require final(x) + final(v) >= 3\nrequire abs(u) <= 2\nminimize final(v)", 2.0),
        ("control s\nrequire norm((u, s)) <= 1\nrequire s = 0.6\nmaximize final(x)", 0.4),
        ("free top in 0 .. 9\nfinal x = 1\nrequire u <= top\nminimize top", 2.0),
    ],
    ids=["integral", "point constraint", "cone", "free variable"],
)
def test_other_kinds_of_model_reach_their_closed_forms(backend, lines, optimum):
    result = solve_text(dedented(SLIDER + lines), method="published", backend=backend, segments=4)
    assert result.violation <= 1e-7
    assert result.objective == pytest.approx(optimum, rel=5e-3)


@pytest.mark.parametrize("backend", ["clarabel", "qup"])
def test_free_time_and_no_objective(backend):
    options = {"method": "published", "backend": backend, "segments": 8, "stop_violation": 1e-9}
    assert converged(solve_named("moon_lander", **options)).objective == pytest.approx(
        0.3953544, rel=5e-3
    )
    assert converged(solve_text(dedented(SLIDER + "final x = 1"), **options)).states["x"][-1] == 1


def test_a_resumed_run_ends_where_a_whole_one_does():
    whole, resumed = earth_mars(), earth_mars(resume=earth_mars(max_iterations=9))
    assert resumed.iterations == pytest.approx(whole.iterations, abs=5)
    assert resumed.history[9]["radius"] == whole.history[9]["radius"]
    assert resumed.objective == pytest.approx(whole.objective, rel=1e-5)


def test_ratios_out_of_order_are_refused():
    with pytest.raises(quscp.OptionError, match="rising order"):
        earth_mars(shrink_ratio=0.99)


def test_a_model_may_set_the_parameters():
    text = SLIDER + "final x = 1\noption method = published\noption first_radius = 3"
    assert solve_text(dedented(text), segments=2).history[0]["radius"] in (2.0, 3.0, 4.5)
