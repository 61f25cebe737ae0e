"""Two binary quadratic models, term by term and by label."""

from dataclasses import dataclass
from typing import Any

import dimod
import numpy as np
from scipy import sparse

from quscp_dsl.backends.qubo.builders.structure import coefficients

TOLERANCE = 1e-9  # of the largest coefficient
MOST_TERMS_LISTED = 1000


@dataclass(frozen=True)
class Difference:
    """Both models as lower triangles over `labels`, with the linear biases on the diagonal."""

    labels: list[Any]
    ours: sparse.csr_array
    theirs: sparse.csr_array
    offsets: tuple[float, float]

    @property
    def largest_coefficient(self) -> float:
        """The size against which differences are measured."""
        return _largest(self.ours)

    @property
    def largest(self) -> float:
        """The largest difference in a coefficient."""
        return _largest(self.theirs - self.ours)

    @property
    def relative(self) -> float:
        """`largest`, over the largest coefficient."""
        return min(self.largest / (self.largest_coefficient or 1.0), 1e300)

    @property
    def offsets_agree(self) -> bool:
        """Are the constant terms the same, within the tolerance?"""
        scale = max(self.largest_coefficient, abs(self.offsets[0]))
        return abs(self.offsets[1] - self.offsets[0]) <= TOLERANCE * scale

    @property
    def agree(self) -> bool:
        """Are the two models the same, within the tolerance?"""
        return self.relative <= TOLERANCE and self.offsets_agree

    def terms(self) -> tuple[int, list[dict[str, Any]]]:
        """How many terms differ, and the worst of them, worst first."""
        gaps = abs(self.theirs - self.ours).tocoo()
        count = int((gaps.data > TOLERANCE * (self.largest_coefficient or 1.0)).sum())
        worst = np.argsort(-gaps.data, kind="stable")[: min(count, MOST_TERMS_LISTED)]
        return count, [
            {
                "labels": [str(self.labels[index]) for index in sorted({row, column})],
                "ours": float(self.ours[row, column]),
                "theirs": float(self.theirs[row, column]),
            }
            for row, column in zip(gaps.row[worst], gaps.col[worst], strict=True)
        ]

    def common_factor(self) -> float | None:
        """The number that turns all of our coefficients into theirs, if there is one."""
        if not self.largest_coefficient or not _largest(self.theirs):
            return None
        unit = self.ours / self.largest_coefficient
        factor = (unit * self.theirs).sum() / (unit * unit).sum()
        fits = _largest(self.theirs - factor * unit) <= TOLERANCE * abs(factor)
        return float(factor / self.largest_coefficient) if fits else None


def difference(ours: dimod.BinaryQuadraticModel, theirs: dimod.BinaryQuadraticModel) -> Difference:
    """`ours` against `theirs`. A label that one model lacks counts as having no biases there."""
    labels = list(dict.fromkeys([*ours.variables, *theirs.variables]))
    position = {label: index for index, label in enumerate(labels)}

    def triangle(bqm: dimod.BinaryQuadraticModel) -> sparse.csr_array:
        linear, rows, columns, biases = coefficients(bqm)
        places = np.array([position[label] for label in bqm.variables], dtype=np.intp)
        ends = np.sort([np.append(places, places[rows]), np.append(places, places[columns])], 0)
        return sparse.csr_array((np.append(linear, biases), ends[::-1]), (len(labels),) * 2, float)

    offsets = float(ours.offset), float(theirs.offset)
    return Difference(labels, triangle(ours), triangle(theirs), offsets)


def _largest(matrix: sparse.csr_array) -> float:
    return float(np.abs(matrix.data).max(initial=0.0))
