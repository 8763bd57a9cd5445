"""The nodes of a network: which states they join, how they are linked, and a basis for each."""

from typing import Any

import numpy as np

from ddehb.runtime.support.arrays import TINY, Array, Indices

_LARGEST_NODE = 12  # states
_DOMINANT = 0.5  # of the strongest link into a state: weaker ones lie between nodes


def find_nodes(rows: Indices, columns: Indices, strengths: Array, m: int) -> Indices:
    """A label 0, 1, ... for each of m states, shared by those that act on each other most."""
    from scipy.sparse import coo_array, triu

    links = coo_array((strengths * (rows != columns), (rows, columns)), shape=(m, m)).tocsr()
    shares = links / np.maximum(links.max(axis=1).toarray().reshape(m, 1), TINY)
    bonds = triu(shares + shares.T).tocoo()
    order = np.argsort(-bonds.data, kind="stable")[: np.count_nonzero(bonds.data >= _DOMINANT)]
    labels, members = list(range(m)), [[state] for state in range(m)]
    for one, other in zip(bonds.row[order].tolist(), bonds.col[order].tolist(), strict=True):
        kept, joined = labels[one], labels[other]
        if kept != joined and len(members[kept]) + len(members[joined]) <= _LARGEST_NODE:
            members[kept] += members[joined]
            for state in members[joined]:
                labels[state] = kept
    return np.unique(labels, return_inverse=True)[1]


def band_widths(rows: Indices, columns: Indices, size: int) -> Indices:
    """How far back each row of a pattern's LU factors reaches, in an order that keeps that short.

    The work of factorising is about the sum of their squares.
    """
    from scipy.sparse import coo_array, csgraph

    pattern = coo_array((np.ones(len(rows)), (rows, columns)), shape=(size, size)).tocsr()
    place = np.argsort(csgraph.reverse_cuthill_mckee(pattern))
    ends, widths = (place[rows], place[columns]), np.zeros(size, np.intp)
    np.maximum.at(widths, np.maximum(*ends), np.abs(ends[0] - ends[1]))
    return widths


def local_bases(samples: Array, nodes: Indices, floor: float) -> tuple[Array, Indices]:
    """The left singular vectors of each node's rows of `samples`, in their place.

    Also how many of them each node needs: one, or as many as have singular values above `floor`.
    """
    order, sizes = np.argsort(nodes, kind="stable"), np.bincount(nodes)
    bases, ranks = np.zeros_like(samples), np.empty_like(sizes)
    for size in np.unique(sizes):
        alike = sizes == size
        rows = order[(sizes.cumsum() - sizes)[alike, None] + np.arange(size)]
        vectors, values, _ = np.linalg.svd(np.nan_to_num(samples[rows]), full_matrices=False)
        bases[rows, : vectors.shape[2]] = vectors
        ranks[alike] = np.maximum((values > floor).sum(axis=1), 1)
    return bases[:, : ranks.max()], ranks


def side_by_side(bases: Array, nodes: Indices, ranks: Indices) -> Any:
    """The sparse matrix with a column for each needed vector of each node."""
    from scipy.sparse import csr_array

    rows, vectors = np.nonzero(np.arange(bases.shape[1]) < ranks[nodes, None])
    columns = (ranks.cumsum() - ranks)[nodes[rows]] + vectors
    return csr_array((bases[rows, vectors], (rows, columns)), shape=(len(nodes), ranks.sum()))
