"""A QUBO's size, density, coefficient range and picture."""

from typing import Any

import dimod
import numpy as np

_PICTURE_CELLS = 100


def coefficients(bqm: dimod.BinaryQuadraticModel) -> tuple[Any, Any, Any, Any]:
    """Linear biases, then each coupling's row, column and bias, in the order of `variables`."""
    vectors = bqm.to_numpy_vectors(sort_labels=False)
    return vectors[0], *vectors[1]


def structure(bqm: dimod.BinaryQuadraticModel) -> dict[str, Any]:
    """`density` is the share of Q's symmetric matrix that is not zero, its diagonal included.

    `coefficient_range` is the largest magnitude over the smallest that is not zero.
    """
    linear, _, _, biases = coefficients(bqm)
    sizes = np.abs(np.concatenate([linear, biases]))
    sizes = sizes[sizes > 0]
    couplings = int(np.count_nonzero(biases))
    spread = float(sizes.max()) / float(sizes.min()) if len(sizes) else 1.0
    return {
        "binaries": len(linear),
        "couplings": couplings,
        "density": (len(sizes) + couplings) / max(len(linear), 1) ** 2,
        "coefficient_range": min(spread, 1e300),  # JSON has no infinity
    }


def picture(bqm: dimod.BinaryQuadraticModel) -> dict[str, Any]:
    """log10(|Q| / max |Q|), `None` for zero; a cell shows the largest of `cell`² entries."""
    linear, rows, columns, biases = coefficients(bqm)
    cell = max(1, -(-len(linear) // _PICTURE_CELLS))
    pooled = np.zeros((-(-len(linear) // cell),) * 2)
    diagonal = np.arange(len(linear)) // cell
    np.maximum.at(pooled, (diagonal, diagonal), np.abs(linear))
    np.maximum.at(pooled, (rows // cell, columns // cell), np.abs(biases))
    with np.errstate(divide="ignore", invalid="ignore"):
        levels = np.log10(np.maximum(pooled, pooled.T) / pooled.max(initial=0.0)).round(1) + 0.0
    shown = np.where(np.isfinite(levels), levels.astype(object), np.array(None))
    return {"binaries": len(linear), "cell": cell, "log10": shown.tolist()}
