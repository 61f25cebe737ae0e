"""First scales, where rounding or the grid's own spacing could mislead them."""

import math

import pytest
from support.solving import converged, solve_text


def test_rates_that_a_mass_matrix_mixes():
    """Solving for the rates leaves 1e-17 for the effect of `a` on `x`, and for `idle'`."""
    text = """
        time t from 0 to 741
        control a
        state x, v, idle
        x' + 18.9 * v' + 0.113 * idle' = v + 18.9 * a
        v' + 0.00125 * x' + 0.00109 * idle' = a + 0.00125 * v
        idle' + 0.295 * x' + 17 * v' = 0.295 * v + 17 * a
        initial (x, v, idle) = (0, 0, 5.61)
        final (x, v) = (7200, 0)
        minimize integral(a^2)
    """
    assert converged(solve_text(text)).objective == pytest.approx(12 * 7200**2 / 741**3, rel=1e-6)


def test_a_target_that_is_zero_at_every_node_of_the_guess():
    text = """
        time t from 0 to 16
        control u
        state x, cost
        x' = u
        cost' = (x - sin(2 * pi * t))^2 + 0.01 * u^2
        require initial(x) = final(x)
        initial cost = 0
        minimize final(cost)
    """
    weight = 0.01 * (2 * math.pi) ** 2
    assert converged(solve_text(text)).objective == pytest.approx(
        8 * weight / (1 + weight), rel=2e-3
    )


def test_a_control_that_an_equation_fixes_beside_events_that_move():
    """The grid adds rows for the order of the events, and is scaled afresh."""
    text = """
        time t from 0
        control u in 0 .. 1
        control gain
        state x
        x' = gain * u * if(t < 1, 1, 2)
        require gain = 3
        initial x = 0
        phase first
          final x = 6
        end
        phase second
          final x = 12
        end
        minimize final(t)
    """
    assert converged(solve_text(text)).objective == pytest.approx(2.5, rel=1e-5)
