"""The lattice search as a device, alone and beside annealing."""

import math

import dimod
import numpy as np

from quscp_dsl.backends.qubo.samplers.lattice.integers import count_integers, read_integers
from quscp_dsl.backends.qubo.samplers.lattice.search import LATTICE, low_points
from quscp_dsl.backends.qubo.samplers.local import LocalDevice, anneal
from quscp_dsl.core.errors import OptionError


class LatticeDevice(LocalDevice):
    """`--backend lattice`."""

    def describe(self) -> str:
        return (
            "lattice search (the QUBO's real minimiser, rounded by Babai's method), "
            "classical and local"
        )

    def sample(self, bqm: dimod.BinaryQuadraticModel, seed: int) -> dimod.SampleSet:
        if (count := count_integers(bqm)) > LATTICE.most_integers:
            raise OptionError(
                f"a QUBO of {count} numbers is too large for lattice search, which takes "
                f"{LATTICE.most_integers}; use fewer --segments, or --backend neal"
            )
        return _sample_set(lattice_search(bqm, seed, self.reads), bqm)


class LatticePortfolioDevice(LocalDevice):
    """The published method's local `hybrid`. It stands in for the strength of Leap's solver."""

    def describe(self) -> str:
        return (
            "a portfolio of lattice search (the QUBO's real minimiser, rounded by Babai's method) "
            "and simulated annealing, classical and local"
        )

    def sample(self, bqm: dimod.BinaryQuadraticModel, seed: int) -> dimod.SampleSet:
        if count_integers(bqm) > LATTICE.most_integers:
            return anneal(bqm, seed, self.reads, self.sweeps(len(bqm)))
        reads = math.ceil(LATTICE.annealed_share * self.reads)
        annealed = anneal(bqm, seed, reads, self._sweeps or LATTICE.annealing_sweeps)
        columns = [annealed.variables.index(label) for label in bqm.variables]
        found = lattice_search(bqm, seed, self.reads), annealed.record.sample[:, columns]
        return _sample_set(np.vstack(found), bqm)


def lattice_search(bqm: dimod.BinaryQuadraticModel, seed: int, reads: int) -> np.ndarray:
    """(reads, binaries) samples of `bqm`, in the order of its variables."""
    if not len(bqm):
        return np.zeros((reads, 0), dtype=np.int8)
    problem, digits = read_integers(bqm, LATTICE.most_integers)
    return digits.binaries(low_points(problem, reads, np.random.default_rng(seed)))


def _sample_set(samples: np.ndarray, bqm: dimod.BinaryQuadraticModel) -> dimod.SampleSet:
    return dimod.SampleSet.from_samples_bqm((samples, bqm.variables), bqm, sort_labels=False)
