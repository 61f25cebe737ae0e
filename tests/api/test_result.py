import subprocess
import sys

import pytest
from matplotlib.figure import Figure
from support.command import SLIDE, command, solved

import quscp_dsl as quscp
from quscp_dsl.results.dense import saved_verifier


def test_the_summary_is_the_commands(tmp_path, monkeypatch):
    monkeypatch.setenv("COLUMNS", "100")
    (tmp_path / "slide.ocp").write_text(SLIDE)
    printed = command("solve", tmp_path / "slide.ocp", "--out", tmp_path / "run.json").stdout
    assert quscp.load_result(tmp_path / "run.json").summary() + "\n" == printed
    assert quscp.parse(SLIDE).summary() + "\n" == command("check", tmp_path / "slide.ocp").stdout


def test_units_are_as_declared():
    assert solved().units == {
        **{"t": "s", "d": "cm", "T": "s", "most": "m/s^2", "x": "cm", "v": "m/s", "a": "m/s^2"},
        **{"effort": "m^2/s^3", "speed": "km/h", "objective": "m^2/s^3"},
    }


def test_a_plot_is_a_figure_that_saves_and_shows_itself(tmp_path):
    figure = solved().plot(solved(), labels=["first", "second"])
    assert isinstance(figure, Figure)
    figure.savefig(tmp_path / "both.svg")
    assert "second: converged" in (tmp_path / "both.svg").read_text()
    assert figure._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(quscp.OptionError, match="a label for each"):
        solved().plot(labels=["one", "two"])


def test_a_data_frame_is_indexed_by_time():
    frame = solved().to_dataframe()
    assert list(frame.columns) == ["x", "v", "a", "speed", "costate_x", "costate_v"]
    assert (frame.index.name, frame.attrs["units"]["x"]) == ("t", "cm")
    assert frame.loc[1.0, "x"] == pytest.approx(150)
    assert solved().to_dataframe([0.2])["x"].item() == pytest.approx(300 * (0.03 - 0.002))


def test_pandas_is_needed_only_for_a_data_frame(monkeypatch, tmp_path):
    solved().save(tmp_path / "run.json")
    script = (
        "import sys, quscp_dsl; result = quscp_dsl.load_result(sys.argv[1]);"
        "result.summary(), result._repr_html_(); print({'pandas', 'matplotlib'} & {*sys.modules})"
    )
    printed = subprocess.check_output([sys.executable, "-c", script, tmp_path / "run.json"])
    assert printed.strip() == b"set()"
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        solved().to_dataframe()


def test_users_text_stays_text_in_a_notebook():
    planted = "<img src=x onerror=alert(1)>"
    result = solved()
    result.data["message"] = result.data["model"]["name"] = result.data["solver"] = planted
    result.data["warnings"] = [planted]
    model = quscp.parse(f"# {planted}\n" + SLIDE.replace("problem slide", ""), planted)
    for html, count in ((result._repr_html_(), 4), (model._repr_html_(), 1)):
        assert "<img" not in html
        assert html.count("&lt;img") >= count
        assert "effort" in html


def test_a_multiplier_that_is_not_unique_is_marked():
    result = solved(SLIDE.replace("final x", "final there: x"))
    assert "not unique" not in result.summary()
    result.data["multipliers"]["there"]["unique"] = False
    assert "(not unique; the least is shown)" in result.summary()


def test_a_result_is_integrated_once_unless_its_data_change():
    result = solved()
    assert saved_verifier(result) is saved_verifier(result)
    before = result.at(0.25)["x"]
    result.data["states"]["x"]["values"][0] += 7
    assert result.at(0.25)["x"] == pytest.approx(before + 7)
