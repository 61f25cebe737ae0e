"""A paid sweep, against the loopback stand-in, which counts every submission."""

import csv
import multiprocessing
import os
import signal
from pathlib import Path

import pytest
from support.command import SLIDE, command
from support.leap_server import TOKEN, LeapServer

from quscp_dsl import api

PAID = ("sweep", "slide.ocp", "--backend", "hybrid", "--builder", "matrix", "--segments", "3")


@pytest.fixture
def leap(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    Path("slide.ocp").write_text(SLIDE.replace("v' = a", "v' = a - v^2 / d"))  # takes several calls
    server = LeapServer()
    server.configure(monkeypatch, tmp_path)
    yield server
    server.close()


def statuses():
    return [
        row["status"] for row in csv.DictReader(Path("slide_sweep.csv").read_text().splitlines())
    ]


def charged():
    return sum(int(path.read_text()) for path in Path().glob("*.points/*.paid"))


def test_one_budget_is_announced_and_lasts_over_reruns(leap, caplog):
    study = (*PAID, "--vary", "T=2,3", "--quiet")
    assert command(*study, "--budget", "3").returncode == 1
    assert caplog.text.count("at most") == caplog.text.count("at most 3 calls in all") == 1
    assert len(leap.submissions) == charged() == 3
    assert "pending" in statuses() and "larger --budget" in caplog.text
    command(*study, "--budget", "3")
    assert len(leap.submissions) == 3
    assert "Earlier runs have used 3" in caplog.text
    assert command(*study).returncode == 0
    assert "at most 400 calls in all" in caplog.text
    assert len(leap.submissions) == charged()


def test_a_cold_retry_shares_its_points_calls(leap, monkeypatch):
    tries = []

    def always_stalls(model, real=api.solve_quietly, **keywords):
        tries.append(real(model, **keywords))
        tries[-1].data["status"] = "stalled"
        return tries[-1]

    command("solve", "slide.ocp", "--set", "d=100", "--out", "guess.json")
    monkeypatch.setattr(api, "solve_quietly", always_stalls)
    command(*PAID, "--vary", "T=2", "--guess", "guess.json", "--max-calls", "2")
    assert (len(tries), len(leap.submissions)) == (2, 2)


def kill_at_second_submission(leap, processes):
    """Each worker that `processes` lists dies with the call unanswered."""

    def kill():
        if len(leap.submissions) == 2:
            for process in processes():
                os.kill(process, signal.SIGKILL)

    leap.on_submission = kill


def test_a_crashed_worker_forfeits_its_allowance(leap):
    kill_at_second_submission(leap, lambda: [it.pid for it in multiprocessing.active_children()])
    command(*PAID, "--vary", "T=2", "--max-calls", "3", "--budget", "4", "--jobs", "2")
    assert (len(leap.submissions), charged(), statuses()) == (3, 4, ["pending"])


def test_a_cluster_does_not_spend_an_allowance_twice(leap):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        kill_at_second_submission(leap, lambda: [it.pid for it in cluster.workers.values()])
        where = ("--scheduler", cluster.scheduler_address)
        command(*PAID, "--vary", "T=2", "--max-calls", "3", "--budget", "4", *where)
    assert (len(leap.submissions), charged(), statuses()) == (3, 4, ["pending"])


def test_a_damaged_ledger_stops_the_sweep_and_a_local_one_has_none(leap, caplog):
    assert command(*PAID, "--vary", "T=2", "--local").returncode == 0
    assert (caplog.text, charged(), leap.requests) == ("", 0, [])
    command(*PAID, "--vary", "T=2", "--budget", "1")
    next(Path().glob("*.points/*.paid")).write_text("-5")
    ran = command(*PAID, "--vary", "T=2")
    assert (ran.returncode, len(leap.submissions)) == (2, 1)
    assert "number of paid calls" in ran.stderr


def test_the_budget_holds_for_a_sampler_with_its_own_token(leap, caplog):
    configuration = Path("dwave.conf")
    configuration.write_text(configuration.read_text().replace(f"token = {TOKEN}\n", ""))
    Path("with_own_token.py").write_text(
        "from dwave.system import LeapHybridSampler\n"
        "class Sampler(LeapHybridSampler):\n"
        "    def __init__(self):\n"
        f"        super().__init__(token={TOKEN!r})\n"
    )
    study = (*PAID, "--backend", "dimod", "--vary", "T=2,3", "--quiet", "--sampler")
    assert command(*study, "with_own_token:Sampler", "--budget", "3").returncode == 1
    assert len(leap.submissions) == charged() == 3
    assert "at most 3 calls in all" in caplog.text
    caplog.clear()
    command(*study, "dimod:RandomSampler", "--max-calls", "1", "--out", "free.csv")
    assert "paid" not in caplog.text
