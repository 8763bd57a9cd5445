"""Arnoldi's method on operators whose multipliers are known."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse

from ddehb.runtime.floquet.monodromy.krylov import krylov_block

CROWD = 0.99 - np.linspace(0, 0.99**0.5, 300) ** 2


def plain(matrix):
    return SimpleNamespace(
        size=len(matrix), apply=lambda block: block @ matrix.T, compressed=lambda *_: None
    )


def turning(size, angle):
    return size * np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


@pytest.mark.parametrize("is_cold", [True, False])
@pytest.mark.parametrize(
    "hidden",
    [
        pytest.param([], id="none"),
        pytest.param([0.99], id="double"),
        pytest.param([0.99] * 4, id="five copies"),
        pytest.param([0.99 + 1e-13 * k for k in range(4)], id="five within rounding"),
        pytest.param([0.99 + 1e-7 * k for k in range(4)], id="five just apart"),
        pytest.param([-0.98999, turning(0.98998, 2)], id="far round the circle"),
        pytest.param([turning(0.990001, 0.003)] * 2, id="double pair beside the crowd"),
    ],
)
def test_no_multiplier_is_missed(hidden, is_cold):
    matrix = sparse.block_diag([sparse.diags_array(CROWD), *map(np.atleast_2d, hidden)]).toarray()
    operator = plain(matrix)
    start = np.random.default_rng(0).standard_normal((13, len(matrix)))
    found = krylov_block(operator, start, 7, 1e-11, is_cold)
    sizes, exact = (
        np.sort(abs(np.linalg.eigvals(whole)))[::-1] for whole in (found @ matrix @ found.T, matrix)
    )
    assert sizes[:7] == pytest.approx(exact[:7], abs=1e-11)


def test_a_space_that_closes_early_goes_on():
    rates = np.append([1, 0.9, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4], np.zeros(200))
    operator = plain(np.diag(rates))
    found = krylov_block(operator, np.random.default_rng(0).normal(size=(13, 208)), 7, 1e-11, True)
    assert np.linalg.eigvalsh(found * rates @ found.T)[::-1][:7] == pytest.approx(rates[:7])
