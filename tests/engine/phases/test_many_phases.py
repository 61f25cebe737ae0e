"""Models with dozens of phases, against closed forms."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.linalg import null_space
from support.derivatives import gradient_change, hessian_product
from support.solving import converged, solve_text

import quscp_dsl as quscp
from quscp_dsl.compiler.compile import compile_model
from quscp_dsl.compiler.instance import Instance
from quscp_dsl.engine.policy import Policy
from quscp_dsl.engine.sqp.convexification.model import Convexifier
from quscp_dsl.engine.stage_factory import StageFactory
from quscp_dsl.engine.stages.stage import Stage
from quscp_dsl.engine.stages.warm_start import WarmStart
from quscp_dsl.transcription.derivatives import Derivatives
from quscp_dsl.transcription.events.phases import even_mesh
from quscp_dsl.transcription.guesses.guesser import Guesser


def phases(bodies, times="for 0.1 .. 5"):
    return "".join(f"phase p{k} {times}\n{body}\nend\n" for k, body in enumerate(bodies))


def waypoints(count):
    points = (np.arange(1, count + 1) + 0.4 * np.sin(1.7 * np.arange(count))).round(3)
    text = f"time t from 0 to {count}\nstate x, v\ncontrol u\nx' = v\nv' = u\ninitial (x, v) = 0\n"
    text += phases(f"final x = {point}" for point in points)
    return text + "final v = 0\nminimize integral(u^2)", np.append(0.0, points)


def spline_effort(times, points):
    """The least integral of u² through points at given times, from rest to rest."""
    u = CubicSpline(times, points, bc_type="clamped")(times, 2)
    return np.diff(times) @ (u[:-1] ** 2 + u[:-1] * u[1:] + u[1:] ** 2) / 3


def first_state(text, segments):
    factory = StageFactory(Instance(compile_model(quscp.parse(text))), Policy())
    mesh = even_mesh([segments] * len(factory.exact.instance.model.phases.each))
    return factory.create(Stage(mesh), WarmStart(*Guesser(factory.exact).guess(0, mesh, 0)))


@pytest.mark.parametrize(
    ("count", "options", "error"),
    [(40, {}, 1e-6), (7, {"backend": "neal", "segments": 2}, 1e-3)],
    ids=["convex", "qubo"],
)
def test_the_times_of_waypoints_are_the_best_for_a_spline(count, options, error):
    text, points = waypoints(count)
    result = converged(solve_text(text, **options))
    times = np.array([0.0, *(phase["end"] for phase in result.phases.values())])
    least = spline_effort(times, points)
    assert result.objective == pytest.approx(least, rel=error)
    for move in np.eye(count + 1)[1:-1]:
        assert min(spline_effort(times + s * move, points) for s in (-0.02, 0.02)) > least


def test_a_ball_bounces_forty_times_on_few_segments():
    bodies = ("jump v = -0.98 * v\n" * (k > 0) + "final h = 0\nfinal v <= -0.1" for k in range(40))
    text = "time t from 0\nstate h, v\nh' = v\nv' = -9.81\ninitial (h, v) = (1, 0)\n"
    result = converged(solve_text(text + phases(bodies, "") + "minimize final(t)"))
    fall = np.sqrt(2 / 9.81)
    assert result.objective == pytest.approx(fall * (1 + 2 * (0.98 ** np.arange(1, 40)).sum()))
    assert len(result.time) <= 3 * 40


def test_a_limit_in_a_coast_holds_between_its_few_nodes():
    """Each throw must stay below a ceiling, which only the top of its flight could touch."""
    bodies = ["jump v\n" * (k > 0) + "final h = 0" for k in range(20)]
    text = "time t from 0\nstate h, v\nh' = v\nv' = -2 + 0.5 * h\ninitial h = 0\nrequire h <= 1\n"
    result = converged(solve_text(text + phases(bodies) + "maximize final(t)"))
    flight = 2 * np.sqrt(2) * np.arccosh(4 / 3)  # h = 4 - 3 cosh(t / sqrt(2)), about its top
    assert result.objective == pytest.approx(20 * flight, rel=1e-3)


def test_each_leg_has_its_own_range_and_its_own_integral():
    """A leg of length 1 at the speed u costs w u + 1 / u, which is least at 1 / sqrt(w)."""
    tops, weights = np.random.default_rng(0).uniform(0.6, 1.6, (2, 24)).round(2)
    bodies = (f"control u in 0 .. {top}\nfinal x = {k + 1}" for k, top in enumerate(tops))
    cost = " + ".join(f"{weight} * integral(p{k}.u^2)" for k, weight in enumerate(weights))
    text = "time t from 0\nstate x\nx' = u\ninitial x = 0\n" + phases(bodies)
    text += f"output J = {cost} + final(t)\noutput third = integral(p2.u^2)\nminimize J"
    result, speeds = converged(solve_text(text)), np.minimum(tops, weights**-0.5)
    assert result.outputs["J"] == pytest.approx((weights * speeds + 1 / speeds).sum())
    assert result.outputs["third"] == pytest.approx(speeds[2], rel=1e-4)
    assert compile_model(quscp.parse(text)).exact.width == 4


def test_a_budget_for_all_impulses_is_spent_on_the_first():
    count = 30
    text = "time t from 0\nstate x, v\nx' = v\nv' = 0\ninitial (x, v) = (0, 1)\n"
    text += "".join(f"free kick{k}\n" for k in range(1, count))
    text += phases(f"jump v = v + kick{k}\n" * (k > 0) + f"final x = {k + 1}" for k in range(count))
    text += f"require {' + '.join(f'abs(kick{k})' for k in range(1, count))} <= 1.5\n"
    result = converged(solve_text(text + "minimize final(t)"))
    assert result.objective == pytest.approx(1 + (count - 1) / 2.5)


def test_a_discrete_control_in_many_phases():
    """Each leg is quickest at the top speed, which is one of the values."""
    text = "time t from 0\nstate x\ncontrol w in {0, 1, 2}\ninitial x = 0\n"
    text += phases(f"x' = 0.5 + w^2 / {k + 1}\nfinal x = {k + 1}" for k in range(7))
    result = converged(solve_text(text + "minimize final(t)", segments=2))
    assert result.objective == pytest.approx(sum(1 / (0.5 + 4 / k) for k in range(1, 8)))


LINKED = (
    "free a in 0.5 .. 2\ntime t from 0 to 8\nstate x, y\ncontrol u\ninitial (x, y) = (1, 0.5)\n"
    + "".join(f"free kick{k}\n" for k in range(1, 8))
    + phases(
        f"jump y = y + sin(kick{k} * x)\n" * (k > 0)
        + f"x' = sin({1 + k / 10} * t * y) + a * u + if(t < 2 + a, x / 9, 0)\n"
        + f"y' = -x * u^{1 + k % 2}\n"
        + f"require x * u <= 9 + t\nfinal x * y <= {k} + t^2"
        for k in range(8)
    )
    + "require final(p1.x) * final(p6.y) <= 5\n"
    + "minimize integral(u^2) + at(5.5, x * u)^2 + final(p2.x)^2 * final(p4.t) + final(y)"
)


@np.errstate(all="ignore")
def test_derivatives_with_events_jumps_and_distant_links():
    problem, generator = (state := first_state(LINKED, 2)).problem, np.random.default_rng(0)
    derivatives, moving = Derivatives(problem), problem.layout.lower < problem.layout.upper
    point = state.evaluation.point + generator.uniform(0, 1e-3, len(moving)) * moving
    at = derivatives.linearise(problem.evaluate(point))
    multipliers = generator.normal(size=len(at.evaluation.rows))
    step = 1e-6 * generator.normal(size=len(point)) * moving
    ahead, behind = (derivatives.linearise(problem.evaluate(point + s * step)) for s in (1, -1))
    step = (ahead.evaluation.point - behind.evaluation.point) / 2  # with the integrals' own changes
    rise = (ahead.evaluation.rows - behind.evaluation.rows) / 2
    np.testing.assert_allclose(at.rows @ step, rise, atol=1e-10)
    product = hessian_product(derivatives, at, multipliers, step)
    change = gradient_change(ahead, behind, multipliers)
    np.testing.assert_allclose(product[moving], change[moving], atol=1e-5 * np.abs(change).max())


@pytest.fixture
def newton_models(monkeypatch):
    """The convexifier's arguments and its model, wherever the Riccati recursion made that."""
    seen, make = [], Convexifier.model

    def spy(self, *given):
        model = make(self, *given)
        seen.extend([(self._derivatives, given, model)] * bool(model.newton))
        return model

    monkeypatch.setattr(Convexifier, "model", spy)
    return seen


@pytest.mark.parametrize("link", ["", "\nrequire final(p1.v) * final(p6.v) = 1"])
def test_the_convex_model_keeps_newtons_curvature(link, newton_models):
    converged(solve_text(waypoints(9)[0] + link, segments=2))
    derivatives, (at, multipliers, active, damping, _), model = newton_models[-1]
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


def test_the_subproblem_grows_linearly_with_the_phases(newton_models):
    entries = []
    for count in (10, 30):
        converged(solve_text(waypoints(count)[0], segments=3))
        model = newton_models[-1][2]
        entries.append(np.array([model.hessian.nnz, model.rows.nnz]))
    assert np.all(entries[1] < 3.5 * entries[0])
