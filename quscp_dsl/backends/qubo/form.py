"""The continuous penalty problem that a QUBO encodes, and its fixed-point encoding."""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.binary import Rule

Matrix: TypeAlias = Array | sparse.csr_array


@dataclass(frozen=True)
class PenaltyTerm:
    """`weight * |matrix @ y + offset|²`, under a label such as "dynamics"."""

    label: str
    weight: float
    matrix: Matrix  # (k, n)
    offset: Array  # (k,)


@dataclass(frozen=True)
class PenaltyForm:
    """`½ yᵀ hessian y + gradientᵀ y + constant + penalties + rules`, over real variables y."""

    names: tuple[str, ...]  # (n,) what each variable is; may hold the user's text
    hessian: Matrix  # (n, n), symmetric
    gradient: Array  # (n,)
    constant: float = 0.0
    penalties: tuple[PenaltyTerm, ...] = ()
    rules: tuple[Rule, ...] = ()  # of a schedule, where each y is one bit

    def value(self, point: Array) -> float:
        total = point @ (0.5 * (self.hessian @ point) + self.gradient) + self.constant
        for term in self.penalties:
            residual = term.matrix @ point + term.offset
            total += term.weight * (residual @ residual)
        for rule in self.rules:
            broken = point @ (0.5 * (rule.hessian @ point) + rule.gradient) + rule.constant
            total += rule.weight * broken
        return float(total)


@dataclass(frozen=True)
class Encoding:
    """`y[i] = lower[i] + step[i] * Σ 2^k z[i][k]` for k below `bits`."""

    lower: Array  # (n,) the paper's y_min
    step: Array  # (n,) the paper's Δ
    bits: int

    @cached_property
    def labels(self) -> list[str]:
        """The binaries' labels, variable by variable, as a PyQUBO `Array` names them."""
        return [f"z[{i}][{k}]" for i in range(len(self.lower)) for k in range(self.bits)]

    def decode(self, binaries: NDArray[np.integer]) -> Array:
        """(reads, n) points from (reads, n * bits) binaries in the order of `labels`."""
        grouped = binaries.reshape(len(binaries), len(self.lower), self.bits)
        return self.lower + self.step * (grouped @ 2.0 ** np.arange(self.bits))
