"""Solvers that hang, crash, chatter or start slowly, as stand-ins for Ipopt and for a sampler."""

import json
import os
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.contrib.appsi.solvers import Highs
from support.conic import random_subproblem
from support.solving import model_path, solve_named

from quscp_dsl.backends.convex import clarabel_backend, isolated
from quscp_dsl.backends.convex.settings import ClarabelSettings, OutsideSettings
from quscp_dsl.core.deadline import Deadline, TimeLimitReached, run_until

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs scripts and signals")
STAND_IN = Path(__file__).parents[2] / "support" / "ipopt_executable.py"
SOLVE = [sys.executable, "-m", "quscp_dsl", "solve", model_path("earth_mars"), "--segments", "4"]
CHATTY_SAMPLER = """
import ctypes, os, time
from dwave.samplers import SteepestDescentSolver
print("loaded")

class Sampler:
    calls = 0

    def sample(self, bqm):
        print("from Python")
        os.write(1, b"from the descriptor")
        ctypes.CDLL(None).printf(b"from C's buffer")
        self.calls += 1
        if self.calls > int(os.environ["GOOD_CALLS"]):
            time.sleep(600)
        return SteepestDescentSolver().sample(bqm, num_reads=8, seed=0)
"""


@pytest.fixture
def ipopt(tmp_path, monkeypatch):
    """Installs an executable that solves one subproblem, and at the second runs the given line."""
    pytest.importorskip("casadi")

    def install(line, at_start="pass"):
        (tmp_path / "ipopt").write_text(
            f"#!{sys.executable}\nimport os, pathlib, sys, time\n{at_start}\n"
            f"folder = pathlib.Path({str(tmp_path)!r})\n"
            "if '-AMPL' in sys.argv:\n"
            "    if (folder / 'used').exists():\n"
            "        (folder / 'pid').write_text(str(os.getpid()))\n"
            f"        {line}\n"
            "    (folder / 'used').touch()\n" + STAND_IN.read_text()
        )
        (tmp_path / "ipopt").chmod(0o755)
        monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
        return tmp_path / "pid"

    return install


def wait_until(condition):
    for _ in range(1200):
        if condition():
            return
        time.sleep(0.05)
    pytest.fail("it never happened")


def has_ended(pid_file):
    listed = subprocess.run(["ps", "-o", "stat=", "-p", pid_file.read_text()], capture_output=True)
    return listed.stdout.strip()[:1] in (b"", b"Z")


def test_the_time_limit_ends_a_call_that_hangs(ipopt):
    pid_file = ipopt("time.sleep(600)")
    result = solve_named("earth_mars", segments=4, backend="ipopt", time_limit=10)
    assert (result.status, result.stop_rule) == ("limit", "time_limit")
    if pid_file.exists():  # on a busy machine the limit may come before the second call
        wait_until(lambda: has_ended(pid_file))


def test_without_a_time_limit_a_call_is_still_bounded(ipopt, monkeypatch):
    ipopt("time.sleep(600)")
    monkeypatch.setattr(isolated, "OUTSIDE", OutsideSettings(least_solve=2.0, per_variable=0.0))
    result = solve_named("earth_mars", segments=4, backend="ipopt")
    assert (result.status, result.stop_rule) == ("failed", "solver_unavailable")
    assert "no answer to one subproblem in 2 s" in result.message


@pytest.mark.parametrize("request_to_stop", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_a_call_that_hangs_and_saves_the_iterate(ipopt, tmp_path, request_to_stop):
    pid_file, out = ipopt("time.sleep(600)"), tmp_path / "run.json"
    with subprocess.Popen([*SOLVE, "--backend", "ipopt", "--out", out]) as command:
        try:
            wait_until(lambda: pid_file.exists() and pid_file.read_text())
            command.send_signal(request_to_stop)
            command.wait(60)
        finally:
            command.kill()
    saved = json.loads(out.read_text(encoding="utf-8"))
    assert (saved["status"], saved["iterations"]) == ("interrupted", 1)
    wait_until(lambda: has_ended(pid_file))


def test_a_crash_keeps_the_best_iterate(ipopt):
    ipopt("os.kill(os.getppid(), 9); sys.exit()")  # its parent is the worker
    result = solve_named("earth_mars", segments=4, backend="ipopt")
    assert (result.status, result.iterations) == ("failed", 1)
    assert "stopped: Killed" in result.message


def test_an_executable_that_is_slow_to_start_is_used(ipopt):
    ipopt("pass", at_start="time.sleep(3 * ('-v' in sys.argv))")
    result = solve_named("earth_mars", segments=4, backend="ipopt", max_iterations=1)
    assert result.iterations == 1
    assert "(executable)" in str(result.data["solver"])


def test_a_solver_that_the_program_registers_is_found_and_kept_quiet(capfd):
    known = type(pyo.SolverFactory("appsi_highs"))
    assert issubclass(known, Highs)

    @pyo.SolverFactory.register("chatty")
    class Chatty(known):
        def solve(self, *arguments, **keywords):
            os.write(1, b"Restricted licence")
            return super().solve(*arguments, **keywords)

    try:
        options = {"method": "published", "segments": 2, "max_iterations": 1}
        assert solve_named("earth_mars", backend="pyomo", solver="chatty", **options).iterations
    finally:
        pyo.SolverFactory.unregister("chatty")
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize(
    ("good_calls", "limit", "status"), [(999, [], "converged"), (2, ["--time-limit", "8"], "limit")]
)
def test_a_sampler_that_prints_or_hangs_leaves_the_json_whole(tmp_path, good_calls, limit, status):
    (tmp_path / "chatty.py").write_text(CHATTY_SAMPLER)
    words = ["--backend", "dimod", "--sampler", "chatty:Sampler", "--builder", "matrix", "--json"]
    done = subprocess.run(
        [*SOLVE, *words, *limit],
        cwd=tmp_path,
        env=os.environ | {"GOOD_CALLS": str(good_calls)},
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert json.loads(done.stdout)["status"] == status
    assert "from C's buffer" in done.stderr


def test_clarabel_heeds_the_time_limit_within_a_large_subproblem(monkeypatch):
    monkeypatch.setattr(clarabel_backend, "CLARABEL", ClarabelSettings(watched_size=1))
    solve = partial(clarabel_backend.ClarabelBackend().solve, random_subproblem(1))
    assert run_until(Deadline.after(600), solve).status == "solved"
    with pytest.raises(TimeLimitReached):
        run_until(Deadline.after(0), solve)
