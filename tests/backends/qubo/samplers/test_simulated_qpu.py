"""Embeddings against minorminer's checker, and the physical problem against the logical one."""

import json
import pickle
import subprocess
import sys
from functools import cache

import networkx as nx
import numpy as np
import pytest
from minorminer.utils.diagnostic import is_valid_embedding
from support.qubos import banded_qubo, dense_qubo

from quscp_dsl.backends.qubo.samplers.chip import ideal_chip
from quscp_dsl.backends.qubo.samplers.device import DoesNotFitError
from quscp_dsl.backends.qubo.samplers.embedding.chains import Ising
from quscp_dsl.backends.qubo.samplers.embedding.embedder import Embedder
from quscp_dsl.backends.qubo.samplers.simulated import SimulatedAnnealer
from quscp_dsl.options import Options

topologies = pytest.mark.parametrize("topology", ["pegasus", "zephyr"])


@cache
def embedder_of(topology):
    return Embedder(ideal_chip(topology), seconds=600)


def ising_of(bqm):
    fields, (rows, columns, couplings), _ = bqm.spin.to_numpy_vectors(sort_labels=False)
    present = couplings != 0
    return Ising(fields, np.column_stack([rows, columns])[present], couplings[present])


def embedded(problem, topology="pegasus"):
    return embedder_of(topology).embedding(list(range(len(problem.fields))), problem.ends)


def is_minor(embedding, problem):
    source = nx.empty_graph(len(problem.fields))
    source.add_edges_from(problem.ends.tolist())
    chains = {node: embedding.qubits[embedding.owner == node].tolist() for node in source}
    return is_valid_embedding(chains, source, embedding.chip.graph)


def energies(problem, spins):
    return spins @ problem.fields + spins[:, problem.ends].prod(axis=2) @ problem.couplings


@topologies
@pytest.mark.parametrize("binaries", [2, 7, 8, 21, 66, 180])
def test_dense_qubos_get_a_true_minor(topology, binaries):
    problem = ising_of(dense_qubo(binaries, 1, seed=0))
    assert is_minor(embedded(problem, topology), problem)


def test_the_published_312_binaries_embed_once_on_pegasus_16():
    problem = ising_of(banded_qubo(segments=4, bits=6))
    assert len(problem.fields) == 312
    assert len(problem.ends) > 0.24 * 312 * 311 / 2
    embedding = embedded(problem)
    assert is_minor(embedding, problem)
    assert embedded(Ising(problem.fields, problem.ends[::2], problem.couplings[::2])) is embedding


def test_new_couplings_get_an_embedding_that_also_holds_the_old():
    nodes = np.arange(200)
    rings = [np.column_stack([nodes, np.roll(nodes, step)]) for step in (1, 7)]
    first, second = (Ising(np.zeros(200), ring, np.ones(200)) for ring in rings)
    assert is_minor(embedded(first), first)
    embedding = embedded(second)
    assert is_minor(embedding, first)
    assert is_minor(embedding, second)


@topologies
@pytest.mark.parametrize("seed", range(4))
def test_whole_chains_have_the_logical_energy_and_fill_the_ranges(topology, seed):
    random = np.random.default_rng(seed)
    logical = ising_of(dense_qubo(int(random.integers(5, 30)), 3, seed) * 10.0 ** (4 * seed - 6))
    embedding = embedded(logical, topology)
    physical = embedding.program(logical, chain_strength=1.0)
    spins = random.choice([-1, 1], (50, len(logical.fields)))
    both = energies(logical, spins), energies(physical, spins[:, embedding.owner])
    assert np.corrcoef(*both)[0, 1] == pytest.approx(1, abs=1e-12)
    used = (
        np.abs(physical.fields).max() / 4,
        physical.couplings.max(),
        physical.couplings.min() / -2,
    )
    assert 1 - 1e-9 < max(used) <= 1


def test_chains_are_read_by_majority():
    embedding = embedded(ising_of(dense_qubo(20, 1, seed=0)))
    assert set(embedding.lengths) == {3}
    physical = np.ones((1, 60), dtype=np.int8)
    physical[0, [0, 4, 5, 6, 7, 8]] = -1
    spins, broken = embedding.read(physical)
    assert spins[0, :4].tolist() == [1, -1, -1, 1]
    assert np.flatnonzero(broken).tolist() == [0, 1]


def test_noise_is_a_fraction_of_the_width_of_each_range():
    logical = ising_of(dense_qubo(60, 3, seed=0))
    embedding = embedded(logical)
    physical = embedding.program(logical, 1.0)
    noisy = SimulatedAnnealer(embedding.chip, Options(noise=0.01)).with_noise(physical, seed=0)
    assert np.std(noisy.fields - physical.fields) == pytest.approx(0.08, rel=0.05)
    assert np.std(noisy.couplings - physical.couplings) == pytest.approx(0.02, rel=0.05)
    assert len(noisy.ends) == embedding.chip.graph.subgraph(embedding.qubits).number_of_edges()


def test_noise_and_weak_chains_reach_the_samples(device):
    bqm = dense_qubo(12, 3, seed=0)
    plain, noisy, weak = device("qpu"), device("qpu", noise=0.5), device("qpu", chain_strength=0.2)
    best = plain.sample(bqm, 0).first.energy
    assert noisy.sample(bqm, 0).first.energy > best + 1
    assert weak.sample(bqm, 0).first.energy > best + 1
    assert plain.statistics()["chain_break_fraction"] < 0.1
    assert weak.statistics()["chain_break_fraction"] > 0.3


@pytest.mark.parametrize(
    ("options", "descends"),
    [
        ({}, False),
        ({"postprocess": "descent"}, True),
        ({"method": "published"}, True),
        ({"method": "published", "postprocess": "none"}, False),
    ],
)
def test_descent_leaves_no_flip_that_gains_and_is_owned_up_to(device, options, descends):
    bqm, qpu = dense_qubo(8, 4, seed=0), device("qpu", noise=0.05, reads=10, **options)
    samples = qpu.sample(bqm, 0)
    bits, labels = samples.record.sample, list(samples.variables)
    flipped = bits[:, None] ^ np.eye(len(labels), dtype=bits.dtype)
    gains = bqm.energies((bits, labels)).repeat(len(labels))
    gains -= bqm.energies((flipped.reshape(-1, len(labels)), labels))
    assert (gains.max() < 1e-9) == descends
    assert ("classical steepest descent" in qpu.describe()) == descends


def test_statistics_describe_the_largest_embedding(device):
    qpu = device("qpu", topology="zephyr", capacity=1000)
    assert qpu.capacity == 184
    assert qpu.statistics()["qubits"] is None
    for variables in (2, 8, 3):
        qpu.sample(dense_qubo(variables, 3, seed=0), 0)
    statistics = json.loads(json.dumps(qpu.statistics(), allow_nan=False))
    assert (statistics["qubits"], statistics["max_chain"], statistics["mean_chain"]) == (72, 3, 3)
    picture = statistics["embedding"]
    assert picture["topology"] == "zephyr"
    assert np.bincount([row[2] for row in picture["positions"]]).tolist() == [3] * 24
    assert len({(x, y) for x, y, _ in picture["positions"]}) == 72


@pytest.mark.parametrize(("variables", "reason"), [(70, "within 1 s"), (100, "40484 couplers")])
def test_a_qubo_that_cannot_fit_is_refused(device, variables, reason):
    with pytest.raises(DoesNotFitError, match=reason) as refusal:
        device("qpu", embedding_time=1).sample(dense_qubo(variables, 3, seed=0), 0)
    copy = pickle.loads(pickle.dumps(refusal.value))
    assert (copy.binaries, copy.fits, copy.exit_status) == (3 * variables, 180, 2)
    assert str(copy).startswith(f"a QUBO of {3 * variables} binaries")


def test_the_search_needs_no_main_guard(tmp_path):
    script = tmp_path / "unguarded.py"
    script.write_text(
        "import dimod\n"
        "from quscp_dsl.options import Options\n"
        "from quscp_dsl.backends.qubo.samplers.factory import open_device\n"
        "print('ran')\n"
        "path = dimod.BQM({}, {(i, i + 1): 1 for i in range(199)}, 0, 'BINARY')\n"
        "print(len(open_device(Options(backend='qpu')).sample(path, 0).variables))\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["ran", "200"]
