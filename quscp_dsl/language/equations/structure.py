"""Sort equations into the smallest blocks that can be solved one after another.

A maximum matching gives each equation its own unknown. The strongly connected components of the
graph of what each equation then needs are the blocks: the block triangular form (Duff, Erisman and
Reid, Direct Methods for Sparse Matrices). Where no matching is complete, the
Dulmage–Mendelsohn decomposition says which equations are too many and which unknowns lack one.
"""

from collections.abc import Sequence
from graphlib import TopologicalSorter

import numpy as np


class Structure:
    """`rows` has the numbers of the unknowns in each equation, of `size` unknowns in all.

    Attributes:
        unknown_of: The unknown that each equation is matched with, or -1.
    """

    def __init__(self, rows: Sequence[Sequence[int]], size: int) -> None:
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import maximum_bipartite_matching

        self.rows, self.size = rows, size
        columns = np.array([it for row in rows for it in row], dtype=np.int32)
        starts = np.cumsum([0, *map(len, rows)], dtype=np.int32)
        self._incidence = csr_array((np.ones(len(columns)), columns, starts), (len(rows), size))
        self.unknown_of: list[int] = [-1] * len(rows)
        if len(columns):
            self.unknown_of = maximum_bipartite_matching(self._incidence, "column").tolist()
        self._equation_of = {it: row for row, it in enumerate(self.unknown_of) if it >= 0}

    def overdetermined(self) -> list[int]:
        """The equations that together have fewer unknowns than their number."""
        found = [row for row, unknown in enumerate(self.unknown_of) if unknown < 0]
        for row in found:
            found += {self._equation_of[unknown] for unknown in self.rows[row]} - {*found}
        return sorted(found)

    def underdetermined(self) -> list[int]:
        """The unknowns that together stand in fewer equations than their number."""
        found = [unknown for unknown in range(self.size) if unknown not in self._equation_of]
        for unknown in found:
            holding = (row for row, own in enumerate(self.rows) if unknown in own)
            found += {self.unknown_of[row] for row in holding} - {*found}
        return sorted(found)

    def blocks(self) -> list[list[int]]:
        """The equations of each block, after the blocks that it needs. The matching is complete."""
        from scipy.sparse.csgraph import connected_components

        needs = self._incidence[:, self.unknown_of]
        labels = connected_components(needs, connection="strong")[1].tolist()
        members: dict[int, list[int]] = {}
        earlier: dict[int, set[int]] = {}
        for row, label in enumerate(labels):
            members.setdefault(label, []).append(row)
            others = {labels[self._equation_of[unknown]] for unknown in self.rows[row]}
            earlier.setdefault(label, set()).update(others - {label})
        return [members[label] for label in TopologicalSorter(earlier).static_order()]
