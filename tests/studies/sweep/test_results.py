import csv

import numpy as np
import pytest
from support.command import SLIDE

import quscp_dsl as quscp

MODEL = quscp.parse(SLIDE)


def test_results_come_in_the_order_asked_with_their_table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    results = quscp.sweep(MODEL, vary={"T": np.array([4, 2, 3]), "d": "1,2 [m]"}, segments=3)
    asked = [(duration, distance) for duration in (4, 2, 3) for distance in (1, 2)]
    efforts = pytest.approx([12 * distance**2 / duration**3 for duration, distance in asked])
    assert [result.outputs["effort"] for result in results] == efforts
    assert [row["effort"] for row in results.table] == efforts
    assert [result.params["T"] for result in results[::2]] == [4, 2, 3]
    assert results.to_dataframe().loc[(2, 2), "effort"] == pytest.approx(6)
    assert results.units["d"] == "m"
    assert "6 points: 6 converged" in results.summary()
    assert "<table>" in results._repr_html_()
    assert results.plot().axes[0].get_xlabel() == "T [s]"
    assert not list(tmp_path.iterdir())
    results.to_csv("table.csv")
    assert len(list(csv.DictReader((tmp_path / "table.csv").read_text().splitlines()))) == 6


def test_every_point_has_a_result_even_if_it_failed(tmp_path):
    results = quscp.sweep(MODEL, {"most": [-1, 1, 10]})
    assert [result.status for result in results] == ["failed", "infeasible", "converged"]
    assert "range of 'a' is empty" in results[0].summary()
    results[0].save(tmp_path / "none.json")
    assert quscp.load_result(tmp_path / "none.json").params == {"most": -1}
    assert "failed" in results[0].plot().get_suptitle()


def test_a_folder_keeps_the_points_of_one_guess(tmp_path):
    def seconds(slope):
        guess = {"x": lambda t: slope * t}
        return [
            r.solve_seconds for r in quscp.sweep(MODEL, {"T": [2]}, guess=guess, folder=tmp_path)
        ]

    assert seconds(100) == seconds(100) != seconds(50)


@pytest.mark.parametrize(
    "arguments",
    [
        {"vary": {}},
        {"vary": [2, 3]},
        {"vary": {"T": 2}},
        {"vary": {"T": []}},
        {"vary": {"T": ["2"]}},
        {"vary": {"T": [np.nan]}},
        {"vary": {"t": [1]}},
        {"vary": {"T": [2]}, "jobs": "2"},
        {"vary": {"T": [2]}, "budget": -1},
        {"vary": {"T": [2]}, "segmnets": 2},
    ],
    ids=str,
)
def test_a_bad_study_is_an_option_error(arguments):
    with pytest.raises(quscp.OptionError):
        quscp.sweep(MODEL, **arguments)


def test_a_component_that_a_varied_size_removes_is_missing():
    text = "param n = 3\ntime t from 0 to 1\nstate x[n]\nx' = -x\ninitial x = 1\n"
    text += "output last = final(x)"
    rows = quscp.sweep(quscp.parse(text), {"n": [2, 3]}).table
    assert [row["last[2]"] for row in rows] == [None, pytest.approx(np.exp(-1))]
