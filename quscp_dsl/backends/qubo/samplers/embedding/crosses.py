"""Lay out a QUBO of fixed-point numbers number by number, not bit by bit.

The bits of a number share their neighbours, so they can run side by side. Each number gets a cross
on the chip's crossbar, and two numbers are coupled where an arm of one crosses an arm of the other.
Crosses are moved one at a time to their cheapest place, while the price of contested qubits rises.
"""

from collections import Counter, defaultdict

import networkx as nx
import numpy as np

from quscp_dsl.backends.qubo.samplers.embedding.crossbar import BLOCKED, Crossbar
from quscp_dsl.core.arrays import Array

MAX_WIDTH = 12
# Ways to share neighbours among the two arms: how much each arm minds growing to meet one.
OWN_ARM_WEIGHTS = np.array(
    [[0.3, 0.3], [0.0, 1.0], [1.0, 0.0], [0.0, 99.0], [99.0, 0.0]], np.float32
)
CONTEST = 3.0  # surcharge on a qubit for each cross that holds it now
HISTORY = 2.0  # lasting rise in a qubit's price for each pass in which it is contested
FADE = 0.95  # what is left of that rise after a pass
RESTLESS = 0.3  # chance that a cross with no conflict moves too, which makes room


def twin_groups(source: nx.Graph) -> list[list[int]]:
    """Nodes with the same neighbours, each other included, in groups of the commonest size."""
    twins = defaultdict(list)
    for node in source:
        twins[frozenset(source[node]) | {node}].append(node)
    width = Counter(map(len, twins.values())).most_common(1)[0][0]
    width = -(-width // -(-width // MAX_WIDTH))
    return [
        nodes[at : at + width] for nodes in twins.values() for at in range(0, len(nodes), width)
    ]


class CrossLayout:
    def __init__(self, source: nx.Graph, groups: list[list[int]], chip: nx.Graph) -> None:
        self._groups = groups
        self._bar = Crossbar(chip, max(map(len, groups)))
        self._random = np.random.default_rng(0)
        count = len(groups)
        self._coupled = nx.to_numpy_array(source, [group[0] for group in groups]) > 0
        # Group g's arm in direction d runs along bundle centre[g, d], through cell centre[g, 1-d].
        self._centre = np.zeros((count, 2), dtype=int)
        # meets[d, g, k]: g's arm in direction d reaches k's arm in the other direction.
        self._meets = np.zeros((2, count, count), dtype=bool)
        self._held = [np.zeros(0, dtype=int)] * count
        self._load = np.zeros(self._bar.missing + 1, dtype=int)
        self._history = np.ones(self._bar.missing + 1)
        # Start as a band along the diagonal.
        rank = np.argsort(list(nx.utils.cuthill_mckee_ordering(nx.Graph(self._coupled))))
        self._centre[:] = (rank * self._bar.cells // count)[:, None]
        self._meets[0] = np.triu(self._coupled)
        self._meets[1] = self._meets[0].T
        self._hold(np.arange(count))

    def improve(self, passes: int) -> tuple[int, dict[int, list[int]]]:
        """The best chains of some passes, and their count of contested or missing qubits."""
        best = self._pass(), self._chains()
        for _ in range(passes - 1):
            if not best[0]:
                break
            if (faults := self._pass()) < best[0]:
                best = faults, self._chains()
        return best

    def _pass(self) -> int:
        """Move the crosses that are in trouble. Returns the count of faulty qubits."""
        for group in self._random.permutation(len(self._groups)):
            held = self._held[group]
            troubled = (self._load[held] > 1).any() or self._bar.missing in held
            if troubled or self._random.random() < RESTLESS:
                self._move(group)
        contested = self._load[:-1] > 1
        self._history[:-1] = 1 + FADE * (self._history[:-1] - 1) + HISTORY * contested
        return int(contested.sum() + self._load[-1])

    def _chains(self) -> dict[int, list[int]]:
        chains = {}
        for group, nodes in enumerate(self._groups):
            for node, line in zip(nodes, self._lines(group), strict=False):
                chains[node] = sorted(set(line.tolist()) - {self._bar.missing})
        return chains

    def _extents(self, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(2, groups) first and last cells of each arm: the least that meet all they must."""
        across = self._centre.T[::-1]
        reached = np.where(self._meets[:, groups], across[:, None], across[:, groups, None])
        return reached.min(axis=2), reached.max(axis=2)

    def _lines(self, group: int) -> np.ndarray:
        first, last = self._extents(np.array([group]))
        arms = [self._bar.arm(d, self._centre[group, d], first[d, 0], last[d, 0]) for d in (0, 1)]
        return np.hstack(arms)

    def _hold(self, groups: np.ndarray) -> None:
        for group in groups:
            self._load[self._held[group]] -= 1
            self._held[group] = self._lines(group).ravel()
            self._load[self._held[group]] += 1  # once for each qubit, whatever its repeats

    def _move(self, group: int) -> None:
        others = np.flatnonzero(self._coupled[group])
        self._meets[:, group] = self._meets[:, :, group] = False
        self._load[self._held[group]] -= 1
        self._held[group] = np.zeros(0, dtype=int)
        self._hold(others)
        prices = self._history * (1 + CONTEST * self._load)
        prices[-1] = BLOCKED
        costs, vertical = self._costs(others, *self._bar.arm_prices(prices))
        costs += self._random.random(costs.shape)
        choice, column, row = np.unravel_index(costs.argmin(), costs.shape)
        self._centre[group] = column, row
        by_vertical = vertical[choice, :, column, row]
        for direction, met in enumerate((others[by_vertical], others[~by_vertical])):
            self._meets[direction, group, met] = self._meets[1 - direction, met, group] = True
        self._hold(np.append(others, group))

    def _costs(self, others: np.ndarray, through: Array, before: Array) -> tuple[Array, np.ndarray]:
        """The price of a cross that meets `others`, for a few ways to share them among its arms.

        Returns (ways, column, row) prices, and (ways, others, column, row) whether the vertical
        arm is the one that meets that neighbour.
        """
        first, last = self._extents(others)
        growth: list[np.ndarray] = []
        past: list[np.ndarray] = []
        behind: list[np.ndarray] = []
        for own in (0, 1):
            theirs = 1 - own
            bundles = self._centre[others, theirs]
            ahead, back = through[theirs, bundles], before[theirs, bundles]
            index = np.arange(len(others))
            # (others, own bundle): what it costs them to reach that far
            stretch = np.maximum(ahead - ahead[index, last[theirs], None], 0) + np.maximum(
                back[index, first[theirs], None] - back, 0
            )
            # (others, own bundle, own cell): what it costs us, in each sense, to reach them
            forward = np.maximum(through[own].T[bundles, :, None] - through[own], 0)
            backward = np.maximum(before[own] - before[own].T[bundles, :, None], 0)
            stretch = np.broadcast_to(stretch[:, :, None], forward.shape)
            for store, table in ((growth, stretch), (past, forward), (behind, backward)):
                store.append(
                    np.ascontiguousarray(table.swapaxes(1, 2) if own else table, np.float32)
                )
        weights = OWN_ARM_WEIGHTS[:, :, None, None, None]
        guess = [growth[d] + weights[:, d] * (past[d] + behind[d]) for d in (0, 1)]
        vertical = guess[0] <= guess[1]
        costs = growth[1].sum(axis=0) + (vertical * (growth[0] - growth[1])).sum(axis=1)
        costs += (through - before)[0] + (through - before)[1].T
        for direction, chosen in enumerate((vertical, ~vertical)):
            for table in (past, behind):
                costs += (chosen * table[direction]).max(axis=1, initial=0)
        return costs, vertical
