"""The cost on the slopes of controls, against its integral and finite differences."""

import numpy as np
import pytest

from quscp_dsl.transcription.between_nodes.smoothing import Smoothing

MESH = np.array([0.0, 0.1, 0.4, 0.4 + 2e-12, 0.7, 1.0])  # with a jump at 0.4
SMOOTHING = Smoothing((2.0, 0.5), MESH, first=1)


def test_the_cost_is_the_integral_of_the_squared_slopes_and_a_jump_is_free():
    nodes = np.stack([MESH**2, 3 * MESH + 5 * (MESH > 0.4), -4 * MESH], axis=1)
    assert SMOOTHING.cost(nodes) == pytest.approx(2.0 * 9 + 0.5 * 16)


def test_its_derivatives_match_central_differences():
    nodes, step = np.random.default_rng(0).normal(size=(2, len(MESH), 3))
    ahead, here, behind = (SMOOTHING.cost(nodes + it * step) for it in (1, 0, -1))
    assert np.sum(SMOOTHING.gradient(nodes) * step) == pytest.approx((ahead - behind) / 2)
    blocks = np.zeros((len(MESH) - 1, 5, 5))  # of a node, and then the next node's controls
    SMOOTHING.add_curvature(blocks, 1, 3, 1.0)
    own = np.hstack([step[:-1], step[1:, 1:]])
    assert np.einsum("ki,kij,kj->", own, blocks, own) == pytest.approx(ahead + behind - 2 * here)
