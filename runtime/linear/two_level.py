"""An approximate inverse for a network whose factors would fill in.

The matrix is B - C, where B holds each node's own block and C the links. Only B is factorised.
What remains, I - C / B, differs much from I only on a few slow modes of each node, such as its
phase, and the small system on those is solved exactly.
"""

from typing import Any

import numpy as np

from ddehb.runtime.linear.direct import Solver, sparse_factors
from ddehb.runtime.linear.nodes import local_bases, side_by_side
from ddehb.runtime.support.arrays import Array, Indices, fixed_noise

_HOPS = 3  # along the links, after which noise holds little but the slow modes
_NEGLIGIBLE = 1e-13  # in a matrix with entries of order one, this is the rounding error of a zero


def two_level(matrix: Any, nodes: Indices, modes: int, gain: float) -> Solver:
    """For a sparse matrix whose unknown i belongs to the node `nodes[i]`.

    A node keeps at most `modes` modes: those that a hop multiplies by more than `gain`.
    """
    from scipy.sparse import eye_array

    own, links = _split(matrix.tocoo(), nodes)
    factors = sparse_factors(own)
    echoes = fixed_noise(len(nodes) * modes).reshape(-1, modes) / np.sqrt(modes)
    for _ in range(_HOPS):
        echoes = factors.solve(links @ echoes)
    bases, ranks = local_bases(echoes, nodes, floor=gain**_HOPS)
    slow = side_by_side(bases, nodes, ranks)
    driven = side_by_side(factors.solve(bases, trans="H").conj(), nodes, ranks).T @ links
    coarse = sparse_factors(eye_array(slow.shape[1]) - driven @ slow, is_nearly_dominant=True)

    def solve(rhs: Array) -> Array:
        alone = factors.solve(rhs)
        solution: Array = alone + slow @ coarse.solve(driven @ alone)
        return solution

    return solve


def _split(matrix: Any, nodes: Indices) -> tuple[Any, Any]:
    """B and C."""
    from scipy.sparse import coo_array

    kept = np.flatnonzero(~(np.abs(matrix.data) < _NEGLIGIBLE))
    values, rows, columns = matrix.data[kept], matrix.row[kept], matrix.col[kept]
    is_own = nodes[rows] == nodes[columns]
    own, links = (
        coo_array((values[part], (rows[part], columns[part])), shape=matrix.shape)
        for part in (is_own, ~is_own)
    )
    return own, -links.tocsr()
