"""Derivatives with moving break points, samples and rows between nodes, against differences."""

import numpy as np
import pytest

import quscp_dsl as quscp
from quscp_dsl.compiler.compile import compile_model
from quscp_dsl.compiler.instance import Instance
from quscp_dsl.engine.policy import Policy
from quscp_dsl.engine.stage_factory import StageFactory
from quscp_dsl.engine.stages.stage import Stage
from quscp_dsl.engine.stages.warm_start import WarmStart
from quscp_dsl.transcription.between_nodes.extended_path import BetweenNodes
from quscp_dsl.transcription.derivatives import Derivatives
from quscp_dsl.transcription.trajectory import Trajectory

PLANT = """
free a, tf
state x in -5 .. inf
state y
control u
control w held
x' = sin(y) + u * w + {}
y' = 1 + x * u / 4
require (x - 0.1)^2 + (y - 0.83)^2 >= 0.1
"""
EVENTS = """
time t from 0 to tf
require x * u <= 3 + t during a / 2 .. a^2
require u' * x <= 2
minimize integral(u'^2 * floor(t)) + at(a + 0.1, x * y * u)^2 + at(0.3, sin(x) * w) + final(w)
"""
FIXED = "time t from 0 to 2\nminimize at(0.31, x * u * a)^2 + at(1.9, y^2 * w) + integral(u^2)"
CASES = {
    "moving": (PLANT.format("t * if(t < a, x, y^2) + mod(t - a, tf / 3)") + EVENTS, BetweenNodes()),
    "between nodes": (PLANT.format("cos(t)") + FIXED, BetweenNodes((0,), (1,), (0.1,))),
}


@pytest.mark.parametrize("name", CASES)
@np.errstate(all="ignore")
def test_first_and_second_derivatives(name):
    (text, between), generator = CASES[name], np.random.default_rng(2)
    mesh = np.linspace(0, 1, 6)
    states = np.c_[generator.uniform(0.3, 0.5, 6), 2 * mesh]
    path = Trajectory(mesh, states, generator.uniform(0.2, 0.6, (6, 2)), np.array([1.15, 2.1]))
    factory = StageFactory(Instance(compile_model(quscp.parse(text))), Policy())
    state = factory.create(Stage(mesh), WarmStart(path, between=between))
    problem, derivatives = state.problem, Derivatives(state.problem)
    moving = problem.layout.lower < problem.layout.upper
    point = state.evaluation.point + generator.uniform(0, 1e-3, len(moving)) * moving
    at = derivatives.linearise(problem.evaluate(point))
    multipliers = generator.normal(size=len(at.evaluation.rows))
    ahead, behind = (
        derivatives.linearise(problem.evaluate(at.evaluation.point + step))
        for step in np.outer([1e-5, -1e-5], generator.normal(size=len(point)) * moving)
    )
    step = ahead.evaluation.point - behind.evaluation.point  # with the integrals' own changes
    rise = ahead.evaluation.rows - behind.evaluation.rows
    np.testing.assert_allclose(at.rows @ step, rise, atol=2e-10)
    assert at.gradient @ step == pytest.approx(ahead.evaluation.cost - behind.evaluation.cost, 1e-6)
    product, blocks = np.zeros(len(point)), derivatives.hessian_blocks(at, multipliers)
    for block, own in zip(blocks, derivatives.block_variables, strict=True):
        np.add.at(product, own, (block @ step[own][..., None])[..., 0])
    change = ahead.gradient - behind.gradient - multipliers @ (ahead.rows - behind.rows)
    np.testing.assert_allclose(product[moving], change[moving], atol=1e-4 * np.abs(change).max())
