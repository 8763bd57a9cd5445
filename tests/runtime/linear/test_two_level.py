"""Nodes, and the preconditioner that is built on them."""

import numpy as np
import pytest
from scipy import sparse

from ddehb.runtime.linear.nodes import band_widths, find_nodes, local_bases, side_by_side
from ddehb.runtime.linear.two_level import two_level


def test_nodes_join_what_is_bound_strongly_whatever_the_order():
    # A pair (0, 3), a one-way loop (1, 2, 5), a state that reads only itself, and weak links.
    links = [(0, 3, 2), (3, 0, 0.01), (1, 2, 1), (2, 5, 1), (5, 1, 1), (4, 4, 9), (0, 1, 0.1)]
    links += [(2, 0, 0.2), (3, 3, 50)]
    rows, columns, strengths = map(np.array, zip(*links, strict=True))
    labels = find_nodes(rows, columns, strengths, 6)
    assert sorted(np.flatnonzero(labels == node).tolist() for node in range(3)) == [
        [0, 3],
        [1, 2, 5],
        [4],
    ]


def test_even_links_give_nodes_of_bounded_size():
    rows, columns = np.nonzero(np.ones((40, 40)))
    assert np.bincount(find_nodes(rows, columns, np.ones(1600), 40)).max() == 12


def test_a_shuffled_ring_is_narrow_and_random_links_are_not():
    random = np.random.default_rng(0)
    order = random.permutation(300)
    assert band_widths(order, np.roll(order, 1), 300).max() == 2
    assert band_widths(*random.integers(300, size=(2, 900)), 300).mean() > 30


def test_local_bases_hold_the_samples_with_as_few_vectors_as_possible():
    random, nodes = np.random.default_rng(0), np.array([2, 0, 1, 0, 2, 2, 0, 2, 1, 2])
    samples = np.zeros((10, 4))
    for node, rank in (0, 1), (2, 3):
        rows = nodes == node
        samples[rows] = random.normal(size=(rows.sum(), rank)) @ random.normal(size=(rank, 4))
    bases, ranks = local_bases(samples, nodes, 1e-10)
    whole = side_by_side(bases, nodes, ranks).toarray()
    assert ranks.tolist() == [1, 1, 3]
    assert whole.T @ whole == pytest.approx(np.eye(5))
    assert whole @ whole.T @ samples == pytest.approx(samples)


@pytest.mark.parametrize("turn", [1, np.exp(0.3j)])
def test_links_that_act_on_few_modes_are_solved_exactly(turn):
    random, count, size = np.random.default_rng(0), 30, 7
    own = sparse.block_diag(random.normal(size=(count, size, size)) + 5 * np.eye(size))
    heard = sparse.block_diag(random.normal(size=(count, size, 2)))
    links = heard @ (random.normal(size=(2 * count, count * size)) * turn)
    matrix = sparse.coo_array(own - links * (1 - np.kron(np.eye(count), np.ones((size, size)))))
    solution = random.normal(size=count * size)
    solve = two_level(matrix, np.arange(count).repeat(size), modes=4, gain=0.01)
    assert solve(matrix @ solution) == pytest.approx(solution, abs=1e-8)
