"""A classical stand-in for a chip: analog noise, then simulated annealing of the qubits."""

from typing import Any

import dimod
import neal
import numpy as np

from quscp_dsl.backends.qubo.samplers.chip import Chip, Indices
from quscp_dsl.backends.qubo.samplers.embedding.chains import Ising, Spins
from quscp_dsl.backends.qubo.samplers.qpu import usual_reads
from quscp_dsl.options import Options

# For the same work, many short anneals give a better best sample than a few long ones.
DEFAULT_SWEEPS = 60
HOT, COLD = 0.7, 6.0  # inverse temperatures between which chains of strength 1 to 2 freeze


class SimulatedAnnealer:
    quantum = False
    call_limit = None

    def __init__(self, chip: Chip, options: Options) -> None:
        self.chip = chip
        self._noise = options.noise
        self._reads = options.reads or usual_reads(options)
        self._schedule = np.geomspace(HOT, COLD, options.sweeps or DEFAULT_SWEEPS)
        self._schedule[-3:] = 1e6  # end in a local minimum of the noisy physical problem

    def describe(self) -> str:
        noise = f"{100 * self._noise:g}% noise" if self._noise else "no noise"
        return f"a simulated QPU ({self.chip.name}, {noise}), classical and local"

    def anneal(self, qubits: Indices, problem: Ising, seed: int) -> Spins:
        noisy = self.with_noise(problem, seed)
        bqm = dimod.BinaryQuadraticModel.from_numpy_vectors(
            noisy.fields, (*noisy.ends.T, noisy.couplings), 0.0, dimod.SPIN
        )
        samples = neal.SimulatedAnnealingSampler().sample(
            bqm,
            num_reads=self._reads,
            seed=seed,
            beta_schedule_type="custom",
            beta_schedule=self._schedule,
        )
        return samples.record.sample[:, np.argsort(list(samples.variables))]

    def with_noise(self, problem: Ising, seed: int) -> Ising:
        """One programming of the chip: all reads of a call see the same errors."""
        random = np.random.default_rng([seed, 2])
        field_error = self._noise * np.ptp(self.chip.field_range)
        coupling_error = self._noise * np.ptp(self.chip.coupling_range)
        return Ising(
            random.normal(problem.fields, field_error),
            problem.ends,
            random.normal(problem.couplings, coupling_error),
        )

    def statistics(self) -> dict[str, Any]:
        return {"reads": self._reads, "noise": self._noise, "access_seconds": None}

    def close(self) -> None:
        """Nothing is held."""
