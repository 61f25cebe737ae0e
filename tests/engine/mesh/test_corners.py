"""Limits with corners in the states, against closed forms."""

import math

import numpy as np
import pytest
from support.solving import converged, solve_text

import quscp_dsl as quscp

DRIVE = """
    free T in 1 .. 500
    time t from 0 to T
    state x
    state v in 0 .. inf
    control a in -2 .. 2
    x' = v
    v' = a
    initial (x, v) = 0
    final (x, v) = (1000, 0)
    minimize T
"""
TABLE = """
    table limit(x) = (0, 20; 295, 20; 300, 5; 305, 20; 1000, 20) linear
    require v <= limit(x)
"""
FORMULA = "\n    require v <= min(20, 5 + 3 * abs(x - 300))\n"
# 50 s at full speed, 5 s lost at each end, and (20 - 5)² / (2 · 20) in the dip.
LEAST_TIME = 60 + 225 / 40


@pytest.mark.parametrize("limit", [TABLE, FORMULA], ids=["table", "formula"])
def test_a_node_is_held_on_the_bottom_of_a_dip(limit):
    result = converged(solve_text(DRIVE + limit))
    assert "verified" in result.message
    assert result.objective == pytest.approx(LEAST_TIME, rel=2e-3)
    assert np.abs(result.states["x"] - 300).min() < 1e-3
    assert len(result.multipliers) == len(solve_text(DRIVE + limit, segments=10).multipliers)


def test_a_run_resumes_with_its_corners(tmp_path):
    whole = solve_text(DRIVE + TABLE)
    first = next(k for k, it in enumerate(whole.history) if "stretched" in it["stage"])
    solve_text(DRIVE + TABLE, max_iterations=first + 1).save(tmp_path / "part.json")
    part = quscp.load_result(tmp_path / "part.json")
    assert part.status == "limit"
    assert converged(solve_text(DRIVE + TABLE, resume=part)).objective == pytest.approx(
        LEAST_TIME, rel=2e-3
    )


@pytest.mark.parametrize("backend", ["auto", "qup"])
def test_the_corners_of_a_box_are_passed_at_their_best_times(backend):
    text = """
        time t from 0 to 10
        state x, y
        control vx, vy
        x' = vx
        y' = vy
        require max(abs(x - 55) / 16, abs(y - 1) / 4) >= 1
        initial (x, y) = 0
        final (x, y) = (120, 0)
        minimize integral(vx^2 + vy^2)
    """
    ways = [(math.hypot(39, side) + 32 + math.hypot(49, side)) ** 2 / 10 for side in (3, 5)]
    objective = converged(solve_text(text, backend=backend)).objective
    assert min(abs(objective / way - 1) for way in ways) < 1e-3
