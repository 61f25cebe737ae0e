"""Lattice search, against the matrices that made the QUBO, exhaustive search and annealing."""

import dimod
import numpy as np
import pytest
from support.qubos import dense_qubo, fixed_point_qubo

from quscp_dsl.backends.qubo.samplers.lattice.integers import read_integers
from quscp_dsl.core.errors import OptionError


def reordered(bqm, seed):
    labels = np.random.default_rng(seed).permutation(list(bqm.variables)).tolist()
    shuffled = dimod.BQM(dict.fromkeys(labels, 0.0), {}, 0.0, "BINARY")
    shuffled.update(bqm)
    return shuffled


@pytest.mark.parametrize("bits", [2, 5, 16])
def test_the_hessian_is_read_back_from_the_couplings(bits):
    root = np.random.default_rng(bits).normal(size=(6, 6))
    problem, _ = read_integers(fixed_point_qubo(root.T @ root, np.ones(6), bits), 100)
    assert problem.hessian == pytest.approx(root.T @ root)
    assert problem.top.tolist() == [2**bits - 1] * 6


def without_structure(kind):
    bqm = dense_qubo(3, 3, seed=0)
    if kind == "other labels":
        return dimod.generators.ran_r(1, 9, seed=1).change_vartype("BINARY", inplace=False)
    if kind == "a missing bit":
        bqm.remove_variable("z[1][1]")
    if kind == "a stray coupling":
        bqm.add_quadratic("z[0][0]", "z[1][2]", 5.0)
    return bqm


@pytest.mark.parametrize("kind", ["plain", "other labels", "a missing bit", "a stray coupling"])
def test_the_integers_have_the_qubos_energies_whatever_its_labels(kind):
    bqm = reordered(without_structure(kind), seed=0)
    problem, digits = read_integers(bqm, 100)
    assert len(problem.top) == (3 if kind == "plain" else len(bqm))
    points = np.random.default_rng(0).integers(0, problem.top + 1, (50, len(problem.top)))
    energies = bqm.energies((digits.binaries(points), bqm.variables))
    assert problem.energies(points) + bqm.offset == pytest.approx(energies)


@pytest.mark.parametrize(("bits", "least"), [(1, 12), (2, 17), (4, 17)])
def test_it_mostly_finds_the_ground_state(device, bits, least):
    lattice, found = device("lattice"), 0
    for seed in range(20):
        bqm = reordered(dense_qubo(12 // bits, bits, seed, condition=100), seed)
        ground = dimod.ExactSolver().sample(bqm).record.energy.min()
        found += lattice.sample(bqm, seed).first.energy <= ground + 1e-9
    assert found >= least


@pytest.mark.parametrize("seed", range(3))
def test_it_finds_the_floor_of_a_narrow_valley_where_annealing_does_not(device, seed):
    """Heavy penalties on a chain of equations that a hidden grid point meets exactly."""
    random = np.random.default_rng(seed)
    rows = np.eye(30) - np.eye(30, k=1) * random.uniform(0.8, 1.2, 30)
    hessian, hidden = rows.T @ rows, random.integers(-100, 100, 30)
    bqm = fixed_point_qubo(hessian, -hessian @ hidden, bits=8)
    floor = -0.5 * hidden @ hessian @ hidden
    assert device("lattice").sample(bqm, seed).first.energy == pytest.approx(floor, abs=1e-6)
    assert device("neal").sample(bqm, seed).first.energy > floor + 1


def test_only_the_published_methods_hybrid_includes_it(device):
    assert "lattice" in device("hybrid", method="published").describe()
    assert "lattice" not in device("hybrid").describe()


def test_too_many_numbers_are_refused_alone_and_annealed_in_the_portfolio(device):
    bqm = dimod.BQM(-np.ones(2001), {}, 0, "BINARY")
    with pytest.raises(OptionError, match="2001 numbers"):
        device("lattice").sample(bqm, 0)
    assert device("hybrid", method="published", reads=1).sample(bqm, 0).first.energy == -2001
