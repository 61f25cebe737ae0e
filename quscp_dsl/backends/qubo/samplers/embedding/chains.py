"""One embedding: logical coefficients onto qubits, and qubits' values back to binaries.

A logical spin i is a chain of qubits. Its field h_i is shared evenly among them, and a coupling
J_ij among the couplers that join the two chains. The couplers within the chain get `-chain_strength
* sqrt(Σ_j J_ij²)`, which holds its qubits equal, but no chain is weaker than `WEAKEST_CHAIN` of the
strongest. All coefficients are then divided by one factor, so that they just fit the chip's ranges.
A chain is read by the majority of its qubits.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from quscp_dsl.backends.qubo.samplers.chip import Chip, Indices, Range
from quscp_dsl.core.arrays import Array

Spins = NDArray[np.int8]
WEAKEST_CHAIN = 0.4  # of the strongest: noise would break a weaker one


@dataclass(frozen=True)
class Ising:
    """`fields · s + Σ couplings[k] s[ends[k, 0]] s[ends[k, 1]]`, over spins s of ±1."""

    fields: Array  # (n,) h
    ends: Indices  # (k, 2)
    couplings: Array  # (k,) J


class Embedding:
    """Chain i stands for logical spin i. Physical spins are numbered as in `qubits`."""

    def __init__(self, chains: Sequence[Sequence[int]], chip: Chip) -> None:
        self.chip = chip
        self.lengths = np.array([len(chain) for chain in chains])
        self.qubits = np.concatenate(chains).astype(np.intp)
        self.owner = np.repeat(np.arange(len(chains)), self.lengths)
        self._first = np.cumsum(self.lengths) - self.lengths
        self._coupler_rows, self._ends = chip.couplers_among(self.qubits)
        self._joined = self.owner[self._ends]
        self._within = self._joined[:, 0] == self._joined[:, 1]
        self._links = _symmetric(np.ones(len(self._joined)), self._joined, len(chains))

    def covers(self, ends: Indices) -> bool:
        """Whether a coupler joins the two chains of each of these (k, 2) pairs."""
        return bool(_entries(self._links, ends).all())

    def program(self, logical: Ising, chain_strength: float) -> Ising:
        """The physical problem, scaled to fill the chip's ranges.

        Each chain has its own strength. The low bits of a number have weak couplings, and chains
        as stiff as the top bit's would freeze them before those couplings are felt.
        """
        count = len(self.lengths)
        matrix = _symmetric(logical.couplings, logical.ends, count)
        pull = np.sqrt(matrix.power(2).sum(axis=1))
        reach = abs(matrix).sum(axis=1)
        unit = pull.max() or 1.0
        # A field above all of a spin's couplings fixes that spin, and more would waste range.
        fields = np.clip(logical.fields, -reach - unit, reach + unit)
        strengths = chain_strength * np.maximum(pull, WEAKEST_CHAIN * unit)
        couplings = np.where(
            self._within,
            -strengths[self._joined[:, 0]],
            _entries(matrix, self._joined) / _entries(self._links, self._joined),
        )
        fields = (fields / self.lengths)[self.owner]
        excess = self._excess(fields, couplings) * (1 + 1e-12)  # rounding must not overstep
        return Ising(fields / (excess or 1.0), self._ends, couplings / (excess or 1.0))

    def _excess(self, fields: Array, couplings: Array) -> float:
        """The factor by which these coefficients exceed the chip's ranges; below 1 if they fit."""
        chip = self.chip
        excess = max(
            _overshoot(fields, chip.field_range),
            _overshoot(couplings, chip.extended_coupling_range),
        )
        if chip.coupling_sums is None:
            return excess
        sums, limits = chip.coupling_sums
        return max(excess, _overshoot(sums[:, self._coupler_rows] @ couplings, limits))

    def read(self, physical: Spins) -> tuple[Spins, NDArray[np.bool_]]:
        """(reads, chains) spins by majority, and which chains broke. A tie takes the first."""
        votes = np.add.reduceat(physical, self._first, axis=1, dtype=int)
        spins = np.where(votes == 0, physical[:, self._first], np.sign(votes))
        return spins.astype(np.int8), np.abs(votes) < self.lengths


def _overshoot(values: Array, limits: Range) -> float:
    return float(max(values.min(initial=0) / limits[0], values.max(initial=0) / limits[1]))


def _symmetric(values: Array, ends: Indices, size: int) -> sparse.csr_array:
    half = sparse.csr_array((values, (ends[:, 0], ends[:, 1])), shape=(size, size))
    return half + half.T


def _entries(matrix: sparse.csr_array, ends: Indices) -> Array:
    return matrix[ends[:, 0], ends[:, 1]] if len(ends) else np.zeros(0)
