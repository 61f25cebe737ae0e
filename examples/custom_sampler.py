"""Solve Earth-Mars with a sampler of your own: any object with dimod's `sample` method will do.

From the command line, in this folder:

    quscp solve earth_mars --backend dimod --sampler custom_sampler:MetropolisSampler
"""

from pathlib import Path

import dimod
import numpy as np

import quscp_dsl as quscp


class MetropolisSampler(dimod.Sampler):
    """Simulated annealing in a few lines, with all the reads side by side."""

    @property
    def parameters(self):
        return {"num_reads": [], "seed": []}  # quscp passes only what is declared here

    @property
    def properties(self):
        return {}

    def sample(self, bqm, num_reads=8, seed=None):
        generator, labels = np.random.default_rng(seed), list(bqm.variables)
        linear, (rows, columns, couplings), _ = bqm.to_numpy_vectors(labels)
        matrix = np.zeros((len(labels), len(labels)))
        matrix[rows, columns] = matrix[columns, rows] = couplings
        bits = generator.integers(2, size=(num_reads, len(labels)))
        for temperature in np.geomspace(0.3, 1e-4, 40):  # the largest coefficient is 1
            allowed = temperature * generator.exponential(size=bits.shape)
            for i in range(len(labels)):
                rise = (1 - 2 * bits[:, i]) * (linear[i] + bits @ matrix[i])
                bits[:, i] ^= rise < allowed[:, i]
        return dimod.SampleSet.from_samples_bqm((bits, labels), bqm)


if __name__ == "__main__":
    model = quscp.load(Path(__file__).resolve().parents[1] / "models" / "earth_mars.ocp")
    result = quscp.solve(model, backend="dimod", sampler=MetropolisSampler(), local=True)
    print(f"{result.status}: {result.outputs['propellant']:.3f} kg, {result.qubo['calls']} calls")
