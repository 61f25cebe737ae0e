"""The convex model against dense linear algebra, natively and with NumPy."""

from contextlib import nullcontext

import numpy as np
import pytest
from scipy.linalg import null_space
from support.native import numpy_only
from support.solving import converged, solve_named, solve_text

from quscp_dsl.engine.sqp.convexification import eigenvalues, riccati
from quscp_dsl.engine.sqp.convexification.eigenvalues import clip, convex_part
from quscp_dsl.engine.sqp.convexification.model import Convexifier
from quscp_dsl.engine.sqp.convexification.riccati import transfer

EITHER = pytest.mark.parametrize("way", [nullcontext, numpy_only], ids=["native", "numpy"])


def symmetric(generator, count, size):
    halves = generator.normal(size=(count, size, size))
    return halves + halves.swapaxes(1, 2)


@EITHER
@pytest.mark.parametrize("size", [1, 2, 7, 20, 33])
def test_clipping(way, size, monkeypatch):
    monkeypatch.setattr(eigenvalues, "OPERATIONS_PER_CALL", 10**5)
    blocks = symmetric(np.random.default_rng(size), 11, size)
    blocks[:5] = [
        0 * blocks[0],
        np.eye(size),
        -np.ones((size, size)),
        1e-200 * blocks[3],
        1e200 * blocks[4],
    ]
    scales = np.abs(blocks).max(axis=(1, 2), keepdims=True) + 1e-300
    wanted, lowest = convex_part(blocks), min(np.linalg.eigvalsh(blocks).min(), 0)
    with way():
        assert clip(blocks) == pytest.approx(lowest)
    np.testing.assert_allclose(blocks / scales, wanted / scales, atol=1e-13)


@pytest.mark.parametrize("seed", range(8))
def test_the_native_recursion_is_numpys(seed, monkeypatch):
    monkeypatch.setattr(riccati, "OPERATIONS_PER_CALL", 10**5)
    generator = np.random.default_rng(seed)
    controls, passed = generator.integers(0, 4), generator.integers(2, 8)
    size, count = controls + passed, 13
    stages = symmetric(generator, count, size) + (seed % 2) * 9 * np.eye(size)
    maps = generator.normal(size=(count, passed, size)) / size
    maps[:, -1] = np.eye(size)[-1]
    given = stages, maps, np.eye(passed), np.full(count, 0.1), 1.0
    native = transfer(*given)
    with numpy_only():
        reference = transfer(*given)
    np.testing.assert_allclose(native.values, reference.values, atol=1e-8)
    np.testing.assert_allclose(native.factors, reference.factors, atol=1e-8)


@EITHER
def test_a_recursion_that_blows_up_is_given_up(way):
    maps = np.tile([[0.0, 1e9, 0], [0, 0, 1]], (9, 1, 1))
    stages = np.tile(np.diag([-1.0, 1, 0]), (9, 1, 1))
    with way():
        assert transfer(stages, maps, np.eye(2), np.ones(9), 1.0) is None


@EITHER
@pytest.mark.parametrize("name", ["orbit_raising", "brachistochrone", "earth_mars"])
def test_the_model_is_convex_and_keeps_newtons_curvature(way, name, monkeypatch):
    seen, make = [], Convexifier.model

    def spy(self, *given):
        seen.append((self._derivatives, given, make(self, *given)))
        return seen[-1][2]

    monkeypatch.setattr(Convexifier, "model", spy)
    with way():
        converged(solve_named(name, segments=8))
    derivatives, (at, multipliers, active, damping, _), model = [it for it in seen if it[2].newton][
        -1
    ]
    exact, convex = np.diag(damping), model.hessian.toarray()
    blocks = derivatives.hessian_blocks(at, multipliers)
    for block, own in zip(blocks, derivatives.block_variables, strict=True):
        np.add.at(exact, (own[..., :, None], own[..., None, :]), block)
    held = np.eye(len(damping))[active.variables]
    free = null_space(np.vstack([at.rows.toarray()[active.rows], held]))
    wanted = free.T @ exact @ free
    assert np.linalg.eigvalsh(exact).min() < -1e-4
    assert np.linalg.eigvalsh(convex).min() > -1e-10 * np.abs(convex).max()
    np.testing.assert_allclose(free.T @ convex @ free, wanted, atol=1e-5 * np.abs(wanted).max())


def test_states_that_nothing_depends_on_stay_out_of_the_recursion(monkeypatch):
    text = """
        time t from 0 to 2
        state x, v{}
        control u
        x' = v
        v' = u - 4 * sin(x)
        initial (x, v) = 0
        final (x, v) = (2, 0)
        minimize integral(u^2)
        """
    alone, widths, recurse = (
        converged(solve_text(text.format(""), segments=10)),
        [],
        riccati.Transfer,
    )
    monkeypatch.setattr(
        riccati, "Transfer", lambda *it: widths.append(it[0].shape[2]) or recurse(*it)
    )
    more = text.format(", y[40]\n        y' = -y\n        initial y = 1")
    assert converged(solve_text(more, segments=10)).objective == pytest.approx(alone.objective)
    assert set(widths) == {6}
