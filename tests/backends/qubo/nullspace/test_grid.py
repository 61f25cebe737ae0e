"""Properties of the grid, on seeded random box problems."""

import numpy as np
import pytest

from quscp_dsl.backends.qubo.nullspace.grid import BoxProblem, lay_grid
from quscp_dsl.backends.qubo.nullspace.settings import Settings

SIZE = 40


def box_problem(random):
    """Scales over six decades; some coordinates are flat, at a bound, or close to one."""
    factor = random.normal(size=(SIZE, SIZE)) * 10 ** random.uniform(-3, 3, SIZE)
    factor[:, ::5] = 0.0
    below, above = 10 ** random.uniform(-4, 0, (2, SIZE)) * (random.random((2, SIZE)) > 0.3)
    return BoxProblem(factor.T @ factor, random.normal(size=SIZE), below, above)


@pytest.mark.parametrize("bits", [1, 2, 3, 6])
def test_the_grid_holds_zero_and_stays_in_the_box(bits):
    for seed in range(30):
        random = np.random.default_rng(seed)
        problem = box_problem(random)
        kept, grid = lay_grid(problem, random.uniform(0.01, 1.2), bits, random, Settings())
        zero = -grid.lower / grid.step
        assert len(kept) > SIZE / 2
        assert zero == pytest.approx(np.clip(zero.round(), 0, 2**bits - 1), abs=1e-9)
        assert np.all(grid.lower >= -problem.below[kept] * (1 + 1e-8))
        assert np.all(grid.lower + (2**bits - 1) * grid.step <= problem.above[kept] * (1 + 1e-8))


def test_a_near_downhill_bound_is_on_the_grid():
    random = np.random.default_rng(0)
    below = random.uniform(0.01, 0.5, SIZE)
    problem = BoxProblem(np.eye(SIZE), np.ones(SIZE), below, np.full(SIZE, 9.0))
    _, grid = lay_grid(problem, 1.2, 3, random, Settings())
    assert grid.lower == pytest.approx(-below)


def test_a_random_sample_is_no_descent_direction_on_average():
    random, size = np.random.default_rng(0), 2000
    room = np.full(size, 100.0)
    problem = BoxProblem(np.eye(size), random.normal(size=size), room, room)
    _, grid = lay_grid(problem, 1.0, 2, random, Settings())
    downhill = (grid.lower + 1.5 * grid.step) * problem.gradient < 0
    assert downhill.mean() == pytest.approx(0.5, abs=0.05)


def test_a_coordinate_pressed_against_its_bound_gets_no_bits():
    problem = BoxProblem(np.eye(3), np.array([5.0, -5.0, 1.0]), np.array([0, 0, 1.0]), np.ones(3))
    kept, _ = lay_grid(problem, 1.0, 3, np.random.default_rng(0), Settings())
    assert kept.tolist() == [1, 2]
