"""The search for an embedding of a sparse QUBO. `search.py` runs this file as a program.

Its steps are bounded by counts and its seeds are fixed, so the clock decides only whether there is
an answer, never which.
"""

import pickle
import sys
import time
from collections.abc import Iterator

import minorminer
import networkx as nx
from minorminer.utils.diagnostic import is_valid_embedding

from quscp_dsl.backends.qubo.samplers.chip import Indices
from quscp_dsl.backends.qubo.samplers.embedding.crosses import CrossLayout, twin_groups

PASSES = 30  # of the layout, between attempts to finish it
REPAIRABLE = 0.15  # faulty qubits for each binary that minorminer can be expected to mend


def find_chains(chip: nx.Graph, size: int, ends: Indices, seconds: float) -> list[list[int]] | None:
    deadline = time.monotonic() + seconds  # in case nobody is left to end this process
    source = nx.empty_graph(size)
    source.add_edges_from(ends.tolist())
    for chains in _candidates(source, chip, seconds):
        if chains and is_valid_embedding(chains, source, chip):
            return [chains[node] for node in range(size)]
        if time.monotonic() > deadline:
            break
    return None


def _candidates(source: nx.Graph, chip: nx.Graph, seconds: float) -> Iterator[dict[int, list[int]]]:
    groups = twin_groups(source)
    if max(map(len, groups)) == 1 or chip.graph["family"] not in ("pegasus", "zephyr"):
        yield minorminer.find_embedding(
            source, chip, random_seed=0, timeout=seconds, chainlength_patience=2
        )
        return
    layout = CrossLayout(source, groups, chip)
    while True:
        faults, chains = layout.improve(PASSES)
        yield chains
        if faults <= REPAIRABLE * len(source):
            whole = {
                node: chain
                for node, chain in chains.items()
                if chain and nx.is_connected(chip.subgraph(chain))
            }
            yield minorminer.find_embedding(
                source,
                chip,
                initial_chains=whole,
                random_seed=0,
                timeout=seconds,
                tries=1,
                max_no_improvement=2,
                chainlength_patience=0,
            )


if __name__ == "__main__":
    pickle.dump(find_chains(*pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
