"""The flat vector and its nodes, with blocks of different widths."""

import numpy as np

from quscp_dsl.core.index_map import IndexMap, NodeBlock

INDEX = IndexMap([NodeBlock(nodes=2, width=3), NodeBlock(nodes=3, width=1)], frees=2)


def test_each_variable_has_its_place():
    assert INDEX.node_indices(0).tolist() == [[0, 1, 2], [3, 4, 5]]
    assert INDEX.node_indices(1).tolist() == [[6], [7], [8]]
    assert INDEX.free_indices.tolist() == [9, 10]
    assert INDEX.end_indices.tolist() == [0, 1, 2, 8, 9, 10]
    assert INDEX.node_of.tolist() == [0, 0, 0, 1, 1, 1, 2, 3, 4, -1, -1]


def test_parts_are_views_that_join_again():
    vector = np.random.default_rng(0).normal(size=INDEX.size)
    INDEX.at_nodes(vector, 1)[-1] = 7.0
    tables = [INDEX.at_nodes(vector, block) for block in (0, 1)]
    assert vector[8] == 7.0
    assert np.array_equal(INDEX.joined(tables, vector[INDEX.frees]), vector)


def test_a_row_is_repeated_at_every_node_of_its_block():
    flat = INDEX.repeated([np.array([1, 2, 3]), np.array([4])], np.array([5, 6]))
    assert flat.tolist() == [1, 2, 3, 1, 2, 3, 4, 4, 4, 5, 6]
