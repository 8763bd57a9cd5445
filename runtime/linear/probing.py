"""The sparse matrix of a costly operator on a long network, read from a few of its images.

If nothing travels more than a few links, distant nodes can be probed by one vector, so the number
of vectors does not grow with the network.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ddehb.runtime.linear.nodes import local_bases, side_by_side
from ddehb.runtime.support.arrays import Array, Indices, fixed_noise, norm

_SCOUTS = 3  # nodes from which the reach is measured
# The nodes that one reaches, as a share and as a number. With more, probing costs more images than
# Arnoldi's method would, or the matrix more than the operator.
_WIDEST_REACH, _MOST_REACHED = 0.2, 100
_SPARE_SAMPLES = 2  # that must add nothing to a node's basis, to show that it is complete
_FAINT = 0.03  # of `tol`: what each neglected term may add


class Compression(NamedTuple):
    """An operator A on the span of the orthonormal columns of `basis`. Both parts are sparse."""

    basis: Any
    matrix: Any  # basis.T @ A @ basis

    @property
    def size(self) -> int:
        return int(self.matrix.shape[0])

    def apply(self, block: Array) -> Array:
        images: Array = (self.matrix @ block.T).T
        return images


def compressed(
    apply: Callable[[Array], Array], samples: Array, nodes: Indices, links: Any, tol: float
) -> Compression | None:
    """The operator on the least space that holds each node's part of each sample, to `tol`.

    `apply` maps the rows of a block, whose entry i belongs to the node `nodes[i]`. The orthonormal
    `samples` must be random mixtures of all the eigenvectors that matter. The sparse `links` has
    an entry (i, j) if node i reads node j. Gives None if this would not pay, or fails its check.
    """
    reached = _reach(apply, nodes, links, _FAINT * tol)
    if reached is None:
        return None
    bases, ranks = local_bases(samples.T, nodes, _FAINT * tol / np.sqrt(links.shape[0]))
    if ((ranks > len(samples) - _SPARE_SAMPLES) & (ranks < np.bincount(nodes))).any():
        return None
    basis = side_by_side(bases, nodes, ranks)

    def projected(block: Array) -> Array:
        images: Array = apply(block @ basis.T) @ basis
        return images

    found = Compression(basis, _probed(projected, reached, ranks, len(samples)))
    noise = fixed_noise(found.size)[None]
    exact = projected(noise)
    return found if norm(found.apply(noise) - exact) <= tol * norm(exact) else None


def _reach(apply: Callable[[Array], Array], nodes: Indices, links: Any, faint: float) -> Any:
    """The pattern with an entry (i, j) if node j can act on node i, or None if it is too full."""
    from scipy.sparse import csgraph, eye_array

    count = links.shape[0]
    scouts = np.arange(_SCOUTS) * count // _SCOUTS
    images = np.abs(apply((nodes == scouts[:, None]) * fixed_noise(len(nodes))))
    hops = csgraph.dijkstra(links.T, indices=scouts, unweighted=True)[:, nodes]
    reached = eye_array(count, dtype=bool, format="csr")
    for _ in range(int(min(hops[images > faint * images.max()].max(initial=0), count))):
        reached = reached + links.astype(bool) @ reached
        if reached.nnz > count * min(_WIDEST_REACH * count, _MOST_REACHED):
            return None
    return reached


def _probed(apply: Callable[[Array], Array], reached: Any, ranks: Indices, width: int) -> Any:
    """The matrix of `apply`, where each node has `ranks` unknowns, from blocks of this width."""
    from scipy.sparse import csr_array

    owners = np.repeat(np.arange(len(ranks)), ranks)
    places = np.arange(len(owners)) - (ranks.cumsum() - ranks)[owners]
    probe_of = np.unique(_colours(reached)[owners] * ranks.max() + places, return_inverse=True)[1]
    batches = np.array_split(np.arange(probe_of.max() + 1), probe_of.max() // width + 1)
    images = np.vstack([apply(1.0 * (probe_of == batch[:, None])) for batch in batches])
    rows, columns = reached[owners][:, owners].nonzero()
    return csr_array((images[probe_of[columns], rows], (rows, columns)), shape=(len(owners),) * 2)


def _colours(reached: Any) -> Indices:
    """A number for each node, shared only by those that act on no node in common."""
    clashes = (reached.T @ reached).tocsr()
    colours = np.full(clashes.shape[0], -1)
    for node, others in enumerate(np.split(clashes.indices, clashes.indptr[1:-1])):
        colours[node] = min(set(range(len(others))).difference(colours[others].tolist()))
    return colours
