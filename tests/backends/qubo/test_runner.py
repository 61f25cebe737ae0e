import json

import dimod
import numpy as np
import pytest
from scipy import sparse
from support.forms import random_form

from quscp_dsl.backends.qubo.form import Encoding, PenaltyForm
from quscp_dsl.backends.qubo.runner import QuboRunner
from quscp_dsl.core.deadline import Deadline, run_until
from quscp_dsl.core.errors import OptionError, SolverUnavailableError
from quscp_dsl.core.subproblem import BudgetSpentError
from quscp_dsl.options import resolve_options


class Exhaustive:
    """Returns every state, with its columns reversed and energies that mean nothing."""

    quantum, capacity = False, None

    def __init__(self, call_limit=None):
        self.call_limit, self.seeds, self.models, self.closed = call_limit, [], [], False

    def describe(self):
        return "exhaustive search"

    def sample(self, bqm, seed):
        self.seeds.append(seed)
        self.models.append(bqm)
        states = dimod.ExactSolver().sample(bqm).record.sample
        labels = list(bqm.variables)[::-1]
        return dimod.SampleSet.from_samples((states, labels), "BINARY", 0, sort_labels=False)

    def statistics(self):
        return {"qubits": 7, "max_chain": 2, "chain_breaks": 0.0}

    def close(self):
        self.closed = True


def runner(device=None, observer=None, **options):
    chosen = resolve_options({"builder": "matrix"}, options)
    return QuboRunner(device or Exhaustive(), chosen, observer)


def test_points_come_back_lowest_value_first_from_a_renormalised_model():
    form, encoding = random_form(0, 3, 2)
    seen = []
    gate = runner(observer=lambda *problem: seen.append(problem))
    values = [form.value(point) for point in gate.sample(form, encoding)]
    assert len(set(values)) == 64 and values == sorted(values)
    assert len(seen) == 1 and seen[0][0] is form and seen[0][1] is encoding
    sent = gate.device.models[0]
    assert np.abs([*sent.linear.values(), *sent.quadratic.values()]).max() == pytest.approx(1)
    row = {"call": 1, "binaries": 6, "energy": values[0], "grid_step": np.median(encoding.step)}
    assert gate.report()["history"] == [row]


def test_report_describes_the_largest_qubo_and_survives_a_resume():
    whole, first, second = runner(seed=5), runner(seed=5), runner(seed=5)
    for size in (2, 4):
        whole.sample(*random_form(0, size, 2))
        first.sample(*random_form(0, size, 2))
    second.restore(json.loads(json.dumps(first.snapshot(), allow_nan=False)))
    for gate in (whole, second):
        gate.sample(*random_form(0, 3, 2))
    assert first.device.seeds + second.device.seeds == whole.device.seeds
    assert len(set(whole.device.seeds)) == 3 and max(whole.device.seeds) < 2**31
    report = json.loads(json.dumps(second.report(), allow_nan=False))
    expected = {"calls": 3, "binaries": 8, "builder": "matrix", "qubits": 7, "density": 1.0}
    assert {key: report[key] for key in expected} == expected
    assert report["history"] == whole.report()["history"]
    assert np.shape(report["matrix"]["log10"]) == (8, 8)
    second.close()
    assert second.device.closed


def test_another_seed_gives_other_sampler_seeds():
    gates = [runner(seed=seed) for seed in (0, 1, 2**70)]
    for gate in gates:
        gate.sample(*random_form(0, 1, 1))
    assert len({gate.device.seeds[0] for gate in gates}) == 3


@pytest.mark.parametrize(
    ("paid", "options", "calls", "rule"),
    [
        (None, {"max_calls": 2}, 2, "max_calls"),
        (None, {"max_calls": 0}, 0, "max_calls"),
        (1, {"max_calls": 5}, 1, "max_calls"),
        (None, {"time_limit": 1e-12}, 0, "time_limit"),
    ],
)
def test_no_call_beyond_the_budget(paid, options, calls, rule):
    gate, deadline = runner(Exhaustive(paid), **options), Deadline.after(options.get("time_limit"))
    with pytest.raises(BudgetSpentError) as spent:
        for _ in range(9):
            run_until(deadline, lambda: gate.sample(*random_form(0, 2, 1)))
    assert (spent.value.stop_rule, gate.calls, len(gate.device.seeds)) == (rule, calls, calls)


@pytest.mark.parametrize(
    ("hessian", "cause"),
    [(sparse.eye_array(6000).tocsr(), "144,000 binaries"), (np.ones((400, 400)), "couplings")],
)
def test_an_oversized_qubo_is_refused(hessian, cause):
    ones = np.ones(hessian.shape[0])
    with pytest.raises(OptionError, match=cause):
        runner().sample(PenaltyForm(("y",) * len(ones), hessian, ones), Encoding(ones, ones, 24))


def test_a_sampler_that_returns_nothing_is_named():
    device = Exhaustive()
    device.sample = lambda bqm, seed: dimod.NullSampler().sample(bqm)
    with pytest.raises(SolverUnavailableError, match="exhaustive search returned no"):
        runner(device).sample(*random_form(0, 2, 1))
