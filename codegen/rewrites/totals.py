"""Give a model with conserved sums the term that singles out one level of them.

One equation for each sum gains -pull (sum - total), which vanishes at that level. The pull and the
totals are the solvers' parameters, which follow the user's: see `runtime.model.interface`.
"""

from collections.abc import Sequence

import numpy as np

from ddehb.codegen.graph.conservation import Weights, conserved_sums, readable
from ddehb.codegen.graph.evaluation import evaluate_all, parameter_values
from ddehb.codegen.graph.nodes import Node, add, make, postorder
from ddehb.runtime.model.interface import Sum


def pulled_to_totals(
    rhs: list[Node], initial: Sequence[Node], defaults: Sequence[float]
) -> tuple[list[Node], tuple[Sum, ...], tuple[Sum, ...]]:
    """The new equations, the sums as they are pulled, and the sums as they are shown."""
    values = evaluate_all(postorder(initial), parameter_values(defaults))
    # The term carries the rounding error of the whole sum, which a large state bears best.
    order = np.argsort([-abs(values[node]) for node in initial], kind="stable").tolist()
    sums, rhs = conserved_sums(rhs, order), list(rhs)
    pull = make("parameter", value=len(defaults))
    for index, (state, weights) in enumerate(sums.items(), len(defaults) + 1):
        terms = (float(weights[i]) * make("tap", value=(i, 0)) for i in sorted(weights))
        rhs[state] = rhs[state] - pull * add(*terms, -make("parameter", value=index))
    return rhs, _listed(list(sums.values())), _listed(readable(list(sums.values())))


def _listed(sums: Sequence[Weights]) -> tuple[Sum, ...]:
    return tuple(tuple((i, float(weights[i])) for i in sorted(weights)) for weights in sums)
