"""A propagator made where the dynamics are mild must cope where they are stiff."""

from textwrap import dedent

import numpy as np
import pytest

import quscp_dsl as quscp
from quscp_dsl.api import compiled
from quscp_dsl.compiler.instance import Instance
from quscp_dsl.integrators.explicit import ExplicitStepper
from quscp_dsl.integrators.propagator import Propagator
from quscp_dsl.integrators.sensitivity import Sensitivity


@pytest.mark.parametrize("rate", [20, 4000])
def test_sensitivities_of_a_state_at_rest(rate):
    text = f"time t from 0 to 1\nstate S\ncontrol u\nS' = u - {rate} * S / (1 + S)"
    instance = Instance(compiled(quscp.parse(text)))
    rates = instance.function(instance.model.exact.rates)
    propagator = Propagator(rates, instance.holds, ExplicitStepper(), np.array([1e-10]))
    at_rest = np.zeros((1, 2)), np.zeros((1, 1)), np.zeros(0), np.zeros(1), np.ones(1)
    by_state, *by_controls = Sensitivity(propagator, propagator.propagate(*at_rest), 1, 0).matrices[
        0, 0
    ]
    assert by_state == pytest.approx(np.exp(-rate), abs=2e-3)
    assert sum(by_controls) == pytest.approx(1 / rate, rel=1e-2)


def test_a_pulse_in_a_model_that_is_stiff_at_one_end_only():
    text = """
        time t from 0 to 1
        state S, x
        control u
        S' = u - 100 * S / (0.001 + S)
        x' = exp(-((t - 0.413) / 1e-4)^2)
        initial (S, x) = (50, 0)
        guess S = max(50 - 54 * t, 0)
        guess x = 0
        guess u = 50
        final S = 0.001
        minimize integral((u - 50)^2)
        """
    result = quscp.solve(quscp.parse(dedent(text)), segments=20)
    assert result.states["x"][-1] == pytest.approx(1e-4 * np.pi**0.5, rel=1e-6)
