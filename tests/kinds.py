"""Models with state-dependent, distributed and neutral delays, for tests and benchmarks."""

from functools import cache

import sympy as sp
from sympy import Derivative, Integral, oo

import ddehb
from ddehb import t

x, y = ddehb.states("x y")
s, p, r, c, tau, shape, rate = sp.symbols("s p r c tau shape rate")
GAMMA = rate**shape * s ** (shape - 1) * sp.exp(-rate * s) / sp.gamma(shape)
ECHO = y(t - 1.06 - y(t))

DECLARATIONS = {  # equations, parameters and history
    "state_logistic": (
        {x: r * x(t) * (1 - x(t - tau - c * x(t)))},
        {r: 1.75, tau: 0.9, c: 0.1},
        [0.5],
    ),
    "state_two_lags": (
        {x: -4.75 * x(t) - 5 * x(t - 1.3 - x(t)) - 2.3 * x(t - 6 - x(t)) + p},
        {p: 0},
        [0.1],
    ),
    "state_position_control": (
        {
            x: 5 - y(t - 1.06) + p,
            y: (10 - ECHO - y(t - 1.06) - 2 * y(t) + x(t) + x(t - y(t))) / (7 - ECHO),
        },
        {p: 0},
        [5.2, 5],
    ),
    "window_logistic": (
        {x: r * x(t) * (1 - Integral(x(t - s), (s, tau - c, tau + c)) / (2 * c))},
        {r: 2, tau: 1, c: 0.5},
        [0.5],
    ),
    "gamma_hill": (
        {x: r / (1 + Integral(GAMMA * x(t - tau - s), (s, 0, oo)) ** 6) - x(t)},
        {r: 3, tau: 1.5, shape: 3.5, rate: 4},
        [0.5],
    ),
    "neutral_logistic": (
        {x: r * x(t) * (1 - x(t - tau) - c * Derivative(x(t - tau), t))},
        {r: 1.5, tau: 1.2, c: 0.1},
        [0.5],
    ),
    "neutral_van_der_pol": (
        {
            x: y(t),
            y: (1 - x(t) ** 2) * y(t) / 2 - x(t) - c * y(t - 2).diff(t) - 0.3 * x(t - 2) + 0.4 + p,
        },
        {c: 0.2, p: 0},
        [0.5, 0],
    ),
}


@cache
def declared(name):
    equations, parameters, history = DECLARATIONS[name]
    return ddehb.DDE(equations, parameters, dict(zip(equations, history, strict=True)), name)


@cache
def compiled(name):
    return declared(name).compile()


@cache
def analysis(name):
    return ddehb.analyze(compiled(name))
