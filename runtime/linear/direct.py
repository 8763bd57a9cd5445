"""Direct solvers: sparse factors, and block elimination of a border."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ddehb.runtime.support.arrays import Array
from ddehb.runtime.support.errors import ConvergenceError

Solver: TypeAlias = Callable[[Array], Array]

# M(mu) is singular at every exponent. Adding this share of omega lets it be factorised without its
# border, whose dense rows would fill the factors; GMRES then removes the difference.
SHIFT = 1e-6

_DIAGONAL_PIVOTS = {
    "permc_spec": "MMD_AT_PLUS_A",
    "diag_pivot_thresh": 0.01,
    "options": {"SymmetricMode": True},
}


class Border(NamedTuple):
    """The B, C and D of [[M, B], [C, D]], on flat vectors. `columns` holds B transposed."""

    columns: Array
    rows: Array
    corner: Array


def eliminate(solve: Solver, border: Border) -> Solver:
    """A solver for the bordered system, from one for M alone, by block elimination."""
    size = border.rows.shape[1]
    responses = np.stack([solve(column) for column in border.columns])
    inverse = np.linalg.pinv(np.nan_to_num(border.corner - border.rows @ responses.T), rcond=0)

    def solve_bordered(rhs: Array) -> Array:
        inner = solve(rhs[:size])
        scalars = inverse @ (rhs[size:] - border.rows @ inner)
        return np.concatenate([inner - scalars @ responses, scalars])

    return solve_bordered


def sparse_factors(matrix: Any, *, is_nearly_dominant: bool = False) -> Any:
    """SciPy's SuperLU object. Where the diagonal mostly serves as the pivot, it fills in less."""
    from scipy.sparse.linalg import splu

    try:
        return splu(matrix.tocsc(), **(_DIAGONAL_PIVOTS if is_nearly_dominant else {}))
    except RuntimeError as singular:
        raise ConvergenceError("the linearised equations are singular") from singular
