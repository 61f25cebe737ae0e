"""Classical samplers on this machine. The same seed gives the same samples."""

import math
from typing import Any

import dimod
import numpy as np

from quscp_dsl.backends.qubo.samplers.device import DoesNotFitError
from quscp_dsl.options.device import DeviceOptions

DEFAULT_READS = 8
TABU_RESTARTS = 4
TABU_BINARIES = 4000  # tabu search holds several copies of a dense matrix, 130 MB each


class LocalDevice:
    """What all free, classical devices share. Subclasses add `describe` and `sample`."""

    call_limit: int | None = None

    def __init__(self, options: DeviceOptions) -> None:
        self.capacity = options.capacity
        self.reads = options.reads or DEFAULT_READS
        self._sweeps = options.sweeps

    @property
    def quantum(self) -> bool:
        return False

    def sweeps(self, binaries: int) -> int:
        return self._sweeps or int(np.clip(4 * binaries, 200, 1000))

    def statistics(self) -> dict[str, Any]:
        return {"qubits": None, "max_chain": None, "reads": self.reads}

    def close(self) -> None:
        """Nothing is held."""


class NealDevice(LocalDevice):
    def describe(self) -> str:
        return "simulated annealing (dwave-neal), classical and local"

    def sample(self, bqm: dimod.BinaryQuadraticModel, seed: int) -> dimod.SampleSet:
        return anneal(bqm, seed, self.reads, self.sweeps(len(bqm)))


class TabuDevice(LocalDevice):
    def describe(self) -> str:
        return "tabu search (dwave-samplers), classical and local"

    def sample(self, bqm: dimod.BinaryQuadraticModel, seed: int) -> dimod.SampleSet:
        if len(bqm) > TABU_BINARIES:
            raise DoesNotFitError(
                f"a QUBO of {len(bqm)} binaries is too large for tabu search, which takes "
                f"{TABU_BINARIES}; --backend neal takes more",
                len(bqm),
                TABU_BINARIES,
            )
        return tabu_search(
            bqm, seed, self.sweeps(len(bqm)), restarts=TABU_RESTARTS, num_reads=self.reads
        )


class PortfolioDevice(LocalDevice):
    """Annealing, then tabu search from the better half of its samples."""

    def describe(self) -> str:
        return "a portfolio of simulated annealing and tabu search, classical and local"

    def sample(self, bqm: dimod.BinaryQuadraticModel, seed: int) -> dimod.SampleSet:
        sweeps = self.sweeps(len(bqm))
        annealed = anneal(bqm, seed, self.reads, sweeps)
        if len(bqm) > TABU_BINARIES:
            return annealed
        order = np.argsort(annealed.record.energy, kind="stable")
        samples = annealed.record.sample[order]
        better = samples[: math.ceil(self.reads / 2)]
        searched = tabu_search(bqm, seed, sweeps, initial_states=(better, annealed.variables))
        columns = [searched.variables.index(label) for label in annealed.variables]
        better[:] = searched.record.sample[:, columns]
        return dimod.SampleSet.from_samples_bqm((samples, annealed.variables), bqm)


def anneal(bqm: dimod.BinaryQuadraticModel, seed: int, reads: int, sweeps: int) -> dimod.SampleSet:
    import neal

    return neal.SimulatedAnnealingSampler().sample(
        bqm, num_reads=reads, seed=seed, beta_schedule_type="custom",
        beta_schedule=_cooling(bqm, sweeps),
    )  # fmt: skip


def _cooling(bqm: dimod.BinaryQuadraticModel, sweeps: int) -> np.ndarray:
    """Inverse temperatures from the strongest spin's typical field to below the weakest's.

    Neal's own range ends at the smallest single coefficient, which in a dense real matrix is so
    small that most sweeps would be spent frozen.
    """
    ising = bqm.change_vartype(dimod.SPIN, inplace=False)  # a copy is quicker than a view
    fields, (rows, columns, couplings), *_ = ising.to_numpy_vectors(sort_labels=False)
    strongest = np.zeros(len(fields))
    for ends in (rows, columns):
        np.maximum.at(strongest, ends, np.abs(couplings))
    strongest = np.where(strongest > 0, strongest, np.abs(fields))
    strongest = strongest[strongest > 0]
    if not len(strongest):
        return np.ones(sweeps)
    hot, cold = 0.2 / strongest.max(), 30 / max(strongest.min(), 1e-12 * strongest.max())
    schedule = np.geomspace(hot, cold, sweeps)
    schedule[-1 - sweeps // 100 :] = 1e6 * cold  # end in a local minimum
    return schedule


def tabu_search(
    bqm: dimod.BinaryQuadraticModel, seed: int, sweeps: int, restarts: int = 0, **starts: Any
) -> dimod.SampleSet:
    from dwave.samplers import TabuSampler

    # Work is bounded by a count, because a timeout would make the result depend on the clock.
    sampler: Any = TabuSampler()  # its annotations forbid the `timeout=None` that it documents
    return sampler.sample(
        bqm, seed=seed, timeout=None, num_restarts=restarts, coefficient_z_first=sweeps,
        coefficient_z_restart=sweeps, lower_bound_z=0, **starts,
    )  # fmt: skip
