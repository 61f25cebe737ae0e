"""A QUBO read as a quadratic function of integers, from its labels and coefficients alone."""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import dimod
import numpy as np

from quscp_dsl.backends.qubo.builders.structure import coefficients
from quscp_dsl.core.arrays import Array, Indices

_LABEL = re.compile(r"(.*)\[(\d+)\]")
_MOST_BITS = 30
_MISMATCH = 1e-6  # of the largest coefficient: more than a builder's rounding


@dataclass(frozen=True)
class IntegerProblem:
    """Minimise `½ nᵀ hessian n + gradientᵀ n` over integers `0 <= n <= top`."""

    hessian: Array  # (n, n)
    gradient: Array  # (n,)
    top: Array  # (n,)

    def energies(self, points: Array) -> Array:
        """(k,) for (k, n) points."""
        return ((0.5 * points @ self.hessian + self.gradient) * points).sum(axis=1)


@dataclass(frozen=True)
class Digits:
    """Binary b has the weight `2 ** places[b]` in the integer `owners[b]`."""

    owners: Indices
    places: Indices

    @classmethod
    def single(cls, count: int) -> "Digits":
        """Each of `count` binaries as an integer of its own."""
        return cls(np.arange(count), np.zeros(count, dtype=np.intp))

    def binaries(self, points: Array) -> Any:
        """(k, binaries) for (k, n) integers."""
        return ((points.astype(np.int64)[:, self.owners] >> self.places) & 1).astype(np.int8)


def count_integers(bqm: dimod.BinaryQuadraticModel) -> int:
    """How many integers the labels of `bqm` name."""
    digits = _digits(tuple(bqm.variables))
    return len(bqm) if digits is None else int(digits.owners.max(initial=-1)) + 1


def read_integers(bqm: dimod.BinaryQuadraticModel, most: int) -> tuple[IntegerProblem, Digits]:
    """The problem whose energy is that of `bqm`, apart from its offset.

    The label `NAME[k]` is bit k of the integer NAME. If the labels or the coefficients say
    otherwise, each binary is an integer of one bit, unless there are more than `most` of them.
    """
    vectors = coefficients(bqm)
    digits = _digits(tuple(bqm.variables))
    if digits is not None:
        problem, mismatch = _fitted(digits, *vectors)
        if mismatch <= _MISMATCH or len(bqm) > most:
            return problem, digits
    digits = Digits.single(len(bqm))
    return _fitted(digits, *vectors)[0], digits


@lru_cache(maxsize=4)
def _digits(labels: tuple[Any, ...]) -> Digits | None:
    """`None` unless each integer has the bits 0, 1, 2 and so on, once each."""
    matches = [_LABEL.fullmatch(str(label)) for label in labels]
    bits = [(match[1], min(int(match[2]), _MOST_BITS)) for match in matches if match]
    if len(set(bits)) < len(labels):
        return None
    numbers: dict[str, int] = {}
    owners = np.array([numbers.setdefault(name, len(numbers)) for name, _ in bits], dtype=np.intp)
    places = np.array([place for _, place in bits], dtype=np.intp)
    is_whole = (places < np.minimum(np.bincount(owners)[owners], _MOST_BITS)).all()
    return Digits(owners, places) if is_whole else None


def _fitted(
    digits: Digits, linear: Array, rows: Indices, columns: Indices, biases: Array
) -> tuple[IntegerProblem, float]:
    """The problem, and the largest error of its coefficients over the largest of them.

    Bits of weights u and v in the integers i and j have the coupling `hessian[i, j] u v`, and a
    bit's own bias is `gradient[i] u + hessian[i, i] u² / 2`.
    """
    owners, weights = digits.owners, 2.0**digits.places
    widths = np.bincount(owners)
    size = len(widths)
    cells, products = owners[rows] * size + owners[columns], weights[rows] * weights[columns]
    sums = np.bincount(cells, biases, size * size).reshape(size, size)
    top = 2.0**widths - 1
    pair_weights = np.outer(top, top)  # the sum of u v over all pairs of two different bits
    pair_weights[np.diag_indices(size)] -= np.bincount(owners, weights**2)
    hessian = (sums + sums.T) / np.maximum(pair_weights, 1.0)

    # One bit cannot show a curvature, since z² = z. Any will do that makes the problem convex.
    single = np.flatnonzero(widths == 1)
    if len(single):
        hessian[single, single] = max(0.0, -np.linalg.eigvalsh(hessian[np.ix_(single, single)])[0])
    slopes = linear - 0.5 * hessian.diagonal()[owners] * weights**2
    gradient = np.bincount(owners, slopes) / top

    # A coupling that is missing lowers the fitted entry, so those that are there disagree too.
    errors = np.concatenate(
        [biases - hessian.ravel()[cells] * products, slopes - gradient[owners] * weights]
    )
    largest = max(np.abs(linear).max(), np.abs(biases).max(initial=0.0), 1e-300)
    return IntegerProblem(hessian, gradient, top), float(np.abs(errors).max() / largest)
