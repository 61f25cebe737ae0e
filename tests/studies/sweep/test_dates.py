"""Sweeps over calendar dates, and of models with phases."""

import json
from datetime import date

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support.command import SLIDE, command
from support.missions import MANOEUVRE, PORKCHOP

import quscp_dsl as quscp
from quscp_dsl.core.dates import DAY, date_text
from quscp_dsl.language.ephemeris.de421 import body_state, gm
from quscp_dsl.studies.sweep.grid import parse_axis


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("2028-07-01:2028-07-05:3", ["2028-07-01", "2028-07-03", "2028-07-05"]),
        ("2028-07-01T06:00:2028-07-01T18:00:30:2", ["2028-07-01T06:00", "2028-07-01T18:00:30"]),
        ("2029-01-01T12:30, 2028-07-01", ["2028-07-01", "2029-01-01T12:30"]),
        ("2028-07-01T06:00:10", ["2028-07-01T06:00:10"]),
    ],
)
def test_an_axis_of_dates(text, wanted):
    assert [date_text(day * DAY, "auto") for day in parse_axis("launch", text).values] == wanted


@pytest.mark.parametrize(
    ("vary", "reason"),
    [
        ({"launch": "2028-07-01:2028-08-01"}, "FIRST:LAST:COUNT"),
        ({"launch": "2028-07-01:2028-08-01T12:00"}, "not a date"),
        ({"launch": "2028-07-01:2028-08-01:1"}, "counts the points"),
        ({"launch": "2028-07-01,2028-13-01"}, "not in the calendar"),
        ({"tof": ["2028-07-01"]}, r"not declared as a \[date\]"),
    ],
    ids=str,
)
def test_bad_dates(vary, reason):
    with pytest.raises(quscp.OptionError, match=reason):
        quscp.sweep(quscp.parse(PORKCHOP), vary)


def test_a_porkchop_has_dates_on_its_axis_and_every_point_reaches_mars():
    vary = {"launch": [date(2028, month, 15) for month in (9, 10, 11, 12)], "tof": "300:390:4"}
    results = quscp.sweep(quscp.parse(PORKCHOP), vary)
    for result in results[::5]:
        start, end = result.time[[0, -1]] * DAY
        flown = solve_ivp(
            lambda _, s: [*s[3:], *-gm("sun") * s[:3] / np.linalg.norm(s[:3]) ** 3],
            (start, end),
            [*body_state("emb", start), *1e3 * result.states["v"][0]],
            method="DOP853",
            rtol=1e-12,
        )
        assert flown.y[:3, -1] == pytest.approx(body_state("mars", end), abs=2e4)
    assert results.table[0]["launch"] == "2028-09-15T00:00:00" and "2028-12-15" in results.summary()
    axes = results.plot().axes[0]
    assert [it.get_text() for it in axes.get_xticklabels()] == ["2028-10", "2028-11", "2028-12"]
    best = min(results, key=lambda it: it.outputs["launch_speed"])
    (star,) = (line for line in axes.lines if line.get_marker() == "*")
    assert star.get_ydata() == pytest.approx([best.time[-1] - best.time[0]])
    labels = [text.get_text() for text in axes.texts]
    assert labels[-1].startswith(f"{best.outputs['launch_speed']:.5g} km/s") and len(labels) > 2


def test_the_command_sweeps_a_model_with_phases(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.ocp").write_text(MANOEUVRE)
    done = command("sweep", "m.ocp", "--vary", "launch=2028-11-10,2028-11-20,2199-12-01", "--json")
    first, second, beyond = json.loads(done.stdout)["points"]
    assert first["dates"] == {"launch": "2028-11-10T00:00:00", "arrival": "2029-09-06T00:00:00"}
    assert (second["status"], second["segments"]) == ("converged", 12)
    assert beyond["status"] == "failed" and "outside DE421" in beyond["message"]


def test_the_durations_of_phases_are_columns():
    model = quscp.parse("""
        param d = 1
        time t from 0
        state x
        initial x = 0
        phase slow for 0.1 .. 9
          x' = 1
          final x = d
        end
        phase fast until 1 .. 20
          x' = 2
          final x = 3 * d
        end
    """)
    rows = quscp.sweep(model, {"d": [1, 2]}, segments=2).table
    durations = [row[f"duration({name})"] for row in rows for name in ("slow", "fast")]
    assert durations == pytest.approx([1, 1, 2, 2])


def test_a_point_keeps_its_file_name_while_nothing_that_decides_it_changes(tmp_path, monkeypatch):
    """A new option must not make an unfinished sweep begin again."""
    monkeypatch.setattr("quscp_dsl.studies.sweep.study.__version__", "0.2.0")
    quscp.sweep(quscp.parse(SLIDE), {"T": [2]}, folder=tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["T2_e95f877b9ff3.json"]
    quscp.sweep(quscp.parse(SLIDE), {"T": [2]}, folder=tmp_path, postprocess="none")
    assert len(list(tmp_path.iterdir())) == 2
