"""Which way is up, how a solid obstacle is cut, and what the legends and notes say."""

import numpy as np
import pytest
from matplotlib.contour import ContourSet
from support.command import solved
from support.solving import solve_named

from quscp_dsl.reporting.summary import headline

HOP = """
time t from 0 to 1
state r[3], v[3]
control u[3]
r' = v
v' = u + {gravity}
initial (r, v) = 0
final (r, v) = ({goal}, 0, 0, 0)
minimize integral(dot(u, u))
option segments = 4
"""


def legend_of(figure, title):
    axes = next(it for it in figure.axes if it.get_title("left").startswith(title))
    return [text.get_text() for text in axes.get_legend().get_texts()]


@pytest.mark.parametrize(
    ("gravity", "goal", "across", "up"),
    [
        ("(0, 0, -1)", "2, 1, 4", "r[0]", "r[2]"),
        ("(0, 0, -1)", "2, 3, 1", "r[1]", "r[2]"),
        ("(-1, 0, 0)", "4, 1, 2", "r[2]", "r[0]"),
        ("(0, 0, 0)", "2, 1, 4", "r[0]", "r[2]"),
    ],
)
def test_gravity_points_down_the_page(gravity, goal, across, up):
    axes = solved(HOP.format(gravity=gravity, goal=goal)).plot().axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == (across, up)


def test_a_ball_is_cut_in_the_plane_of_an_orbit_round_it():
    figure = solved("""
        time t from 0 to 2
        state r[3], v[3]
        r' = v
        v' = -r
        initial (r, v) = (0.8, 0, 0.6, 0, 1, 0)
        require ground: norm(r) >= 0.9
    """).plot()
    (edge,) = (
        it for it in figure.axes[0].collections if isinstance(it, ContourSet) and not it.filled
    )
    x, y = edge.get_paths()[0].vertices.T
    assert np.hypot(x / 0.8, y) == pytest.approx(0.9, abs=0.01)


def test_the_sides_of_a_limit_are_named_by_their_expressions():
    text = HOP.format(gravity="(0, 0, -9)", goal="1, 0, 0") + "require lean: u[0]^2 <= 3 * u[2]"
    assert legend_of(solved(text).plot(), "lean") == ["u[0]^2", "3*u[2]"]


def test_a_fit_shows_its_values_and_tells_data_from_model():
    figure = solve_named("pinene").plot()
    assert legend_of(figure, "dimer") == ["model", "data"]
    assert "k1 = 5.92" in figure.get_supxlabel().replace("\xa0", " ")


def test_a_table_that_lacks_data_is_among_the_few_that_are_drawn():
    ends = {"a": 2, "b": 2, "c": 2, "d": 2, "short": 0.5}
    text = "".join(f"table {name}(x) = (0, 1; {end}, 2) linear\n" for name, end in ends.items())
    rate = " + ".join(f"{name}(t)" for name in ends)
    figure = solved(f"{text}time t from 0 to 1\nstate y\ny' = {rate}\ninitial y = 0").plot()
    titles = [title for it in figure.axes if (title := it.get_title("left")).startswith("table")]
    assert titles == ["table short", "table a", "table b"]
    assert "2 more tables" in figure.get_supxlabel()


def test_a_count_of_switches_is_not_the_headline():
    result = solve_named("fishing", segments=8)
    assert "changes" in result.outputs
    assert headline(result) == f"converged, objective {result.objective:.6g}"
