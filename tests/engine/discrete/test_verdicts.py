"""What a result says of a schedule, and of there being none; stopping and resuming."""

import json

import numpy as np
import pytest
from support.command import command
from support.schedules import FISHING, SAMPLED, fishing_rates, flown, obeys, schedule_of
from support.solving import converged, solve_text

import quscp_dsl as quscp

LAG = """\
time t from 0 to 10
state x
control w in {0, 1}
x' = w - x
initial x = 0.5
minimize integral((x - 0.5)^2)
"""


def lines(result):
    return {entry["line"] for entry in result.data["unmet"]}


@pytest.mark.parametrize(
    ("rules", "named"),
    [
        ("dwell(w) <= 2; switches(w) <= 3; dwell(w = 1) >= 0.5", {7, 8}),
        ("dwell(w) <= 2; switches(w) <= 9; dwell(w) >= 3", {7, 9}),
        ("dwell(w) <= 0.2", {7}),
        ("dwell(w = 0) <= 2; w = 0 during 3 .. 7", {7, 8}),
    ],
)
def test_rules_that_exclude_each_other_are_named_without_a_call(rules, named):
    result = solve_text(LAG + "\n".join(f"require {it}" for it in rules.split("; ")), segments=20)
    assert result.status == "infeasible"
    assert lines(result) == named
    assert all(f"(line {line})" in result.message for line in named)
    assert result.qubo["calls"] == 0


def test_a_range_that_no_schedule_can_keep_is_named():
    text = LAG.replace("state x", "state x in 0.45 .. 0.55") + "require dwell(w) >= 1"
    assert solve_text(text, segments=10, **SAMPLED).status == "stalled"  # a search proves nothing
    result = solve_text(text, segments=10)
    assert result.status == "infeasible" and result.violation > 0.01
    assert "the range of x" in result.message and "dwell(w) >= 1" in result.message
    assert lines(result) == {2}
    assert result.discrete["gap"] is None


def test_an_infeasible_relaxation_is_blamed():
    result = solve_text(LAG + "final x = 2", segments=10)
    assert result.status == "infeasible"
    assert "relaxed problem" in result.message and lines(result) == {7}


def test_a_dwell_is_rounded_up_and_said():
    result = converged(solve_text(LAG + "require dwell(w) >= 1.2", segments=10))
    assert obeys(schedule_of(result), least={0: 2, 1: 2})
    assert any("rounded up to 2," in warning for warning in result.warnings)
    assert not solve_text(LAG + "require dwell(w) >= 2", segments=10).warnings


def test_a_limit_that_is_broken_between_nodes_is_said():
    text = LAG.replace("x' = w", "control u in 0 .. 1\nx' = u").replace("0.5)^2", "0.5)^2 + w / 9")
    result = solve_text(text + "require u <= w", segments=10)
    assert "see the warning on line 8" in result.message
    assert "Between nodes, `require u <= w` (line 8) is broken by" in result.warnings[0]
    assert any("`held`" in warning for warning in result.warnings)


def test_a_tolerance_doubles_the_grid_until_the_gap_is_that_small():
    result = converged(solve_text(FISHING, segments=12, tolerance=0.03))
    assert max(row["segments"] for row in result.history) > 12
    assert result.discrete["relative_gap"] < 0.03 and not result.warnings


@pytest.mark.parametrize("limit", [{"max_iterations": 2}, {"max_calls": 0}, {"max_calls": 3}])
def test_a_stopped_run_resumes_to_the_same_schedule(limit, tmp_path):
    text = FISHING + "require dwell(w) >= 1"
    whole = solve_text(text, segments=24, **SAMPLED)
    stopped = solve_text(text, segments=24, **limit, **SAMPLED)
    assert stopped.status == "limit"
    if "max_calls" in limit:
        cost = flown(fishing_rates, (0.5, 0.7), 12, schedule_of(stopped)[None])[-1, -1, 0]
        assert stopped.objective == pytest.approx(cost)
        assert stopped.objective == pytest.approx(stopped.history[-1]["objective"])
        assert obeys(schedule_of(stopped), least={0: 2, 1: 2})
    stopped.save(tmp_path / "run.json")
    resumed = converged(solve_text(text, segments=24, resume=tmp_path / "run.json", **SAMPLED))
    assert schedule_of(resumed).tolist() == schedule_of(whole).tolist()
    assert resumed.qubo["calls"] == whole.qubo["calls"]


def test_an_interrupt_keeps_the_best_schedule():
    rows = []

    def interrupt(row):
        rows.append(row)
        if row["calls"] == 2:
            raise KeyboardInterrupt

    result = solve_text(FISHING, segments=16, progress=interrupt, **SAMPLED)
    assert result.status == "interrupted" and "best schedule so far" in result.message
    assert result.objective == pytest.approx(rows[-1]["objective"])
    assert result.objective < result.discrete["rounding"]


def test_a_damaged_schedule_is_refused():
    stopped = solve_text(FISHING, segments=12, max_calls=1, **SAMPLED)
    data = json.loads(json.dumps(stopped.data))
    data["resume"]["search"]["pool"]["trials"][0]["schedule"][3] = 7
    with pytest.raises(quscp.FileError, match="damaged"):
        solve_text(FISHING, segments=12, resume=quscp.Result(data), **SAMPLED)


def test_the_schedule_of_a_guess_is_tried():
    coarse = solve_text(FISHING, segments=12)
    result = solve_text(FISHING, segments=24, guess=coarse, max_calls=0)
    assert result.objective <= coarse.objective + 1e-9


def test_a_saved_result_is_known_between_its_nodes(tmp_path):
    solve_text(LAG + "output n = switches(w)", segments=5).save(tmp_path / "run.json")
    result = quscp.load_result(tmp_path / "run.json")
    first = result.controls["w"][0]
    assert result.at(1.0)["x"] == pytest.approx(first + (0.5 - first) * np.exp(-1))
    assert result.outputs["n"] == result.discrete["variables"][0]["switches"] == 4


def test_the_command():
    done = command("solve", "fishing", "--segments", 12, "-q")
    assert done.returncode == 0
    assert "4 switches: 0 from 0, 1 from 2, 0 from 5, 1 from 6, 0 from 7" in done.stdout
    refused = command("solve", "fishing", "--method", "published")
    assert refused.returncode == 2 and "discrete" in refused.stderr
