"""The functions that kernels can call, each with its derivatives and its value in NumPy.

The names are those of the C library, or of helpers in `templates/helpers.pyx.j2`.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ddehb.codegen.graph.nodes import ONE, ZERO, Node, Operand, make, select


class Function(NamedTuple):
    evaluate: Callable[..., Any]
    partials: Callable[..., tuple[Operand, ...]]  # of (the call itself, *its arguments)


def _special(name: str) -> Callable[..., Any]:
    def evaluate(*args: Any) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(*args)

    return evaluate


def _bernoulli(order: Any, u: Any) -> Any:
    """Derivatives of it are only ever compiled, so this is order 0."""
    return np.where(u == 0, 1.0, u / np.expm1(u))


def _choice(first_wins: Node) -> tuple[Node, Node]:
    return select(first_wins, ONE, ZERO), select(first_wins, ZERO, ONE)


def _bessel(sign: int) -> Callable[[Node, Node, Node], tuple[Operand, Node]]:
    return lambda f, n, x: (0, 0.5 * (make(f.op, n - 1, x) + sign * make(f.op, n + 1, x)))


def _gaussian(x: Node) -> Node:
    return 2 / math.sqrt(math.pi) * make("exp", -(x**2))


FUNCTIONS = {
    "exp": Function(np.exp, lambda f, x: (f,)),
    "expm1": Function(np.expm1, lambda f, x: (make("exp", x),)),
    "log": Function(np.log, lambda f, x: (1 / x,)),
    "log1p": Function(np.log1p, lambda f, x: (1 / (1 + x),)),
    "sin": Function(np.sin, lambda f, x: (make("cos", x),)),
    "cos": Function(np.cos, lambda f, x: (-make("sin", x),)),
    "tan": Function(np.tan, lambda f, x: (1 + f**2,)),
    "asin": Function(np.arcsin, lambda f, x: ((1 - x**2) ** -0.5,)),
    "acos": Function(np.arccos, lambda f, x: (-((1 - x**2) ** -0.5),)),
    "atan": Function(np.arctan, lambda f, x: (1 / (1 + x**2),)),
    "atan2": Function(np.arctan2, lambda f, y, x: (x / (x**2 + y**2), -y / (x**2 + y**2))),
    "sinh": Function(np.sinh, lambda f, x: (make("cosh", x),)),
    "cosh": Function(np.cosh, lambda f, x: (make("sinh", x),)),
    "tanh": Function(np.tanh, lambda f, x: (1 - f**2,)),
    "asinh": Function(np.arcsinh, lambda f, x: ((x**2 + 1) ** -0.5,)),
    "acosh": Function(np.arccosh, lambda f, x: ((x**2 - 1) ** -0.5,)),
    "atanh": Function(np.arctanh, lambda f, x: (1 / (1 - x**2),)),
    "erf": Function(_special("erf"), lambda f, x: (_gaussian(x),)),
    "erfc": Function(_special("erfc"), lambda f, x: (-_gaussian(x),)),
    "lgamma": Function(_special("gammaln"), lambda f, x: (make("polygamma", 0, x),)),
    "tgamma": Function(_special("gamma"), lambda f, x: (f * make("polygamma", 0, x),)),
    "polygamma": Function(_special("polygamma"), lambda f, n, x: (0, make(f.op, n + 1, x))),
    "besselj": Function(_special("jv"), _bessel(-1)),
    "bessely": Function(_special("yv"), _bessel(-1)),
    "besseli": Function(_special("iv"), _bessel(+1)),
    # The nth derivatives of u / (exp(u) - 1) and of sin(u) / u.
    "bernoulli": Function(_bernoulli, lambda f, n, u: (0, make(f.op, n + 1, u))),
    "sinc": Function(lambda n, u: np.sinc(u / np.pi), lambda f, n, u: (0, make(f.op, n + 1, u))),
    "fabs": Function(np.abs, lambda f, x: (make("slope_of_abs", x),)),
    "slope_of_abs": Function(np.sign, lambda f, x: (0,)),
    "floor": Function(np.floor, lambda f, x: (0,)),
    "maximum": Function(np.maximum, lambda f, a, b: _choice(make("<", b, a))),
    "minimum": Function(np.minimum, lambda f, a, b: _choice(make("<", a, b))),
    "varying": Function(lambda tap, rate, lag: tap, lambda f, tap, rate, lag: (1, 0, -rate)),
    "vanishing_product": Function(
        lambda a, b: np.where((a == 0) | (b == 0), 0.0, a * b), lambda f, a, b: (b, a)
    ),
}
