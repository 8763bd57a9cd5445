"""The operator's matrix on its lowest harmonics, factorised: dense, or in sparse blocks."""

import numpy as np
from scipy.linalg import get_lapack_funcs

from ddehb.runtime.discretisation import _loops
from ddehb.runtime.discretisation.fourier.grid import Grid
from ddehb.runtime.discretisation.fourier.network import Network
from ddehb.runtime.discretisation.fourier.operator import FourierOperator
from ddehb.runtime.linear.direct import SHIFT, Border, Solver, eliminate, sparse_factors
from ddehb.runtime.support.arrays import Array, Indices


def block_size(grid: Grid) -> int:
    return 2 * grid.M + 1 + grid.real


def dense_solver(operator: FourierOperator, low: Grid, border: Border) -> Solver:
    """LU factors of the whole bordered matrix."""
    width = block_size(low)
    inner = len(operator.scales) * width
    size = inner + len(border.corner)
    matrix = np.zeros((size, size), float if low.real else complex)
    corners = (operator.coupling.rows * size + operator.columns) * width
    diagonal = np.arange(0, inner, width) * (size + 1)
    _assemble(matrix.ravel(), size, corners, diagonal, operator, low, 0.0)
    matrix[:inner, inner:], matrix[inner:, :inner] = border.columns.T, border.rows
    matrix[inner:, inner:] = border.corner
    getrf, getrs = get_lapack_funcs(("getrf", "getrs"), dtype=matrix.dtype)
    factors, pivots, _ = getrf(matrix.T, overwrite_a=True)  # LAPACK's order, without a copy
    return lambda rhs: getrs(factors, pivots, rhs, trans=1)[0]


def block_solver(
    operator: FourierOperator, low: Grid, border: Border, network: Network | None = None
) -> Solver:
    """Sparse LU factors, with one dense block for each pair of coupled states."""
    from scipy.sparse import bsr_array

    m, width = len(operator.scales), block_size(low)
    wanted = np.concatenate([np.arange(m) * (m + 1), operator.coupling.rows * m + operator.columns])
    pairs, slots = np.unique(wanted, return_inverse=True)
    blocks = np.zeros((len(pairs), width, width), float if low.real else complex)
    corners = slots * width**2
    _assemble(blocks.ravel(), width, corners[m:], corners[:m], operator, low, SHIFT)
    starts = np.searchsorted(pairs, np.arange(m + 1) * m)
    matrix, states = bsr_array((blocks, pairs % m, starts)), np.repeat(np.arange(m), width)
    solve = network.solver(matrix, states) if network else sparse_factors(matrix).solve
    return eliminate(solve, border)


def _assemble(
    out: Array,
    stride: int,
    corners: Indices,
    diagonal: Indices,
    operator: FourierOperator,
    low: Grid,
    shift: float,
) -> None:
    """Write M(mu) / |omega| + shift, in units of the scales, into the blocks of a flat array."""
    speed, within = abs(operator.omega), low.within(len(operator.rates))
    operator.subtract_blocks(out, corners, stride, low)
    rates = operator.rates[within] / speed + shift
    _loops.add_rates(out.view(float), diagonal, stride, rates.view(float), low.real)
