"""Dates and phases in results, exports and data frames."""

import csv
from datetime import UTC, date, datetime

import numpy as np
import pytest
from scipy.io import loadmat
from support.command import solved
from support.missions import MANOEUVRE, PORKCHOP
from support.solving import ROOT

import quscp_dsl as quscp
from quscp_dsl.core.dates import DAY
from quscp_dsl.language.ephemeris.de421 import body_state


def test_the_result_names_its_ephemeris_and_gives_its_dates():
    result = solved(MANOEUVRE)
    wanted = {"ephemeris": "DE421", "frame": "ecliptic J2000", "time_scale": "TDB"}
    assert wanted.items() <= result.data["dates"].items()
    assert result.data["outputs"]["arrival"]["date"] == "2029-09-16T00:00:00"
    assert result.outputs["arrival"] == (date(2029, 9, 16) - date(2000, 1, 1)).days - 0.5
    assert result.dates["launch"] == result.dates["t"][0] == np.datetime64("2028-11-20")
    assert solved().dates == {} and "dates" not in solved().data


def test_a_time_from_zero_gets_the_calendar_that_the_model_adds_to_it():
    text = PORKCHOP.replace("launch to launch + tof", "0 to tof").replace(", t)", ", launch + t)")
    assert solved(text).dates["t"][-1] == np.datetime64("2029-09-16")
    unclear = solved(text.replace('"mars", launch +', '"mars", launch + 9 [day] +'))
    assert "t" not in unclear.dates


def test_a_time_may_be_a_date():
    result = solved(MANOEUVRE)
    wanted = result.at(result.time[0] + 41)["r"]
    for moment in (
        "2028-12-31",
        date(2028, 12, 31),
        np.datetime64("2028-12-31T00:00:00.000000000"),
    ):
        assert result.at(moment)["r"] == pytest.approx(wanted, rel=1e-12)
    assert result.at(result.dates["t"])["r"] == pytest.approx(result.states["r"])
    before, after = (result.at("2029-02-28", phase)["v"] for phase in ("outward", None))
    assert after - before == pytest.approx([0.3, -0.2, 0.1])
    for wrong in ("2029-02-30", "2031-01-01", datetime(2029, 1, 1, tzinfo=UTC), "soon"):
        with pytest.raises(quscp.OptionError):
            result.at(wrong)
    with pytest.raises(quscp.OptionError, match="no calendar"):
        solved().at("2029-01-01")


def test_tables_have_a_date_and_a_phase_for_each_row(tmp_path):
    result = solved(MANOEUVRE + "output phase = t / t\n")
    result.export(tmp_path / "a.csv")
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert [(row["date [TDB]"], row["phase_"], row["dose"][:1]) for row in rows[6:8]] == [
        ("2029-02-28T00:00:00.000", "outward", ""),
        ("2029-02-28T00:00:00.000", "onward", rows[7]["dose"][0]),
    ]
    frame = result.to_dataframe(["2029-02-27", "2029-02-28"])
    assert list(frame["phase_"]) == ["outward", "onward"] and list(frame["date"].dt.day) == [27, 28]


def test_matlab_and_numpy_files_hold_phases_dates_and_flybys(tmp_path):
    result = quscp.load_result(ROOT / "tests" / "samples" / "format-2.json")
    (flyby,) = result.flybys
    passing = result.at(flyby["time"])["v"] - body_state("venus", flyby["time"] * DAY, 1) / 1e3
    assert flyby["speed"] == pytest.approx(np.linalg.norm(passing))
    for suffix, read in (("npz", np.load), ("mat", lambda it: loadmat(it, simplify_cells=True))):
        result.export(tmp_path / f"a.{suffix}", samples=3)
        found = read(tmp_path / f"a.{suffix}")
        assert list(found["phase"]) == ["to_venus", "to_mars", "to_mars"]
        assert found["date"][0] == found["launch_date"] == str(result.dates["launch"])
        assert (found["flyby_body"], found["flyby_turn"]) == ("venus", flyby["turn"])


def test_a_date_beyond_the_ephemeris_does_not_pass_silently():
    later = 'final(norm(position("mars", t + norm(r) / 0.01 [km/s])))'
    with pytest.warns(quscp.QuscpWarning, match='"mars" is looked up at 2.*DE421 covers'):
        result = quscp.solve(quscp.parse(f"{PORKCHOP}output later [km] = {later}"))
    assert np.isnan(result.outputs["later"])
    result = quscp.solve(quscp.parse(f"{PORKCHOP}require {later} >= 1 [km]"))
    assert result.status != "converged" and "DE421 covers" in result.summary()
