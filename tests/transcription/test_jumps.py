"""The derivatives of a problem with phases and jumps, against finite differences."""

import numpy as np
import pytest
from support.derivatives import gradient_change, hessian_product

import quscp_dsl as quscp
from quscp_dsl.api import compiled
from quscp_dsl.compiler.instance import Instance
from quscp_dsl.transcription.derivatives import Derivatives
from quscp_dsl.transcription.events.phases import even_mesh, with_boundaries
from quscp_dsl.transcription.formulation import Formulation
from quscp_dsl.transcription.guesses.guesser import Guesser
from quscp_dsl.transcription.problem import Problem, Restrictions
from quscp_dsl.transcription.scaling.scales import scales_around

MODEL = """
free p in 1 .. 2
time t from p
state x, y
initial (x, y) = (1, 0.5)
phase one for 0.5 .. 1
  control u in -1 .. 1
  x' = sin(t * y) + u
  y' = -x * u
  require x * y <= 9
end
phase two until 2 .. 4
  control w in 0 .. 1
  jump x = x * y + p^2 * u * t
  jump y
  x' = y * w
  y' = -x
  final x * y = 0.2
end
phase three for 0.3
  jump y = exp(-x * y)
  x' = y
  y' = -x^3
end
minimize final(x * y) * final(one.x) + initial(two.y)^2
"""


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("seed", range(3))
def test_the_jacobian_and_the_hessian(seed):
    model, generator = compiled(quscp.parse(MODEL)), np.random.default_rng(seed)
    form = Formulation(Instance(model), model.exact)
    mesh = with_boundaries(form.instance, even_mesh([2, 3, 1]))
    values = form.completed(Guesser(form).guess(0, mesh, 0)[0])
    scales = scales_around(form, values, mesh, np.ones(form.size))
    problem = Problem(form, mesh, scales, values, Restrictions())
    derivatives, moving = Derivatives(problem), problem.layout.lower < problem.layout.upper
    point = problem.point(values) + generator.uniform(0, 0.1, len(moving)) * moving
    at = derivatives.linearise(problem.evaluate(point))
    multipliers = generator.normal(size=len(at.evaluation.rows))
    step = 1e-5 * generator.normal(size=len(point)) * moving
    ahead, behind = (derivatives.linearise(problem.evaluate(point + s * step)) for s in (1, -1))

    # Running sums are recomputed at every point, so their own steps are what that made of them.
    step = (ahead.evaluation.point - behind.evaluation.point) / 2
    rise = (ahead.evaluation.rows - behind.evaluation.rows) / 2
    np.testing.assert_allclose(at.rows @ step, rise, atol=1e-10)
    product = hessian_product(derivatives, at, multipliers, step)
    change = gradient_change(ahead, behind, multipliers)
    np.testing.assert_allclose(product[moving], change[moving], atol=1e-5 * np.abs(change).max())
