"""The native stage solver on random programs, against the KKT conditions in dense NumPy."""

import numpy as np
import pytest

from quscp_dsl.engine.receding.horizon import make_horizon
from quscp_dsl.engine.receding.interior_point import DAMPED, EXACT, solve_horizon
from quscp_dsl.kernels.native.machine import compiled


@pytest.mark.parametrize("seed", range(30))
def test_a_random_program(seed):
    random = np.random.default_rng(seed)
    count, carried, chosen, rows = random.integers(1, [12, 11, 4, 6])
    size = carried + chosen
    pattern = random.random((rows, size)) < 0.5
    h = make_horizon(count + 1, carried, size, rows, *np.nonzero(pattern))
    roots = random.normal(size=(count + 1, size, size))
    is_convex = seed % 5 > 0
    h.hessians[..., :size] = roots @ roots.mT - 100 * np.eye(size) * (not is_convex)
    h.gradients[:, :size] = random.normal(size=(count + 1, size))
    h.maps[..., :size] = random.normal(size=(count + 1, carried, size)) / np.sqrt(size)
    h.defects[:], h.rooms[:] = (
        random.normal(size=h.defects.shape),
        random.normal(size=h.rooms.shape),
    )
    h.slopes[:] = random.normal(size=h.slopes.shape)
    h.prices[:] = random.choice([0, 3, 1e4], h.prices.shape)
    assert compiled(solve_horizon)(h, count, 1.0) == (EXACT if is_convex else DAMPED)

    steps, maps, slopes = (
        h.steps[:, :size],
        h.maps[:-1, :, :size],
        np.zeros((count + 1, rows, size)),
    )
    slopes[:, pattern] = h.slopes[:, : pattern.sum()]
    reached = np.vstack([h.defects[-1], np.einsum("kia,ka->ki", maps, steps[:-1]) + h.defects[:-1]])
    assert steps[:, :carried] == pytest.approx(reached, abs=1e-9)
    gradient = np.einsum("kab,kb->ka", h.hessians[..., :size], steps) + h.gradients[:, :size]
    gradient -= np.einsum("kra,kr->ka", slopes, h.multipliers)
    gradient[:, :carried] -= h.costates
    gradient[:-1] += np.einsum("kia,ki->ka", maps, h.costates[1:])
    gradient[-1, carried:] = 0.0
    assert np.abs(gradient).max() < 1e-5 * (1 + h.multipliers.max())
    rooms = h.rooms + np.einsum("kra,ka->kr", slopes, steps)
    assert (h.multipliers >= 0).all() and (h.multipliers <= h.prices + 1e-9).all()
    # A row with room has no multiplier, and a broken one has its whole price.
    gaps = np.where(rooms > 0, h.multipliers, h.prices - h.multipliers) * np.abs(rooms)
    assert gaps.max() < 1e-6 * (1 + h.prices.max())
