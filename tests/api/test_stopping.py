"""Wherever the time limit or Ctrl-C comes, the run ends with a true result that can be resumed."""

import time

import pytest
from support.command import command

import quscp_dsl as quscp
from quscp_dsl.api import run, solving
from quscp_dsl.core import deadline
from quscp_dsl.engine.driver import Driver
from quscp_dsl.engine.multistart import Multistart
from quscp_dsl.integrators.propagator import Propagator
from quscp_dsl.transcription.verifier import Verifier

# The optimum is u = 1, with J = 1. With u in {0, 2}, every feasible schedule has J = 2.
PLAIN = """
time t from 0 to 1
state x
control u
x' = u
initial x = 0
final x = 1
minimize integral(u^2)
"""
DISCRETE = PLAIN.replace("control u", "control u in {0, 2}")
# The lookups of a table, or of the ephemeris, are checked by an integration of their own.
WITH_LOOKUP = PLAIN + 'output away [km] = norm(position("mars", date("2030-01-01") + x * 1 [day]))'
LIMIT = 1e6  # seconds, which never pass: `hang` brings a deadline of its own


@pytest.fixture
def hang(monkeypatch):
    """Make a function spin for ever, from its call `number` on, while the deadline passes."""
    monkeypatch.setattr(deadline, "PATIENCE_SECONDS", 0.01)

    def install(owner, name, number=1, interrupt=False):
        real, calls = getattr(owner, name), iter(range(1, 10**9))

        def hanging(*arguments, **keywords):
            if next(calls) < number:
                return real(*arguments, **keywords)
            if interrupt:
                raise KeyboardInterrupt
            return deadline.run_until(deadline.Deadline.after(0), spin)

        monkeypatch.setattr(owner, name, hanging)

    return install


def spin():
    for _ in range(6000):
        time.sleep(0.01)
    pytest.fail("the work was not ended")


@pytest.mark.parametrize(
    ("text", "optimum"),
    [(PLAIN, 1.0), (DISCRETE, 2.0), (WITH_LOOKUP, 1.0)],
    ids=["plain", "discrete", "lookup"],
)
@pytest.mark.parametrize("status", ["limit", "interrupted"])
def test_a_run_whose_verification_is_cut_short_is_not_verified(
    hang, monkeypatch, text, optimum, status
):
    model = quscp.parse(text)
    last = 2 if text is DISCRETE else 1  # the first integration is then of the relaxed solution
    hang(Verifier, "integrate", last, interrupt=status == "interrupted")
    stopped = quscp.solve(model, segments=10, time_limit=LIMIT)
    assert stopped.status == status
    assert stopped.verification["state_error"] is None
    assert "before this iterate could be verified" in stopped.warnings[-1]
    assert stopped.objective == pytest.approx(optimum)
    monkeypatch.undo()
    resumed = quscp.solve(model, segments=10, resume=stopped)
    assert (resumed.status, resumed.objective) == ("converged", pytest.approx(optimum))


def test_an_iterate_of_a_coarse_grid_is_kept_if_the_fine_one_takes_too_long(monkeypatch, hang):
    model = quscp.load("earth_mars")
    hang(Propagator, "propagate", number=6)
    stopped = quscp.solve(model, segments=400, time_limit=LIMIT)
    assert (stopped.status, stopped.stop_rule) == ("limit", "time_limit")
    assert stopped.iterations > 0
    assert 2 < len(stopped.time) < 400
    monkeypatch.undo()
    resumed = quscp.solve(model, segments=400, resume=stopped)
    assert (resumed.status, len(resumed.time)) == ("converged", 401)
    assert resumed.outputs["propellant"] == pytest.approx(90.68, abs=0.02)


def test_the_real_clock_ends_a_loop_that_never_looks_at_it(monkeypatch):
    model = quscp.parse(PLAIN)
    quscp.solve(model, segments=10)  # so that the limit is not spent on compiling
    monkeypatch.setattr(Verifier, "integrate", lambda *_: spin())
    monkeypatch.setattr(run, "CHECKS_SECONDS", 0.5)
    stopped = quscp.solve(model, segments=10, time_limit=0.5)
    assert (stopped.status, stopped.stop_rule) == ("limit", "time_limit")


@pytest.mark.parametrize(
    ("owner", "name", "activity"),
    [
        (solving, "compile_text", "compiling the model"),
        (solving, "backend_for", "starting the solver"),
        (Multistart, "guess_on", "making the first guess"),
    ],
)
def test_a_stop_before_the_first_iterate_says_so_and_loses_nothing(
    hang, monkeypatch, tmp_path, owner, name, activity
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "plain.ocp").write_text(PLAIN)
    words = "solve", "plain.ocp", "--out", "run.json", "--resume"
    with monkeypatch.context() as patch:
        real = getattr(owner, name)
        patch.setattr(owner, name, real)
        hang(owner, name)
        ran = command(*words, "--time-limit", str(LIMIT), "--plot", "run.png")
    assert ran.returncode == 1
    stopped = quscp.load_result("run.json")
    assert (stopped.status, len(stopped.time)) == ("limit", 0)
    assert activity in stopped.message
    for other in (["plot"], ["report"], ["export", "--out", "run.csv"]):
        assert command(*other, "run.json").returncode == 0
    assert command("export", "run.json", "--out", "run.csv", "--samples", "5").returncode == 2
    assert command(*words).returncode == 0
    assert quscp.load_result("run.json").objective == pytest.approx(1.0)


def test_a_resumed_run_that_is_stopped_at_once_keeps_the_earlier_iterate(hang):
    model = quscp.load("earth_mars")
    earlier = quscp.solve(model, segments=4, max_iterations=2)
    hang(Driver, "restore")
    stopped = quscp.solve(model, segments=4, resume=earlier, time_limit=LIMIT)
    assert stopped.stop_rule == "time_limit"
    assert (stopped.data["resume"], stopped.objective) == (
        earlier.data["resume"],
        earlier.objective,
    )
