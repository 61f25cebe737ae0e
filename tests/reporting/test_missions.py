"""Phases, dates and planets in summaries, pictures and pages."""

import numpy as np
import pytest
from matplotlib.dates import num2date
from support.command import solved
from support.missions import MANOEUVRE, PORKCHOP
from support.solving import ROOT

import quscp_dsl as quscp
from quscp_dsl.reporting.report import report_page

# `a` has another unit and range in each phase that has it, and the coast shrinks to nothing.
STOP = """\
time t [s] from 0
state r[2] [m]
state v[2] [m/s]
r' = v
initial (r, v) = 0
phase push for 0 .. 5
  control a [m/s^2] in 0 .. 1
  v' = (a, 0.5 * a)
end
phase coast for 0 .. 5
  v' = (0, 0) [m/s^2]
end
phase brake for 0 .. 5
  control a [km/s^2] in -0.002 .. 0
  v' = (a, 0.5 * a)
end
require rock: norm(r - (1, 2) [m]) >= 0.5 [m]
final (r[0], v[0]) = (3, 0)
minimize final(t)
option segments = 3
"""


def panel(figure, title):
    return next(it for it in figure.axes if it.get_title(loc="left").startswith(title))


def texts(axes):
    return [text.get_text() for text in axes.texts]


@pytest.fixture(scope="module")
def flyby():
    return quscp.load_result(ROOT / "tests" / "samples" / "format-2.json")


def test_the_summary_gives_dates_and_phases():
    summary = " ".join(solved(MANOEUVRE).summary().split())
    for words in (
        "arrival 2029-09-16 ",
        "span 2028-11-20T00:00 to 2029-09-16T00:00 (300 day), in TDB",
        "ephemeris DE421, heliocentric, in ecliptic J2000",
        "onward 2029-02-28T00:00 to 2029-09-16T00:00 (200 day), after a jump in v",
        "12 segments",
    ):
        assert words in summary


@pytest.mark.parametrize(
    ("goal", "shown"), [("arrive", "2029-08-27 "), ("arrive - launch", "280 day")]
)
def test_a_date_is_shown_as_one_and_a_difference_is_not(goal, shown):
    arrive = 'free arrive [date] in date("2029-08-27") .. date("2029-10-01")\n'
    text = f"{PORKCHOP.replace('launch + tof', 'arrive')}{arrive}minimize {goal}"
    assert f"objective {shown}" in " ".join(solved(text).summary().split())


def test_no_line_crosses_a_jump_and_a_missing_state_is_left_blank():
    figure = solved(MANOEUVRE).plot()
    times, speeds = panel(figure, "v [").lines[0].get_data()
    (gap,) = np.flatnonzero(np.isnan(speeds))
    assert {num2date(times[gap + side]).date().isoformat() for side in (-1, 1)} == {"2029-02-28"}
    assert abs(speeds[gap + 1] - speeds[gap - 1]) > 0.29 > np.nanmax(np.abs(np.diff(speeds)))
    doses = panel(figure, "dose").lines[0].get_ydata()
    assert np.isnan(doses[: gap + 1]).all()
    assert doses[gap + 1 :] == pytest.approx(times[gap + 1 :] - times[gap], abs=1e-6)
    assert texts(panel(figure, "dose")) == ["outward", "onward"]


def test_each_phase_has_its_own_limits_in_the_results_unit():
    figure = solved(STOP).plot()
    axes = panel(figure, "a [m/s²]")
    ranges = set()
    for line in (it for it in axes.lines if it.get_linestyle() == ":"):
        x, y = line.get_data()
        ranges.add((round(x[np.isfinite(y)].max(), 2), round(np.nanmax(y), 6)))
    assert ranges == {(2, 0), (2, 1), (3, -2), (3, 0)}
    assert texts(axes) == ["push", "2", "brake"] and "2 coast" in figure.get_supxlabel()
    assert [it.filled for it in panel(figure, "traj").collections if hasattr(it, "filled")] == [
        True,
        False,
    ]


def test_the_trajectory_shows_the_planets_where_the_craft_meets_them(flyby):
    axes = panel(flyby.plot(), "trajectory")
    keys = {text.get_text() for text in axes.get_legend().get_texts()}
    assert {"Sun", "Venus", "Earth–Moon", "Mars", "flyby"} <= keys
    events = {text.get_text().split("\n")[0]: text for text in axes.texts}
    orbits = [line.get_xydata() for line in axes.lines if len(line.get_xdata()) == 361]
    names = ("flyby: Venus", "departure: Earth–Moon", "arrival: Mars")
    for name, orbit in zip(names, orbits, strict=True):
        assert np.hypot(*(orbit - events[name].xy).T).min() < 2e6
    assert (
        events["flyby: Venus"].get_text().endswith(flyby.data["outputs"]["at_venus"]["date"][:10])
    )


def test_pages_give_the_flyby_and_keep_names_as_text(flyby):
    assert "periapsis 25000 km" in flyby._repr_html_()
    result = solved(MANOEUVRE)
    result.data["phases"][0]["name"] = "<script>$x^$"
    page = report_page(result)
    assert "&lt;script&gt;" in page and "<script>" not in page and "2029-02-28T00:00" in page


def test_results_with_and_without_a_calendar_overlay():
    dated, plain = solved(MANOEUVRE), solved(PORKCHOP)
    assert panel(dated.plot(plain), "r [km]").get_xlabel() == "date [TDB]"
    del plain.data["dates"]
    assert panel(dated.plot(plain), "r [km]").get_xlabel() == "t [day]"


def test_a_schedule_is_drawn_in_steps_over_its_relaxed_values():
    result = solved("""
        time t from 0 to 4
        state x
        control w in {0, 2}
        x' = w
        initial x = 0
        minimize integral((x - 0.5 * t)^2)
        option segments = 4
    """)
    assert "\nSchedule\n" in result.summary()
    axes = panel(result.plot(), "w")
    assert axes.lines[0].get_drawstyle() == "steps-post" and list(axes.get_yticks()) == [0, 2]
    assert axes.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(0.5, abs=1e-3)
