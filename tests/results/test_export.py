import csv

import numpy as np
import pytest
from scipy.io import loadmat
from support.command import SLIDE, command, solved


@pytest.fixture
def exported(tmp_path):
    def export(suffix, *words, result=None):
        (result or solved()).save(tmp_path / "run.json")
        ran = command("export", tmp_path / "run.json", "--out", tmp_path / f"run.{suffix}", *words)
        assert ran.returncode == 0, ran.stderr
        return tmp_path / f"run.{suffix}"

    return export


def test_csv_has_units_and_every_digit(exported):
    path = exported("csv")
    headings = path.read_text().splitlines()[0].split(",")
    assert headings[:5] == ["t [s]", "x [cm]", "v [m/s]", "a [m/s^2]", "speed [km/h]"]
    assert np.array_equal(np.loadtxt(path, delimiter=",", skiprows=1)[:, 1], solved().states["x"])


@pytest.mark.parametrize(
    ("words", "times"),
    [
        (("--samples", "6"), [0, 0.4, 0.8, 1.2, 1.6, 2]),
        (("--step", "0.75"), [0, 0.75, 1.5, 2]),
        (("--step", "0.1"), np.arange(21) / 10),
        (("--step", "5"), [0, 2]),
    ],
)
def test_resampling_follows_the_dynamics_and_holds_both_ends(exported, words, times):
    rows = np.loadtxt(exported("csv", *words), delimiter=",", skiprows=1)
    share = np.array(times) / 2
    assert rows[:, 0] == pytest.approx(times)
    assert rows[:, 1] == pytest.approx(300 * (3 * share**2 - 2 * share**3), abs=1e-4)


def test_mat_and_npz_keep_awkward_names_apart(exported):
    extra = "output Δv = 2\noutput Deltav = 3\noutput file = 4\noutput units [m] = (x, 2 * x)\n"
    result = solved(SLIDE + extra)
    matlab = loadmat(exported("mat", result=result), simplify_cells=True)
    assert (matlab["Deltav"], matlab["Deltav_2"], matlab["status"]) == (2, 3, "converged")
    assert matlab["units_2"][-1] == pytest.approx([3, 6])
    assert matlab["units"]["x"] == "cm"
    with np.load(exported("npz", result=result), allow_pickle=False) as arrays:
        assert (arrays["Δv"], arrays["file"], arrays["d"]) == (2, 4, 300)
        assert arrays["units_2"].shape == (5, 2)
        assert dict(arrays["units"])["speed"] == "km/h"
    headings = exported("csv", result=result).read_text().splitlines()[0]
    assert "units[0] [m],units[1] [m]" in headings


def test_a_strangers_names_are_not_formulas(exported):
    result = solved()
    states = result.data["states"]
    result.data["states"] = dict.fromkeys(["=1+1", "\t@SUM(A1)", "-x;+cmd"], states["x"])
    with exported("csv", result=result).open(newline="") as file:
        headings, *rows = csv.reader(file)
    assert headings[1:4] == ["'=1+1 [cm]", "'@SUM(A1) [cm]", "'-x;'+cmd [cm]"]
    assert float(rows[-1][4]) == pytest.approx(-4.5)


@pytest.mark.parametrize(
    "words", ["x.xlsx", "x.csv --samples 1", "x.csv --step 0", "x.csv --step 1e-12", "no/x.csv"]
)
def test_a_bad_export_is_refused(tmp_path, monkeypatch, words):
    monkeypatch.chdir(tmp_path)
    solved().save("run.json")
    assert command("export", "run.json", "--out", *words.split()).returncode == 2
    assert len(list(tmp_path.iterdir())) == 1
