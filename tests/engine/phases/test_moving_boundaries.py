"""Boundaries that the solver moves past events in time, or onto them."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from support.solving import converged, solve_text

import quscp_dsl as quscp

TASK = """
table price(t) = ({}) {}
time t from 0 to 24
state c
initial c = 0
c' = 0
phase wait
end
phase run for {}
  c' = price(t)
end
phase rest
end
minimize final(c)
"""


@pytest.mark.parametrize("hours", [9, 10, 13])
def test_a_task_moves_past_a_fall_in_price_with_a_knot_on_the_end(hours):
    result = converged(solve_text(TASK.format("0, 20; 11, 10; 24, 10", "held", hours)))
    assert result.objective == pytest.approx(10 * hours)
    assert result.phases["run"]["start"] >= 11 - 1e-6


def test_a_task_under_a_linear_price():
    knots, prices = [0, 2.3, 5.1, 7.3, 11.2, 14.8, 16.7, 21.5, 24], [5, 6, 2, 21, 2, 1, 8, 2, 2]
    rows = "; ".join(f"{knot}, {price}" for knot, price in zip(knots, prices, strict=True))
    result = converged(solve_text(TASK.format(rows, "linear", 7.5)))

    def cost(start):
        times = np.unique(np.clip([*knots, start, start + 7.5], start, start + 7.5))
        own = np.interp(times, knots, prices)
        return np.diff(times) @ (own[1:] + own[:-1]) / 2

    assert result.objective == pytest.approx(minimize_scalar(cost, bounds=(9, 12.5)).fun)


@pytest.mark.parametrize("scale", [1, 3600, 1e6])
def test_legs_at_a_top_speed_that_is_a_table_of_time(scale):
    knots, tops = scale * np.array([0, 8.4, 10.8, 13.2, 20.4, 24]), [5, 8, 4, 6, 7, 7]
    rows = "; ".join(f"{knot}, {top}" for knot, top in zip(knots, tops, strict=True))
    text = f"table top(t) = ({rows}) held\ntime t from 0 to {24 * scale}\n"
    text += "state x\ncontrol u in 0 .. 1\ninitial x = 0\n"
    factors, ends = np.array([0.5, 2, 1, 0.5]), scale * np.array([13.6, 52.3, 75.3, 89.1])
    for k, (factor, end) in enumerate(zip(factors, ends, strict=True)):
        text += f"phase p{k}\nx' = {factor} * u * top(t)\nfinal x = {end}\nend\n"
    result = converged(solve_text(text + "phase rest\nx' = 0\nend\nminimize final(p3.t)"))
    areas = np.append(0.0, np.cumsum(np.diff(knots) * tops[:-1]))
    needed = (np.diff(ends, prepend=0.0) / factors).sum()
    assert result.objective == pytest.approx(np.interp(needed, areas, knots))


def test_a_fitted_start_passes_the_samples(tmp_path):
    times = np.arange(1, 24)
    values = np.maximum(1 - np.exp(-(times - 3.5) / 3), 0.0)
    np.savetxt(tmp_path / "d.csv", np.c_[times, values], delimiter=",", header="t,y", comments="")
    (tmp_path / "fit.ocp").write_text("""
data d = "d.csv"
free rate in 0.05 .. 2
time t from 0 to 24
state x
initial x = 0
phase still for 0 .. 12
  x' = 0
end
phase rise
  x' = rate * (1 - x)
end
output J = sum((at(row.t, x) - row.y)^2 for row in d)
minimize J
""")
    result = converged(quscp.solve(quscp.load(tmp_path / "fit.ocp")))
    assert result.phases["still"]["duration"] == pytest.approx(3.5, abs=1e-4)
    assert np.shape(result.outputs["J"]) == ()


@pytest.mark.parametrize("moment", [1.7, 6.0])
@pytest.mark.parametrize(
    ("goal", "value"),
    [
        ("minimize integral(if(t < {}, u, 0))", 1),
        ("minimize at({}, x)", 1),
        ("require x <= 99 during 0 .. {}\nminimize 2 * final(slow.t)", 2),
    ],
    ids=["jump", "sample", "window"],
)
def test_a_condition_puts_a_boundary_exactly_on_an_event(goal, value, moment):
    text = "time t from 0 to 8\nstate x\nx' = u\ninitial x = 0\n"
    text += "phase slow\nlet u = 1\nend\nphase fast\nlet u = 3\nend\n"
    result = converged(solve_text(f"{text}final x = {24 - 2 * moment}\n{goal.format(moment)}"))
    assert result.objective == pytest.approx(value * moment)


def test_a_sample_on_the_end_of_its_own_phase_is_taken_before_the_jump():
    text = "time t from 0\nstate x\nx' = 1\ninitial x = 0\n"
    text += "phase a for 2\noutput own = at(2, x)\nend\nphase b for 1\njump x = x + 5\nend\n"
    outputs = converged(solve_text(text + "output outside = at(2, x)")).outputs
    assert (outputs["own"], outputs["outside"]) == pytest.approx((2, 7))
