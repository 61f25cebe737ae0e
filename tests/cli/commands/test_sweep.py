import csv
import json
import socket
from pathlib import Path

import pytest
from support.command import SLIDE, command
from support.mishaps import sampled_by

from quscp_dsl import api, load_result
from quscp_dsl.studies.sweep import workers

SWEEP = ("sweep", "slide.ocp")


def table():
    with Path("slide_sweep.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def assert_closed_form(rows, tolerance=1e-6):
    for row in rows:
        distance, duration = float(row.get("d [m]", 3)), float(row["T [s]"])
        assert row["status"] == "converged"
        expected = 12 * distance**2 / duration**3
        assert float(row["effort [m^2/s^3]"]) == pytest.approx(expected, rel=tolerance)


@pytest.fixture
def solves(monkeypatch):
    """The keywords of each solve."""
    made = []

    def recorded(model, real=api.solve_quietly, **keywords):
        made.append(keywords)
        return real(model, **keywords)

    monkeypatch.setattr(api, "solve_quietly", recorded)
    return made


def test_a_grid_matches_the_closed_form_and_is_warm_started(solves):
    ran = command(*SWEEP, "--vary", "T=2:5:4", "--vary", "d=1:4:4 [m]", "--json")
    assert ran.returncode == 0
    assert len(table()) == len(json.loads(ran.stdout)["points"]) == 16
    assert_closed_form(table())
    assert solves[0]["params"] == {"T": 2, "d": 300}
    assert [each["guess"] is None for each in solves] == [True] + [False] * 15
    assert load_result(table()[-1]["result"]).params["d"] == pytest.approx(400)
    assert Path("slide_sweep.png").read_bytes().startswith(b"\x89PNG")


def test_failed_points_are_marked_and_the_rest_go_on():
    ran = command(*SWEEP, "--vary", "most=-1,1,10", "--plot", "picture.svg")
    assert ran.returncode == 1
    rows = table()
    assert [row["status"] for row in rows] == ["failed", "infeasible", "converged"]
    assert "range of 'a' is empty" in rows[0]["message"]
    assert [bool(row["effort [m^2/s^3]"]) for row in rows] == [False, False, True]
    assert "did not converge" in Path("picture.svg").read_text()


def test_a_rerun_solves_only_what_is_new_changed_or_damaged(solves):
    def solved_by(*words):
        solves.clear()
        assert command(*SWEEP, *words).returncode == 0
        return sorted(each["params"]["T"] for each in solves)

    assert solved_by("--vary", "T=2.1:2.3:2") == [2.1, 2.3]
    Path(table()[1]["result"]).write_text('{"format": 1, "sta')
    assert solved_by("--vary", "T=2.1:2.3:3") == [2.2, 2.3]
    assert solved_by("--vary", "T=2.2,2.1") == []
    assert_closed_form(table())
    assert solved_by("--vary", "T=2.1", "--segments", "5") == [2.1]
    assert solved_by("--vary", "T=2.1", "--set", "d=100") == [2.1]
    Path("slide.ocp").write_text(SLIDE.replace("300", "200"))
    assert solved_by("--vary", "T=2.1") == [2.1]


def test_an_interrupted_sweep_keeps_its_points(monkeypatch):
    def interrupt_at_four(model, real=api.solve_quietly, **keywords):
        if keywords["params"]["T"] == 4:
            raise KeyboardInterrupt
        return real(model, **keywords)

    with monkeypatch.context() as patch:
        patch.setattr(api, "solve_quietly", interrupt_at_four)
        assert command(*SWEEP, "--vary", "T=2,3,4").returncode == 130
    assert [row["status"] for row in table()] == ["converged", "converged", "pending"]
    assert "2 of 3 points are already" in command(*SWEEP, "--vary", "T=2,3,4").stderr
    assert_closed_form(table())


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--vary T=1:2", "FIRST:LAST:COUNT"),
        ("--vary T=1,inf", "FIRST:LAST:COUNT"),
        ("--vary T=1:2:0.1", "not a step"),
        ("--vary T=1:2:1000 --vary d=1:2:1000", "the limit is"),
        ("--vary mots=1,2", "did you mean 'most'"),
        ("--vary T=1,2[kg]", "unit mismatch"),
        ("--vary T=1,2 --vary T=3", "given twice"),
        ("--vary T=1,2 --set T=3", "given twice"),
        ("--vary T=1,2 --out table.xlsx", "must end in .csv"),
        ("--vary T=1,2 --jobs -1", "--jobs is from"),
        ("--vary T=1,2 --backend dimod", "--sampler"),
    ],
)
def test_a_bad_study_is_refused(words, cause, folder):
    ran = command(*SWEEP, *words.split())
    assert ran.returncode == 2
    assert cause in ran.stderr
    assert [path.name for path in folder.iterdir()] == ["slide.ocp"]


def test_processes_give_the_same_answers_despite_a_crash(monkeypatch, folder):
    monkeypatch.setenv("MISHAP_FILE", str(folder / "killed"))
    study = (*SWEEP, "--vary", "T=1.8,2,2.2", *sampled_by("KilledOnce"))
    assert command(*study, "--jobs", "2").returncode == 0
    assert Path("killed").exists()
    assert_closed_form(parallel := table(), 1e-3)
    assert command(*study, "--out", "serial.csv").returncode == 0
    Path("serial.csv").replace("slide_sweep.csv")
    assert [row["effort [m^2/s^3]"] for row in table()] == [
        row["effort [m^2/s^3]"] for row in parallel
    ]


def test_a_point_that_always_kills_its_worker_is_marked():
    ran = command(*SWEEP, "--vary", "T=2", "--jobs", "2", *sampled_by("AlwaysKilled"))
    assert ran.returncode == 1
    assert "worker died" in table()[0]["message"]


def test_a_dask_cluster_finishes_despite_a_lost_worker(monkeypatch, folder):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setenv("MISHAP_FILE", str(folder / "killed"))
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        before = set(cluster.scheduler.workers)
        where = ("--scheduler", cluster.scheduler_address)
        ran = command(*SWEEP, "--vary", "T=1.8,2,2.2", *where, *sampled_by("KilledOnce"))
        assert len(before - set(cluster.scheduler.workers)) == 1
    assert ran.returncode == 0
    assert_closed_form(table(), 1e-3)


def test_an_absent_scheduler_exits_3(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "CONNECT_SECONDS", 0.2)
    with socket.socket() as dead_end:
        dead_end.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{dead_end.getsockname()[1]}"
        ran = command(*SWEEP, "--vary", "T=2,3", "--scheduler", address)
    assert ran.returncode == 3
    assert address in ran.stderr
