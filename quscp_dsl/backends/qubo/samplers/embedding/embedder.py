"""Find embeddings once and reuse them."""

from collections.abc import Hashable
from functools import lru_cache

import numpy as np
from minorminer import busclique

from quscp_dsl.backends.qubo.samplers.chip import Chip, Indices
from quscp_dsl.backends.qubo.samplers.device import DoesNotFitError
from quscp_dsl.backends.qubo.samplers.embedding.chains import Embedding
from quscp_dsl.backends.qubo.samplers.embedding.search import search_in_process

DEFECT_PATTERNS = 4  # ways around broken couplers that the clique search tries, 0.6 s each


class Embedder:
    """Up to the largest clique, a QUBO gets the clique of its size; beyond, a search."""

    def __init__(self, chip: Chip, seconds: float) -> None:
        self._chip = chip
        self._seconds = seconds
        self._cliques = _native_cliques(chip)
        self.largest_clique = max(map(len, self._cliques))
        self._by_size: dict[int, Embedding] = {}
        self._searched: dict[tuple[Hashable, ...], tuple[Embedding, Indices]] = {}

    def embedding(self, labels: list[Hashable], ends: Indices) -> Embedding:
        """An embedding of the graph whose (k, 2) edges `ends` index `labels`."""
        size = len(labels)
        if size <= self.largest_clique:
            if size not in self._by_size:
                clique = next(clique for clique in self._cliques if len(clique) >= size)
                self._by_size[size] = Embedding(sorted(clique, key=len)[:size], self._chip)
            return self._by_size[size]
        if known := self._searched.get(tuple(labels)):
            if known[0].covers(ends):
                return known[0]
            ends = np.vstack([ends, known[1]])  # a coefficient that is zero now may come back
        ends = np.unique(np.sort(ends, axis=1), axis=0)
        found = self._search(size, ends)
        self._searched[tuple(labels)] = found, ends
        return found

    def _search(self, size: int, ends: Indices) -> Embedding:
        chip = self._chip
        if size > len(chip.graph):
            reason = f"the chip has {len(chip.graph)} qubits"
        elif len(ends) > len(chip.couplers):
            reason = f"the chip has {len(chip.couplers)} couplers"
        else:
            if chains := search_in_process(chip.graph, size, ends, self._seconds):
                return Embedding(chains, chip)
            reason = f"no embedding was found within {self._seconds:g} s (--embedding-time)"
        raise DoesNotFitError(
            f"a QUBO of {size} binaries and {len(ends)} couplings does not fit on {chip.name}: "
            f"{reason}; any QUBO of up to {self.largest_clique} binaries fits",
            size,
            self.largest_clique,
        )


@lru_cache(maxsize=2)
def _native_cliques(chip: Chip) -> list[list[tuple[int, ...]]]:
    """The largest clique for each chain length, shortest chains first."""
    # minorminer's public routes either write a cache to disk or, for small cliques, run for
    # minutes. This is the computation behind its cache.
    finder = busclique.busgraph_cache(chip.graph, seed=0)._graph
    finder.set_mask_bound(DEFECT_PATTERNS)
    return [clique for clique in finder.cliques()["raw"] if clique]
