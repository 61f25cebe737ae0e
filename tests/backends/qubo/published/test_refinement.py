"""Algorithm 1's inner loop on scripted samples, and Problem 3 on real samplers."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from support.solving import solve_named

import quscp_dsl as quscp
from quscp_dsl.backends.qubo.published.backend import PublishedQuboBackend
from quscp_dsl.backends.qubo.published.multipliers import fitted_multipliers
from quscp_dsl.backends.qubo.published.penalties import PenaltyProblem, Weights
from quscp_dsl.backends.qubo.published.qup import minimise
from quscp_dsl.backends.qubo.published.refinement import Refinement
from quscp_dsl.backends.qubo.samplers.device import DoesNotFitError

LIGHT = {"method": "published", "backend": "neal", "reads": 2, "sweeps": 100, "builder": "matrix"}


class Script:
    """A sampler that answers with given points, and an Earth–Mars subproblem for it."""

    def __init__(self, subproblem_of):
        subproblem, self.options = subproblem_of(first_radius=500)
        met = np.append(np.zeros(20), np.ones(5))  # no defects, and room below the thrust limit
        self.problem = PenaltyProblem(replace(subproblem, offsets=met), self.options)
        self.trust = trust = self.problem.first_trust_weight(1.5)
        self.minimiser = minimise(self.problem, Weights(1e6, 1e6, 10 * trust)).step
        self.infeasible = self.problem.reference()
        self.infeasible[self.problem.names.index("w@2")] = -0.9 * self.problem.row_ranges[9]
        self.outside = self.problem.reference()
        self.outside[self.problem.names.index("alpha@2")] = 1e3

    def run(self, batches, **changed):
        self.events, self.steps, self.weights, batches = Counter(), [], [], iter(batches)

        def sample(form, encoding):
            self.steps.append(encoding.step[self.problem.names.index("alpha@2")])
            self.weights.append({term.label: term.weight for term in form.penalties})
            return np.array(next(batches))

        options = replace(self.options, **{"box_shrink": 0.5, "residual_share": 1e9} | changed)
        self.refinement = Refinement(self.problem, options, 6, self.events)
        stop = self.refinement.run(sample)
        self.shares = list(np.array(self.steps) / self.steps[0])
        return stop

    def better(self, *shares):
        return [[self.towards(share)] for share in shares]

    def towards(self, share):
        """A feasible point, whose energy falls as `share` rises to 1."""
        return (1 - share) * self.problem.reference() + share * self.minimiser


@pytest.fixture
def script(subproblem_of):
    return Script(subproblem_of)


def test_the_box_shrinks_and_the_penalty_is_recomputed(script):
    assert script.run(script.better(0.1, 0.2, 0.3, 0.4)) == "fine_grid"
    assert script.shares == pytest.approx([1, 0.5, 0.25, 0.125])
    penalties = np.array([weights["dynamics"] for weights in script.weights])
    assert penalties / penalties[0] == pytest.approx([1, 2, 4, 8])  # Δw / δ²


def test_the_box_is_never_narrower_than_its_least(script):
    least = 0.4 * script.problem.first_widths[script.problem.steps].max()
    assert script.run(script.better(0.1, 0.2, 0.3), least_box=least) == "fine_grid"
    assert script.shares == pytest.approx([1, 0.5, 0.4])


def test_the_lowest_feasible_sample_is_taken(script):
    script.run([[script.infeasible, script.towards(0.2), script.towards(0.1)]], box_calls=1)
    assert script.refinement.best == pytest.approx(script.towards(0.2))


def test_the_mean_of_the_lowest_samples_is_taken(script):
    samples = [script.towards(0.3), script.towards(0.1), script.infeasible, script.outside]
    script.run([samples], box_calls=1, averaged_share=0.5)
    assert script.refinement.best == pytest.approx(script.towards(0.2))


def test_a_bad_shrink_is_undone(script):
    batches = [*script.better(0.1, 0.2), [script.infeasible], [script.infeasible]]
    assert script.run(batches) == "no_improvement"
    assert script.shares == pytest.approx([1, 0.5, 0.25, 0.5])
    assert script.events == {"shrunk": 2, "not_feasible": 2}
    assert script.refinement.best == pytest.approx(script.towards(0.2))


def test_samples_at_the_edge_twice_enlarge_the_box(script, monkeypatch):
    edges = iter([False, True, True, False])
    monkeypatch.setattr(
        "quscp_dsl.backends.qubo.published.box.Box.is_at_edge", lambda *_: next(edges)
    )
    assert script.run(script.better(0.1, 0.2, 0.3, 0.4), box_calls=4) == "box_calls"
    assert script.shares == pytest.approx([1, 0.5, 0.25, 0.5])


def test_a_step_outside_the_trust_region_raises_rho3_and_keeps_the_box(script):
    script.run([[script.outside]] * 3, box_calls=3, trust_penalty_growth=7)
    trusts = np.array([weights["trust region"] for weights in script.weights])
    assert trusts / trusts[0] == pytest.approx([1, 7, 49])
    assert script.shares == pytest.approx([1, 1, 1])
    assert script.refinement.best is None


def test_a_worse_sample_beside_an_infeasible_centre_widens_the_box(script):
    worse = script.infeasible + (script.infeasible - script.problem.reference())
    assert script.run([[script.infeasible], [worse], [worse]]) == "no_improvement"
    assert script.shares == pytest.approx([1, 0.5, 1])
    assert script.events == {"shrunk": 1, "not_feasible": 1, "not_better": 1}


def test_equal_samples_on_a_coarse_grid_do_not_end_the_loop(script):
    assert script.run(script.better(0.3, 0.3, 0.3, 0.3)) == "fine_grid"
    assert script.shares == pytest.approx([1, 0.5, 0.25, 0.125])
    assert script.events == {"shrunk": 1, "too_coarse": 3}


def test_the_grid_is_refined_until_the_residuals_are_small_beside_the_gain(script):
    error = script.infeasible - script.problem.reference()
    exact = minimise(script.problem, Weights(1e14, 1e14, 10 * script.trust)).step
    batches = [[exact + 0.02 * 0.25**call * error] for call in range(30)]
    counts = []
    for share in (1e-1, 1e-2):
        assert script.run(batches, residual_share=share, box_tolerance=1.0) == "fine_grid"
        counts.append(len(script.shares))
    assert 1 < counts[0] < counts[1]


def test_a_box_below_the_least_step_ends_the_loop(script):
    least = 0.6 * script.problem.first_widths[script.problem.steps].max()
    assert script.run(script.better(0.1, 0.2), stop_step=least) == "small_step"


@pytest.mark.parametrize(
    ("backend", "segments", "paper", "optimum"),
    [("hybrid", 4, 111.57, 100.380), ("lattice", 6, 99.98, 96.549)],
)
def test_rows_of_the_papers_tables_are_reached(backend, segments, paper, optimum):
    result = solve_named(
        "earth_mars", method="published", backend=backend, segments=segments, max_calls=600
    )
    assert result.violation <= 1e-8
    assert optimum - 0.001 < result.outputs["propellant"] < optimum + 0.2 < paper
    assert "lattice search" in result.qubo["sampler"]
    assert "classical" in result.qubo["sampler"]
    assert not result.qubo["quantum"]


def test_fitted_multipliers_are_those_of_the_optimum(subproblem_of):
    subproblem, options = subproblem_of(iteration=35, backend="clarabel")
    problem = PenaltyProblem(subproblem, options)
    fitted = fitted_multipliers(problem, problem.reference())
    assert fitted == pytest.approx(subproblem.multipliers, rel=0.02, abs=0.02)


def test_four_segments_have_the_papers_312_binaries_and_end_by_its_rules():
    result = solve_named("earth_mars", segments=4, stop_radius=10, **LIGHT)
    qubo = result.qubo
    assert qubo["binaries"] == 312
    assert qubo["density"] == pytest.approx(0.24, abs=0.01)
    assert (result.status, result.stop_rule) == ("stalled", "small_radius")
    assert result.violation < 1e-2
    assert sum(qubo["refinement"]["calls"].values()) == qubo["calls"]
    assert sum(qubo["refinement"]["stops"].values()) == result.iterations

    random = {"backend": "dimod", "sampler": "dwave.samplers:RandomSampler"}
    blind = solve_named("earth_mars", segments=4, max_calls=qubo["calls"], **LIGHT | random)
    assert blind.violation > 3 * result.violation


@pytest.mark.parametrize("name", ["orbit_raising", "moon_lander", "powered_descent"])
def test_other_models_move_towards_feasibility(name):
    first, last = (
        solve_named(name, segments=3, bits=4, max_calls=calls, **LIGHT) for calls in (0, 60)
    )
    assert last.violation < 0.7 * first.violation


def test_a_resumed_run_keeps_its_tallies():
    first = solve_named("earth_mars", segments=2, max_iterations=2, **LIGHT)
    second = solve_named("earth_mars", segments=2, max_iterations=4, resume=first, **LIGHT)
    assert sum(second.qubo["refinement"]["stops"].values()) == 4
    assert sum(second.qubo["refinement"]["calls"].values()) == second.qubo["calls"]


def test_a_qubo_that_does_not_fit_is_refused_with_sizes_that_do(subproblem_of):
    class SmallChip:
        def sample(self, form, encoding):
            raise DoesNotFitError(f"{len(encoding.labels)} binaries", len(encoding.labels), 180)

    subproblem, options = subproblem_of(segments=6)
    with pytest.raises(quscp.OptionError, match=r"468 binaries.*--segments 2 or --bits 2 would"):
        PublishedQuboBackend(SmallChip(), options).solve(subproblem)
    binaries = [6 * PenaltyProblem(*subproblem_of(segments=n)).size for n in (2, 3)]
    assert binaries[0] <= 180 < binaries[1]
