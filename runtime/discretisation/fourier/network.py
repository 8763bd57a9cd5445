"""Whether a sparse matrix of the operator is factorised whole, or node by node."""

from typing import Any, NamedTuple

import numpy as np

from ddehb.runtime.discretisation.basis import Operator
from ddehb.runtime.linear.direct import Solver
from ddehb.runtime.linear.nodes import band_widths, find_nodes
from ddehb.runtime.linear.two_level import two_level
from ddehb.runtime.support.arrays import Array, Indices

_NARROW = 6  # nodes in the band of a ring or a chain, whose factors hardly fill in
_MODES_PER_STATE = 3
_GAIN = 0.3  # per hop along the links: GMRES soon removes modes that gain less
_LAST_RESORT = 16  # the effort at which a network is factorised whole after all, if it can be
_AFFORDABLE = 1e11  # multiplications: about a minute


class Network(NamedTuple):
    """The node of each state, and the controls of `two_level`."""

    nodes: Indices
    modes: int
    gain: float

    def solver(self, matrix: Any, states: Indices) -> Solver:
        """For a matrix whose unknown i belongs to the state `states[i]`."""
        return two_level(matrix, self.nodes[states], self.modes, self.gain)


def tangled_network(operator: Operator, width: int, effort: int) -> Network | None:
    """None if the whole matrix, with `width` unknowns for each state, should be factorised."""
    m, rows, columns = len(operator.scales), operator.coupling.rows, operator.columns
    if m <= 2 * _NARROW:
        return None
    nodes = find_nodes(rows, columns, operator.strengths, m)
    sizes = np.bincount(nodes)
    squares: Array = band_widths(nodes[rows], nodes[columns], len(sizes)) ** 2.0
    work = squares.sum() * (sizes.mean() * width) ** 3
    if squares.mean() <= _NARROW**2 or (effort >= _LAST_RESORT and work <= _AFFORDABLE):
        return None
    closeness = effort**0.5
    return Network(nodes, int(_MODES_PER_STATE * sizes.max() * closeness), _GAIN / closeness)
