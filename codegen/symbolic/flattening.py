"""SymPy expressions as a flat table, from which they come back exactly as they were.

SymPy's own pickles recurse, and evaluate each part again when they are loaded.
"""

from collections.abc import Iterable
from typing import Any

import sympy as sp
from sympy.functions.elementary.piecewise import ExprCondPair

from ddehb.codegen.symbolic.display import subexpressions

Row = tuple[Any, tuple[int, ...]]  # an atom, or a class with the rows of its arguments


def flattened(expressions: Iterable[Any]) -> tuple[list[Row], dict[int, int]]:
    """The table, and the row of each expression by its id."""
    table: list[Row] = []
    rows: dict[int, int] = {}
    for expression in expressions:
        for part in subexpressions(expression, rows):
            rows[id(part)] = len(table)
            arguments = tuple(rows[id(argument)] for argument in part.args)
            table.append((part.func if arguments else part, arguments))
    return table, rows


def restored(table: list[Row]) -> list[Any]:
    """The expression of each row."""
    parts: list[Any] = []
    for head, rows in table:
        parts.append(unevaluated(head, [parts[row] for row in rows]) if rows else head)
    return parts


def unevaluated(kind: Any, arguments: list[Any]) -> Any:
    if kind in (sp.Add, sp.Mul):
        return kind._from_args(arguments)
    if kind is sp.Integral:
        integral = sp.Expr.__new__(kind, *arguments)
        integral.is_commutative = True
        return integral
    if kind in (sp.Subs, sp.Tuple):
        return kind(*arguments)
    if kind in (ExprCondPair, sp.Piecewise, sp.UnevaluatedExpr):
        return sp.Basic.__new__(kind, *arguments)
    return kind(*arguments, evaluate=False)
