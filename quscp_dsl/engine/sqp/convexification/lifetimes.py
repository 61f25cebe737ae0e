"""The nodes at which the Riccati recursion must hold each variable.

The recursion goes from node to node, and a term of the quadratic model can be added only at a node
where all of its variables are at hand. A node's own variables are at hand there. A free variable,
or a node's variable that a condition ties to a later node, is *carried* from the first node that
needs it to the last: its *lifetime*. Variables whose lifetimes do not overlap share a *register*,
as in linear-scan register allocation. So a hundred durations, each needed in one phase, widen the
recursion no more than one does.
"""

from heapq import heappop, heappush

import numpy as np

from quscp_dsl.core.arrays import Indices, Mask
from quscp_dsl.engine.sqp.settings import CONVEXIFICATION
from quscp_dsl.transcription.derivatives import Derivatives


class Lifetimes:
    """Of the variables of one problem. A *term* is a row at the ends, or a block of their Hessian.

    Attributes:
        term_nodes: The node at which each term is added; -1 for one that is left out.
        carried: The variables that have a register.
        first: For each of those, the first node at which it is in its register.
        last: The last such node.
        registers: The register of each.
        count: How many registers there are.
    """

    def __init__(
        self, derivatives: Derivatives, terms: Indices, variables: Indices, is_optional: Mask
    ) -> None:
        """The term `terms[i]` uses `variables[i]`.

        A term that `is_optional` is left out if too many variables would be carried for it, as for
        a limit on the sum of a hundred impulses.
        """
        problem = derivatives.problem
        own_nodes, self._never = problem.layout.nodes, problem.segments + 1
        self._first, self._last = np.where(own_nodes < 0, self._never, own_nodes), own_nodes.copy()
        of_phases = problem.index.frees.start + problem.form.local_frees.table
        edges = np.searchsorted(problem.mesh, problem.form.instance.boundaries)
        self._extend(of_phases, np.append(0, edges)[:, None])
        self._extend(of_phases, np.append(edges - 1, problem.segments)[:, None])

        self.term_nodes = self._placed(terms, variables, len(is_optional))
        needs = self.term_nodes[terms]
        is_far = (needs < self._first[variables]) | (needs > self._last[variables] + 1)
        most = max(CONVEXIFICATION.most_carried, 2 * problem.program.width)
        self.term_nodes[is_optional & (np.bincount(terms, is_far, len(is_optional)) > most)] = -1
        is_added = self.term_nodes[terms] >= 0
        self._extend(variables[is_added], needs[is_added])

        self.carried = np.flatnonzero(self._last > own_nodes)
        self.first = np.maximum(self._first, own_nodes + 1)[self.carried]
        self.last = self._last[self.carried]
        self.registers = _allocated(self.first, self.last)
        self.count = int(self.registers.max(initial=-1)) + 1

    def _extend(self, variables: Indices, nodes: Indices) -> None:
        np.minimum.at(self._first, variables, nodes)
        np.maximum.at(self._last, variables, nodes)

    def _placed(self, terms: Indices, variables: Indices, count: int) -> Indices:
        """Each term's node: the last that all its variables reach, or else the first that they can.

        A free variable that no segment uses gets its lifetime from the first terms that are placed.
        """
        nodes = np.full(count, -1)
        while (known := (self._last[variables] >= 0) & (nodes[terms] < 0)).any():
            latest_start, earliest_end = np.full(count, -1), np.full(count, self._never)
            np.maximum.at(latest_start, terms[known], self._first[variables[known]])
            np.minimum.at(earliest_end, terms[known], self._last[variables[known]])
            nodes = np.where(latest_start >= 0, np.maximum(latest_start, earliest_end), nodes)
            is_new = (self._last[variables] < 0) & (nodes[terms] >= 0)
            if not is_new.any():
                break
            at = nodes[terms[is_new]]  # only the earliest, so that a wide term can be left out
            np.minimum.at(self._first, variables[is_new], at)
            self._last[variables[is_new]] = self._first[variables[is_new]]
        nodes[nodes < 0] = self._never - 1
        unused = variables[self._last[variables] < 0]
        self._first[unused] = self._last[unused] = self._never - 1
        return nodes


def _allocated(first: Indices, last: Indices) -> Indices:
    """A register for each lifetime, such that those in one register do not overlap."""
    registers = np.zeros(len(first), dtype=np.intp)
    in_use: list[tuple[int, int]] = []  # a heap of (last node, register)
    for number in np.argsort(first, kind="stable").tolist():
        is_free = in_use and in_use[0][0] < first[number]
        registers[number] = register = heappop(in_use)[1] if is_free else len(in_use)
        heappush(in_use, (int(last[number]), register))
    return registers
