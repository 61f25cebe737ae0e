"""Obstacles, controls without effect, and curves that agree."""

import numpy as np
import pytest
from matplotlib.contour import ContourSet
from support.command import SLIDE, solved

from quscp_dsl.core.shipped import shipped_models
from quscp_dsl.reporting.plots.curves import Curves
from quscp_dsl.reporting.plots.idle import mark_idle_controls

CROSSING = """
time t [s] from 0 to 10
state p[2] [km]
control u[2] [km/s]
p' = u
initial p = 0
final p = (10, 0)
minimize integral(dot(u, u))
option segments = 4
"""


def outlines(text):
    axes = solved(text).plot().axes[0]
    drawn = [it for it in axes.collections if isinstance(it, ContourSet) and not it.filled]
    return axes, [each.get_paths()[0].vertices for each in drawn]


@pytest.mark.parametrize(
    ("limit", "centre", "radii", "label"),
    [
        ("norm(p - (4, 3) [km]) >= 2000 [m]", (4, 3), (2, 2), "forbidden: rock"),
        ("((p[0] - 6.03 [km]) / 9 [m])^2 + (p[1] / 1 [km] - 2)^2 >= 1", (6.03, 2), (0.009, 1), ""),
        (
            "norm(p - (5 [km], 3 [km] + (t - 5 [s])^2 * 1 [km/s^2])) >= 1 [km]",
            (5, 3),
            (1, 1),
            "t = 5 s",
        ),
    ],
    ids=["disc", "thin", "moving"],
)
def test_an_obstacle_is_drawn_where_it_is(limit, centre, radii, label):
    axes, (edge,) = outlines(f"{CROSSING}require rock: {limit}")
    assert np.hypot(*((edge - centre) / radii).T) == pytest.approx(1, abs=0.05)
    assert label in axes.get_legend().get_texts()[-1].get_text()
    assert axes.get_xlim() == pytest.approx((0, 10), abs=1)


def test_a_limit_on_a_control_is_no_obstacle():
    assert outlines(f"{CROSSING}require p[0] + u[0] * 1 [s] <= 12 [km]")[1] == []


def idle_masks(text):
    curves = Curves(solved(text))
    mark_idle_controls(curves)
    return {panel.name: panel for panel in curves.panels}


def test_a_thrust_angle_is_faded_just_while_coasting():
    text = shipped_models()["earth_mars"].read_text(encoding="utf-8")
    panels = idle_masks(text)
    thrust, idle = panels["thrust"].lines[0][1], panels["alpha"].idle[0]
    assert idle[thrust < 1e-5].all() and not idle[thrust > 1e-3].any()
    assert 0.3 < idle.mean() < 0.7 and not panels["Gamma"].idle
    legends = [axes.get_legend() for axes in solved(text).plot().axes if axes.get_legend()]
    assert [it.get_text() for each in legends for it in each.get_texts()].count("no effect") == 1


def test_a_control_whose_effect_is_only_small_at_first_is_not_faded():
    text = SLIDE.replace("v' = a", "v' = a * exp(12 * (t / T - 1)) * 1e3")
    assert not idle_masks(text)["a"].idle


def test_a_curve_shows_on_both_sides_of_one_that_would_hide_it():
    def widths(other):
        axes = solved().plot(other).axes[0]
        return [line.get_linewidth() for line in axes.lines if line.get_linestyle() == "-"]

    under, over = widths(solved(SLIDE.replace("segments = 4", "segments = 5")))
    assert under > over + 2
    assert len(set(widths(solved(SLIDE.replace("300", "100"))))) == 1


def test_a_held_control_is_drawn_in_steps_and_a_limit_only_in_its_window():
    text = SLIDE.replace("-most .. most", "-most .. most held") + "require v <= 2 during 0.5 .. 1"
    panels = {axes.get_title("left"): axes for axes in solved(text).plot().axes}
    assert panels["a [m/s²]"].lines[0].get_drawstyle() == "steps-post"
    (limit,) = (line for line in panels["v [m/s]"].lines if line.get_linestyle() == "--")
    shown = limit.get_xdata()[np.isfinite(limit.get_ydata())]
    assert (shown[0], shown[-1]) == pytest.approx((0.5, 1), abs=0.01)
