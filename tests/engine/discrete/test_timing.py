"""Switching times off the grid, against closed forms and finite differences."""

import numpy as np
import pytest
from support.schedules import SAMPLED
from support.solving import converged, solve_text

import quscp_dsl as quscp
from quscp_dsl.engine.discrete.timing import retiming
from quscp_dsl.engine.discrete.timing.timed_problem import TimedProblem

LEAST_TIME = """\
free tf in 1 .. 10
time t from 0 to tf
state x, v
control u in {-1, 1}
x' = v
v' = u
initial (x, v) = (1, 1)
final (x, v) = 0
output changes = switches(u)
minimize tf
"""
COARSE = {"segments": 10, "tolerance": 0.1}  # a grid that is not fixed, and is doubled once


def runs_of(result):
    return [(it["value"], it["start"], it["end"]) for it in result.discrete["variables"][0]["runs"]]


def test_exact_end_conditions_with_no_continuous_control(tmp_path):
    converged(solve_text(LEAST_TIME, **SAMPLED)).save(tmp_path / "run.json")
    result, switch = quscp.load_result(tmp_path / "run.json"), 1 + 1.5**0.5
    expected = [(-1, 0, switch), (1, switch, 1 + 6**0.5)]
    assert np.array(runs_of(result)) == pytest.approx(np.array(expected), abs=1e-7)
    assert result.outputs["changes"] == 1 and "off the grid" in result.summary()
    assert result.at(switch)["v"] == pytest.approx(-(1.5**0.5))


def test_a_fixed_grid_keeps_its_switches_and_a_failure_there_blames_nothing():
    result = solve_text(LEAST_TIME, segments=6, **SAMPLED)
    assert result.status == "stalled" and not result.discrete["is_off_grid"]
    assert "one may exist" in result.message and "Loosen" not in result.message


def test_a_dwell_holds_exactly_and_a_limit_between_the_nodes():
    text = """
        time t from 0 to 3
        state x in -inf .. 0.77
        control w in {0, 1}
        x' = 2 * w - 1
        initial x = 0
        require dwell(w = 0) >= 0.61
        maximize integral(x)
        """
    result = converged(solve_text(text))
    lengths = [end - start for value, start, end in runs_of(result)[:-1] if value == 0]
    assert lengths == pytest.approx([0.61] * 2, abs=1e-7) and not result.warnings
    assert result.at(np.linspace(0, 3, 601))["x"].max() <= 0.77 + 1e-7
    # It climbs to the limit, dips once in full, and the end cuts its second dip short.
    dips = 0.61**2 + 0.61**2 - 0.21**2 / 2
    assert result.objective == pytest.approx(3 * 0.77 - 0.77**2 / 2 - dips, abs=1e-6)


def test_a_switch_passes_a_jump_in_time_and_a_gated_control_steps_with_it():
    text = """
        time t from 0 to 1
        state x
        control on in {0, 1}
        control u in 0 .. inf
        x' = if(t < 0.6, 1, 2) * u
        initial x = 0
        final x = 0.79
        require u <= on
        minimize integral((2 - t) * on)
        """
    result = converged(solve_text(text, **COARSE))
    assert np.array(runs_of(result)) == pytest.approx(np.array([(0, 0, 0.605), (1, 0.605, 1)]))
    assert not result.warnings


def test_a_run_that_is_stopped_among_its_sequences_resumes():
    def interrupt(row):
        if row["stage"] == "switching times":
            raise KeyboardInterrupt

    stopped = solve_text(LEAST_TIME, progress=interrupt, **SAMPLED)
    assert stopped.status == "interrupted" and stopped.objective == pytest.approx(1 + 6**0.5)
    resumed = converged(solve_text(LEAST_TIME, resume=stopped, **SAMPLED))
    assert resumed.objective == pytest.approx(1 + 6**0.5)


def test_the_derivatives_by_the_switching_times(monkeypatch):
    text = """
        time t from 0 to 3
        state x
        control w in {0, 1}
        control u
        x' = w * cos(t) - x^2 + u / 9
        initial x = 0
        require x + w * t / 9 <= 2
        minimize integral((x - 0.3)^2 + u^2)
        """

    def check(placed, *_):
        timed, random = TimedProblem(placed), np.random.default_rng(0)
        at = timed.evaluate(np.append(placed.point, np.zeros(timed.switches)))
        multipliers, states = random.normal(size=len(at.rows)), placed.decisions.problem.program
        is_running = timed.is_hard & (np.arange(len(at.rows)) < timed.added.start)
        multipliers[is_running] = 0.0
        move = np.append(0 * placed.point, random.normal(size=timed.switches)) * 1e-4
        _, jacobian, hessian = timed.expand(at, multipliers)
        ahead, behind = (timed.evaluate(at.variables + it) for it in (move, -move))
        assert timed.switches > 1 and states.integrals
        changes = (ahead.rows - behind.rows) / 2
        assert (jacobian @ move)[~is_running] == pytest.approx(changes[~is_running], abs=1e-10)
        slopes = [timed.expand(it, multipliers)[1].T @ multipliers for it in (ahead, behind)]
        assert hessian @ move == pytest.approx((slopes[1] - slopes[0]) / 2, rel=1e-3, abs=1e-8)
        raise KeyboardInterrupt

    monkeypatch.setattr(retiming, "solve_times", check)
    assert solve_text(text, **COARSE, **SAMPLED).status == "interrupted"
