"""What quscp relies on in other libraries beyond their documented interfaces."""

import itertools
import warnings

import dwave.graphs
import networkx as nx
import numpy as np
import pytest
from scipy import sparse
from support.conic import random_subproblem

from quscp_dsl.backends.convex import clarabel_backend
from quscp_dsl.backends.qubo.samplers.chip import IDEAL_RANGES, Chip
from quscp_dsl.backends.qubo.samplers.embedding.embedder import _native_cliques


def test_clarabel_reads_lists_as_it_reads_a_scipy_matrix(monkeypatch):
    subproblem = random_subproblem(1)
    from_lists = clarabel_backend.ClarabelBackend().solve(subproblem)
    monkeypatch.setattr(
        clarabel_backend, "_as_lists", lambda *parts: sparse.csc_matrix(parts[:3], parts[3])
    )
    from_matrices = clarabel_backend.ClarabelBackend().solve(subproblem)
    assert from_lists.status == "solved"
    np.testing.assert_array_equal(from_lists.step, from_matrices.step)


def test_minorminers_private_search_gives_the_known_largest_clique():
    """A whole Pegasus graph of size m holds a clique of 12 (m - 1) chains."""
    graph = dwave.graphs.pegasus_graph(4)
    chains = max(_native_cliques(Chip(graph, IDEAL_RANGES)), key=len)
    assert len(chains) == 36
    assert len(set().union(*chains)) == sum(map(len, chains))
    assert all(nx.is_connected(graph.subgraph(chain)) for chain in chains)
    assert all(nx.cut_size(graph, *pair) for pair in itertools.combinations(chains, 2))


@pytest.mark.parametrize("kind", [DeprecationWarning, PendingDeprecationWarning, FutureWarning])
def test_a_deprecation_in_our_own_code_fails_a_test(kind):
    with pytest.raises(kind):
        warnings.warn_explicit("old", kind, "run.py", 1, module="quscp_dsl.api.run")
