"""The flat vector and its nodes."""

import numpy as np

from quscp_dsl.core.index_map import IndexMap

INDEX = IndexMap(nodes=3, width=2, frees=2, at_boundaries=np.array([3]))


def test_each_variable_has_its_place():
    assert INDEX.node_indices().tolist() == [[0, 1], [2, 3], [4, 5]]
    assert INDEX.free_indices.tolist() == [6, 7]
    assert INDEX.end_indices.tolist() == [0, 1, 4, 5, 6, 7, 3]
    assert INDEX.node_of.tolist() == [0, 0, 1, 1, 2, 2, -1, -1]


def test_parts_are_views_that_join_again():
    vector = np.random.default_rng(0).normal(size=INDEX.size)
    INDEX.at_nodes(vector)[-1] = 7.0
    assert vector[4] == vector[5] == 7.0
    assert np.array_equal(INDEX.joined(INDEX.at_nodes(vector), vector[INDEX.frees]), vector)


def test_a_row_is_repeated_at_every_node():
    assert INDEX.repeated(np.array([1, 2]), np.array([5, 6])).tolist() == [1, 2, 1, 2, 1, 2, 5, 6]
