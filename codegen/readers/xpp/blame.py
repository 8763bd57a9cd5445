"""Find the part of an equation through which time, or a stand-in, enters the dynamics."""

from collections.abc import Callable, Mapping

import sympy as sp
from sympy.core.function import AppliedUndef

from ddehb.codegen.readers.xpp.algebra import Expr, constant_value, is_time
from ddehb.codegen.symbolic.display import subexpressions


def holds_time(expression: Expr) -> bool:
    """Whether t or a stand-in appears other than as the time of a state."""
    return bool(_path(expression, lambda part: tuple(part.args)))


def path_to_time(expression: Expr, parameters: Mapping[str, float]) -> list[Expr]:
    """Ever smaller parts, from `expression` to a t that is not switched off; empty if none is."""
    return _path(expression, lambda part: _live_parts(part, parameters))


def _path(expression: Expr, ways_in: Callable[[Expr], tuple[Expr, ...]]) -> list[Expr]:
    towards: dict[int, Expr | None] = {}  # for each part that holds such a t, the next step
    for part in subexpressions(expression):
        if is_time(part):
            towards[id(part)] = None
        elif not isinstance(part, AppliedUndef):
            steps = [argument for argument in part.args if id(argument) in towards]
            steps = steps and [step for step in ways_in(part) if id(step) in towards]
            if steps:
                towards[id(part)] = steps[0]
    path, step = [], expression if id(expression) in towards else None
    while step is not None:
        path.append(step)
        step = towards[id(step)]
    return path


def _live_parts(part: Expr, parameters: Mapping[str, float]) -> tuple[Expr, ...]:
    if part.is_Mul and any(constant_value(factor, parameters) == 0 for factor in part.args):
        return ()
    if isinstance(part, sp.Piecewise):
        holds = constant_value(part.args[0].cond, parameters)
        if holds is not None:
            return (part.args[0 if holds else 1],)
    return tuple(part.args)


def forcing_term(path: list[Expr]) -> Expr:
    """The innermost function of time on a path, with the factors that scale it."""
    outwards = [part for part in reversed(path) if isinstance(part, sp.Expr)]
    start = next((i for i, part in enumerate(outwards) if part.is_Function or part.is_Pow), 0)
    return next((part for part in outwards[start:] if part.is_Mul), outwards[start])
