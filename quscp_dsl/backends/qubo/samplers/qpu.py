"""A QUBO on a chip, real or simulated: embed, scale, anneal, unembed, and perhaps descend."""

from typing import Any, Protocol

import dimod
import numpy as np
from dwave.samplers import SteepestDescentSolver

from quscp_dsl.backends.qubo.samplers.chip import Chip, Indices
from quscp_dsl.backends.qubo.samplers.embedding.chains import Embedding, Ising, Spins
from quscp_dsl.backends.qubo.samplers.embedding.embedder import Embedder
from quscp_dsl.options import Options

QPU_READS = 100
PUBLISHED_READS = 20  # that method makes hundreds of calls, on far more qubits
DEFAULT_CAPACITY = 48  # longer chains give poorer samples, so larger blocks save few calls
DEFAULT_CHAIN_STRENGTH = 1.4


def usual_reads(options: Options) -> int:
    """The reads of a call, unless the user gives their number."""
    return PUBLISHED_READS if options.method == "published" else QPU_READS


class Annealer(Protocol):
    """What anneals a physical problem."""

    @property
    def chip(self) -> Chip: ...

    @property
    def quantum(self) -> bool: ...

    @property
    def call_limit(self) -> int | None: ...

    def describe(self) -> str: ...

    def anneal(self, qubits: Indices, problem: Ising, seed: int) -> Spins:
        """(reads, qubits) spins. `problem` lists every coupler among `qubits`."""

    def statistics(self) -> dict[str, Any]: ...

    def close(self) -> None: ...


class QpuDevice:
    def __init__(self, annealer: Annealer, options: Options) -> None:
        self._annealer = annealer
        self._embedder = Embedder(annealer.chip, options.embedding_time)
        self._chain_strength = options.chain_strength or DEFAULT_CHAIN_STRENGTH
        usual = "descent" if options.method == "published" else "none"
        self._postprocess = options.postprocess or usual
        self.quantum = annealer.quantum
        self.call_limit = annealer.call_limit
        self.capacity = min(options.capacity or DEFAULT_CAPACITY, self._embedder.largest_clique)
        self._largest: Embedding | None = None
        self._max_chain = 0
        self._chains_read = 0
        self._chains_broken = 0
        self._positions: Any = None

    def describe(self) -> str:
        descent = ", with classical steepest descent from each sample"
        return self._annealer.describe() + descent * (self._postprocess == "descent")

    def sample(self, bqm: dimod.BinaryQuadraticModel, seed: int) -> dimod.SampleSet:
        labels = list(bqm.variables)
        if not labels:
            return dimod.SampleSet.from_samples_bqm([{}], bqm)
        ising = bqm.change_vartype(dimod.SPIN, inplace=False)  # a copy is quicker than a view
        fields, (rows, columns, couplings), *_ = ising.to_numpy_vectors(variable_order=labels)
        present = couplings != 0
        ends = np.column_stack([rows, columns]).astype(np.intp)[present]
        embedding = self._embedder.embedding(labels, ends)

        # Flipping whole chains at random turns a chip's steady biases into zero-mean noise.
        gauge = np.random.default_rng([seed, 1]).choice([-1, 1], len(labels))
        logical = Ising(fields * gauge, ends, couplings[present] * gauge[ends].prod(axis=1))
        physical = embedding.program(logical, self._chain_strength)
        spins, broken = embedding.read(self._annealer.anneal(embedding.qubits, physical, seed))

        self._record(embedding, broken)
        samples = dimod.SampleSet.from_samples_bqm(
            ((spins * gauge > 0).astype(np.int8), labels),
            bqm,
            chain_break_fraction=broken.mean(axis=1),
        )
        if self._postprocess == "descent":
            # The low bits' couplings are far below the chip's temperature, so they come out random.
            return SteepestDescentSolver().sample(bqm, initial_states=samples)
        return samples

    def _record(self, embedding: Embedding, broken: np.ndarray) -> None:
        if self._largest is None or len(embedding.qubits) > len(self._largest.qubits):
            self._largest = embedding
        self._max_chain = max(self._max_chain, int(embedding.lengths.max()))
        self._chains_read += broken.size
        self._chains_broken += int(broken.sum())

    def statistics(self) -> dict[str, Any]:
        largest = self._largest
        if largest is None:
            return {"qubits": None, "max_chain": None} | self._annealer.statistics()
        self._positions = self._positions or largest.chip.positions()
        return self._annealer.statistics() | {
            "qubits": len(largest.qubits),
            "max_chain": self._max_chain,
            "mean_chain": float(largest.lengths.mean()),
            "chain_break_fraction": self._chains_broken / self._chains_read,
            "chain_strength": self._chain_strength,
            "postprocess": self._postprocess,
            "embedding": {
                "topology": largest.chip.topology,
                "chain_lengths": largest.lengths.tolist(),
                "positions": [
                    [*(round(float(value), 4) for value in self._positions[qubit]), int(chain)]
                    for qubit, chain in zip(largest.qubits, largest.owner, strict=True)
                ],
            },
        }

    def close(self) -> None:
        self._annealer.close()
