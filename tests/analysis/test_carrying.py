"""The misses of the segments, carried to the end, against a plain loop."""

import numpy as np
import pytest
from scipy import sparse

from quscp_dsl.analysis.verification.carrying import carried_misses


@pytest.mark.parametrize(("states", "density"), [(3, 1.0), (20, 0.5), (60, 0.01)])
def test_against_a_loop(states, density):
    generator, count, flowing, width = np.random.default_rng(states), 7, states + 1, states + 3
    pattern = (generator.random((flowing, width)) < density) | np.eye(flowing, width, dtype=bool)
    flows = generator.normal(size=(count, flowing, width)) * pattern
    misses, jacobian = (
        generator.normal(size=(count, states)),
        np.zeros((count, flowing, count + 1, width)),
    )
    error, transition, errors, growths = np.zeros(states), np.eye(states), [], []
    for k, flow in enumerate(flows):
        jacobian[k, :, k], jacobian[k, :, k + 1] = -flow, np.eye(flowing, width)
        error, transition = (
            flow[:states, :states] @ error + misses[k],
            flow[:states, :states] @ transition,
        )
        errors.append(np.abs(error).max())
        growths.append(np.abs(transition).max())
    rows = sparse.csr_array(jacobian.reshape(count * flowing, -1))
    assert carried_misses(misses, rows, flowing) == pytest.approx((max(errors), max(growths)))
