"""The first-order test for tied free variables, against the simulations that it saves."""

import pytest
from support.solving import converged, solve_named

from quscp_dsl.engine import challenge


@pytest.mark.parametrize(
    ("name", "is_tied"), [("least_time", True), ("particle", True), ("minimax", False)]
)
def test_simulations_find_a_feasible_move_only_if_not_all_are_tied(name, is_tied, monkeypatch):
    verdicts, scans = [], []
    test, scan = challenge.are_all_tied, challenge._Challenge._scan
    monkeypatch.setattr(challenge, "are_all_tied", lambda state: verdicts.append(test(state)))
    monkeypatch.setattr(challenge._Challenge, "_scan", lambda *it: scans.append(1) or scan(*it))
    converged(solve_named(name, segments=20))
    assert verdicts == [is_tied]
    assert bool(scans) != is_tied
