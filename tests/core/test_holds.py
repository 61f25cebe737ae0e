"""Each control keeps to its own hold, in sampling, propagation and sensitivities."""

import numpy as np
import pytest

import quscp_dsl as quscp
from quscp_dsl.api import compiled
from quscp_dsl.compiler.instance import Instance
from quscp_dsl.core.holds import Hold, Holds
from quscp_dsl.integrators.explicit import ExplicitStepper
from quscp_dsl.integrators.propagator import Propagator
from quscp_dsl.integrators.sensitivity import Sensitivity

HOLDS = Holds([Hold.FIRST_ORDER, Hold.ZERO_ORDER])


def test_sampling():
    mesh, controls = np.array([0, 0.5, 1]), np.array([[0.0, 0.0], [2.0, 2.0], [0.0, 0.0]])
    sampled = HOLDS.sample(np.array([0, 0.25, 0.5, 0.75]), mesh, controls)
    assert sampled.tolist() == [[0, 0], [1, 0], [2, 2], [1, 2]]


def test_the_area_under_each_hold_and_its_derivatives():
    model = compiled(quscp.parse("time t from 0 to 1\nstate x[2]\ncontrol u[2]\nx' = u"))
    rates = Instance(model).function(model.exact.rates)
    propagator = Propagator(rates, HOLDS, ExplicitStepper(), np.full(2, 1e-10))
    start, last = np.array([[0.0, 0.0, 1.0, 1.0]]), np.array([[3.0, 3.0]])
    propagation = propagator.propagate(start, last, np.zeros(0), np.zeros(1), np.ones(1))
    assert propagation.ends[0] == pytest.approx([2, 1])
    by_controls = Sensitivity(propagator, propagation, 2, 0).matrices[0, :, 2:]
    assert by_controls == pytest.approx(np.array([[0.5, 0, 0.5, 0], [0, 1, 0, 0]]))
