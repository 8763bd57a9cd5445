"""A probed operator keeps its large eigenvalues, wherever they lie, or is refused."""

import numpy as np
import pytest
from scipy import sparse

from ddehb.runtime.linear.probing import compressed

COUNT, SIZE = 60, 16
NODES = np.arange(COUNT).repeat(SIZE)
NEXT = np.roll(np.eye(COUNT), 1, axis=1)
FIRST, SECOND = np.diag(np.arange(SIZE) == 0), np.diag(np.arange(SIZE) == 1)
DRIFT = np.kron(0.5 * np.eye(COUNT) + 0.3 * NEXT + 0.2 * NEXT @ NEXT, FIRST)


def probed(matrix):
    matrix, samples = (
        sparse.csr_array(matrix),
        np.random.default_rng(0).normal(size=(len(NODES), 13)),
    )
    for _ in range(7):
        samples = np.linalg.qr(matrix @ samples)[0]
    return compressed(
        lambda block: block @ matrix.T, samples.T, NODES, sparse.csr_array(NEXT), 1e-11
    )


def test_a_mode_of_one_node_far_round_the_circle_is_kept():
    found = probed(DRIFT - 0.999 * np.kron(np.diag(np.arange(COUNT) == 37), SECOND))
    waves = np.exp(2j * np.pi * np.arange(COUNT) / COUNT)
    exact = np.append(0.5 + 0.3 * waves + 0.2 * waves**2, -0.999)
    values = np.linalg.eigvals(found.matrix.toarray())
    assert found.size == len(exact)
    assert abs(values - exact[:, None]).min(axis=1).max() < 1e-12


@pytest.mark.parametrize(
    "extra",
    [
        pytest.param(np.kron(np.full((COUNT, COUNT), 1e-3), FIRST), id="all reach all"),
        pytest.param(
            np.kron(1e-6 * np.outer(np.arange(COUNT) == 30, np.arange(COUNT) == 7), FIRST),
            id="one node reaches further than the others",
        ),
        pytest.param(0.9 * np.eye(len(NODES)), id="more slow modes than samples"),
    ],
)
def test_what_does_not_fit_is_refused(extra):
    assert probed(DRIFT + extra) is None
