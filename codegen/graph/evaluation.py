"""Evaluate a graph with NumPy, for the checks that run before anything is compiled."""

import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from ddehb.codegen.graph.functions import FUNCTIONS
from ddehb.codegen.graph.nodes import CONSTANTS, Node, make, postorder

Values = Mapping[Node, Any]  # a number or an array for each node

_OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": lambda *terms: reduce(operator.add, terms),
    "mul": lambda *factors: reduce(operator.mul, factors),
    "pow": np.float_power,
    "select": np.where,
    "<": np.less,
    "<=": np.less_equal,
    "==": np.equal,
    "!=": np.not_equal,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
    **{name: function.evaluate for name, function in FUNCTIONS.items()},
}


def evaluate_all(order: Iterable[Node], *givens: Values) -> Values:
    """The values of nodes in `postorder` order, from those given for the leaves (or others)."""
    values = {}
    with np.errstate(all="ignore"):
        for node in order:
            given = next((given for given in givens if node in given), None)
            if given is not None:
                values[node] = given[node]
            elif node.op in CONSTANTS:
                values[node] = np.float64(node.value)
            else:
                values[node] = _OPERATIONS[node.op](*[values[arg] for arg in node.args])
    return values


def evaluate(node: Node, given: Values) -> Any:
    return evaluate_all(postorder([node]), given)[node]


def parameter_values(values: Sequence[float]) -> dict[Node, Any]:
    return {make("parameter", value=index): np.float64(value) for index, value in enumerate(values)}
