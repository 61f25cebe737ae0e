"""Small problems on a QUBO back end, against the best of all their schedules."""

from functools import partial

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from support.schedules import (
    FISHING,
    SAMPLED,
    every_schedule,
    fishing_rates,
    flown,
    obeys,
    runs,
    schedule_of,
)
from support.solving import converged
from support.solving import solve_text as solve_on_any

solve_text = partial(solve_on_any, **SAMPLED)


def test_fishing_on_twelve_segments():
    schedules = every_schedule((0, 1), 12)
    costs = flown(fishing_rates, (0.5, 0.7), 12, schedules)[-1, -1]
    result = converged(solve_text(FISHING, segments=12))
    assert schedule_of(result).tolist() == schedules[costs.argmin()].tolist()
    assert result.objective == pytest.approx(costs.min(), rel=1e-6)
    assert result.discrete["relaxed"] == pytest.approx(1.385678, abs=1e-6)  # Ipopt's
    assert result.discrete["rounding"] == pytest.approx(3.012428, abs=1e-5)
    assert result.discrete["gap"] == pytest.approx(costs.min() - 1.385678, abs=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_random_rules_on_uneven_values_that_enter_nonlinearly(seed):
    random = np.random.default_rng(seed)
    values = [0.0, *np.round(random.uniform([0.4, 1.3], [0.9, 2.0]), 2).tolist()]
    target, value = round(random.uniform(0.6, 1.4), 2), values[random.integers(3)]
    rules = [
        ({"least": dict.fromkeys(values, 2)}, "dwell(w) >= 1"),
        ({"least": {value: 3}}, f"dwell(w = {value}) >= 1.5"),
        ({"most": dict.fromkeys(values, 2)}, "dwell(w) <= 1"),
        ({"switches": 2}, "switches(w) <= 2"),
    ]
    chosen = [rules[number] for number in ([0, 3], [1], [2], [3], [0, 2], [1, 3])[seed]]
    result = solve_text(
        f"""
        time t from 0 to 4
        state x
        control w in {{{", ".join(map(str, values))}}}
        x' = w^2 - x * (1 + 0.2 * w)
        initial x = 0
        minimize integral((x - {target})^2)
        """
        + "".join(f"require {text}\n        " for _, text in chosen),
        segments=8,
    )
    limits = {key: own for rule, _ in chosen for key, own in rule.items()}
    legal = np.array([it for it in every_schedule(values, 8) if obeys(it, **limits)])
    costs = flown(lambda x, w: (w**2 - x * (1 + 0.2 * w), (x - target) ** 2), 0, 4, legal)[-1, -1]
    assert set(schedule_of(converged(result))) <= set(values)
    assert obeys(schedule_of(result), **limits)
    assert result.objective == pytest.approx(costs.min(), rel=1e-6)


def test_two_controls_that_enter_together_and_exclude_each_other():
    result = solve_text(
        """
        time t from 0 to 3
        state x
        control a in {0, 1}
        control b in {-1, 0, 2}
        x' = a * b + exp(a) - 1 + b / 2 - x
        initial x = 0
        require a + b <= 2
        minimize integral((x - 1.2)^2) + 0.05 * switches(a)
        """,
        segments=6,
    )
    pairs = np.array([(a, b) for a in (0, 1) for b in (-1, 0, 2) if a + b <= 2], dtype=float)
    schedules = pairs[every_schedule(range(5), 6).astype(int)]

    def rates(x, a, b):
        return a * b + np.exp(a) - 1 + b / 2 - x, (x - 1.2) ** 2

    costs = flown(rates, 0, 3, schedules, steps=12)[-1, -1]
    costs += 0.05 * np.count_nonzero(np.diff(schedules[:, :, 0]), axis=1)
    assert converged(result).objective == pytest.approx(costs.min(), rel=1e-5)
    assert list(result.free) == []


def test_a_state_limit_and_a_first_value():
    schedules = every_schedule((0, 1), 12)
    nodes = flown(lambda x, w: (2 * w - x / 2, w * (1 + x)), 2, 6, schedules, steps=10)
    is_legal = (nodes[:, 0].min(axis=0) >= 1.5) & (schedules[:, 0] == 1)
    result = solve_text(
        """
        time t from 0 to 6
        state x in 1.5 .. inf
        control w in {0, 1}
        x' = 2 * w - x / 2
        initial (x, w) = (2, 1)
        minimize integral(w * (1 + x))
        """,
        segments=12,
    )
    assert converged(result).objective == pytest.approx(nodes[-1, -1, is_legal].min(), rel=1e-6)


def test_a_continuous_variable_beside_the_schedule():
    result = solve_text(
        """
        time t from 0 to 4
        state x
        control w in {0, 1}
        free gain in 0 .. 5
        x' = gain * w - x
        initial x = 0
        require dwell(w = 1) <= 1
        minimize integral((x - 1)^2) + 0.1 * gain
        """,
        segments=8,
    )
    legal = np.array([it for it in every_schedule((0, 1), 8) if obeys(it, most={1: 2})])

    def least_cost(gain):
        costs = flown(lambda x, w: (gain * w - x, (x - 1) ** 2), 0, 4, legal, steps=12)[-1, -1]
        return costs.min() + 0.1 * gain

    best = minimize_scalar(least_cost, bounds=(1, 2), options={"xatol": 1e-4})
    assert converged(result).objective == pytest.approx(best.fun, rel=1e-5)


def test_whole_numbers_that_are_chosen_once():
    result = solve_text(
        """
        time t from 0 to 1
        state x
        control u
        free n in {1 .. 20}
        free k in {0, 1, 2}
        x' = sqrt(n) * u + (0, 1, -1)[k]
        initial x = 0
        final x = 3
        minimize integral(u^2) + 0.3 * n + (0, 0.9, -0.2)[k]
        """,
        segments=4,
    )
    cost, n, k = min(
        ((3 - (0, 1, -1)[k]) ** 2 / n + 0.3 * n + (0, 0.9, -0.2)[k], n, k)
        for n in range(1, 21)
        for k in range(3)
    )
    assert converged(result).objective == pytest.approx(cost)
    assert dict(result.free) == {"n": n, "k": k}


def test_rules_outside_the_phases_hold_across_their_boundary():
    result = solve_text(
        """
        time t from 0
        state x
        control w in {0, 1}
        initial x = 0
        phase first for 2
          x' = 2 * w - x
        end
        phase second for 2
          x' = w - x
          jump x = x / 2
        end
        require dwell(w) >= 0.8
        require switches(w) <= 2
        minimize integral((x - 0.6)^2)
        """,
        segments=5,
    )
    limits = {"least": {0: 2, 1: 2}, "switches": 2}
    legal = np.array([it for it in every_schedule((0, 1), 10) if obeys(it, **limits)])
    x, cost = flown(lambda x, w: (2 * w - x, (x - 0.6) ** 2), 0, 2, legal[:, :5])[-1]
    for number, own in enumerate(legal[:, None, 5:]):
        cost[number] += flown(lambda x, w: (w - x, (x - 0.6) ** 2), x[number] / 2, 2, own, 10)[
            -1, -1, 0
        ]
    assert obeys(schedule_of(converged(result)), **limits)
    assert result.objective == pytest.approx(cost.min(), rel=1e-6)


def test_a_free_span_is_stretched_until_the_dwell_holds():
    result = solve_text(
        """
        free tf in 0.5 .. 10
        time t from 0 to tf
        state x, v
        control a in {-1, 0, 1}
        free push in 0 .. 1
        x' = v
        v' = push * a
        initial (x, v) = 0
        final (x, v) = (1, 0)
        require dwell(a) >= 1.3
        guess tf = 3
        minimize tf
        """,
        segments=10,
    )
    assert runs(schedule_of(converged(result), "a")) == [(1, 5), (-1, 5)]
    assert result.objective == pytest.approx(2.6)
