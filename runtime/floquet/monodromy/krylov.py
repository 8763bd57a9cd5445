"""Restarted block Arnoldi, for crowded spectra of large systems.

ARPACK follows a single vector, and so can miss copies of a repeated multiplier.
"""

import numpy as np
from scipy.linalg import qr, schur

from ddehb.runtime.floquet.monodromy.propagator import Propagator
from ddehb.runtime.support.arrays import Array
from ddehb.runtime.support.progress import progress
from ddehb.runtime.support.resources import require_memory

_DEPTH = 12  # blocks in the space
_KEPT = 3  # blocks' worth of Schur vectors that survive a restart
_RESTARTS = 60


def krylov_block(propagator: Propagator, block: Array, wanted: int, goal: float) -> Array:
    """A block of the same width whose span holds the `wanted` leading eigenvectors."""
    width = len(block)
    room = min(_DEPTH * width, propagator.size)
    require_memory(2 * 8 * room * propagator.size, "Separating these exponents", "Lower `count`.")
    vectors, images = np.empty((2, room, propagator.size))
    used = 0
    with progress("Floquet exponents") as bar:
        for _ in range(_RESTARTS):
            while used + width <= room:
                vectors[used : used + width], images[used : used + width] = propagator.apply(block)
                used += width
                block = _beyond(images[used - width : used], vectors[:used])
            quotient = vectors[:used] @ images[:used].T
            leading, small = _leading_schur(quotient, wanted)
            residual = leading @ images[:used] - small.T @ (leading @ vectors[:used])
            left = np.linalg.norm(residual, axis=1).max() / np.abs(np.linalg.eigvals(small)).min()
            bar.update(note=f"residual {left:.0e}")
            if left <= goal / 2:
                break
            kept, _ = _leading_schur(quotient, min(_KEPT * width, used // 2))
            vectors[: len(kept)], images[: len(kept)] = kept @ vectors[:used], kept @ images[:used]
            used = len(kept)
            quotient = vectors[:used] @ images[:used].T
    return _leading_schur(quotient, width)[0] @ vectors[:used]


def _beyond(block: Array, others: Array) -> Array:
    """An orthonormal basis of the part of a block that is orthogonal to `others`."""
    for _ in range(2):  # what is left after one pass can be all rounding error
        block = qr((block - (block @ others.T) @ others).T, mode="economic", check_finite=False)[
            0
        ].T
    return block


def _leading_schur(matrix: Array, count: int) -> tuple[Array, Array]:
    """Schur vectors, as rows, of at least `count` largest eigenvalues, and the matrix on them."""
    sizes = np.append(np.sort(np.abs(np.linalg.eigvals(matrix)))[::-1], 0)
    count = min(count, len(matrix))
    while sizes[count] > (1 - 1e-7) * sizes[count - 1] > 0:
        count += 1
    cut = (sizes[count - 1] + sizes[count]) / 2
    form, basis, found = schur(
        matrix, sort=lambda real, imaginary: np.hypot(real, imaginary) >= cut
    )
    return basis[:, :found].T, form[:found, :found]
