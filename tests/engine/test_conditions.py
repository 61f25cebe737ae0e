"""Models with `or` and `when`, against closed forms."""

import numpy as np
import pytest
from support.solving import converged, solve_text

import quscp_dsl as quscp

DRIVE = (
    "time t from 0 to 3\nstate r[2]\ncontrol u[2]\nr' = u\ninitial r = 0\nrequire norm(u) <= 1\n"
)
FILL = "state x\ncontrol u in 0 .. 5\nx' = u\ninitial x = 0\nfinal x = 3\n"


@pytest.mark.parametrize(
    ("line", "distance"),
    [
        ("u = 0 when 1 < t < 2", 2),
        ("norm(u) <= 0.5 when mod(t, 1) >= 0.6", 2.4),
        ("r[0] <= 0.5 or t >= 2", 1.5),
        ("r[0] >= 9 when t > 3", 3),
        ("r[0] >= 9 when t <= -1", 3),
    ],
)
def test_a_condition_in_time(line, distance):
    result = converged(solve_text(f"{DRIVE}require {line}\nmaximize final(r[0])"))
    assert result.objective == pytest.approx(distance, abs=1e-6)
    assert result.discrete is None


def test_a_condition_in_a_free_span():
    text = (
        f"free tf in 1 .. 10\ntime t from 0 to tf\n{FILL}require u <= 0.5 when t < 2\nminimize tf"
    )
    assert converged(solve_text(text)).objective == pytest.approx(2.4)


def test_off_or_above_a_minimum():
    text = f"time t from 0 to 10\n{FILL}require u = 0 or u >= 2\nminimize integral(u^2)"
    result = converged(solve_text(text, segments=20))
    assert result.objective == pytest.approx(6)
    assert set(np.round(result.controls["u"], 6)) == {0, 2}


def test_alternatives_of_unlike_size_at_an_end():
    text = """
        time t [s] from 0 to 1
        state x [mm]
        state p [bar]
        control u, v
        x' = u * 1 [mm/s]
        p' = v * 1 [bar/s]
        initial (x, p) = 0
        final x <= -2 or p >= limit
        param limit = 1 [bar]
        minimize integral(u^2 + v^2)
        """
    assert converged(solve_text(text)).objective == pytest.approx(1)


def test_a_breach_between_nodes_is_seen_only_where_the_condition_holds():
    text = (
        "time t from 0 to 1\nstate x\nx'' = -8\ninitial (x, x') = (0, 4)\nrequire x <= 0.9 when {}"
    )
    results = [
        quscp.solve(quscp.parse(text.format(it)), segments=1) for it in ("t < 0.3", "t > 0.3")
    ]
    assert [bool(it.verification["broken"]) for it in results] == [False, True]


def test_starts_counts_the_runs_of_one_value_but_not_the_first():
    text = """
        time t from 0 to 6
        state x
        control w in {0, 1, 2}
        param wanted = (1, 2, 0, 1, 2, 1)
        x' = sum(if(k <= t < k + 1, (w - wanted[k])^2, 0) for k in 0 .. 5)
        initial x = 0
        require starts(w = 1) <= most
        param most = 2
        output ones = starts(w = 1)
        output twos = starts(w = 2)
        minimize final(x)
        """
    free, limited = (solve_text(text, segments=6, params={"most": it}) for it in (2, 1))
    assert free.objective == pytest.approx(0, abs=1e-8)
    assert (free.outputs["ones"], free.outputs["twos"]) == (2, 2)
    assert (limited.objective, limited.outputs["ones"]) == pytest.approx((1, 1))
