"""Twenty families of oscillators, each with the ranges from which its parameters are drawn."""

from dataclasses import dataclass

import numpy as np
import sympy as sp
from sympy import Heaviside, Max, Min, exp, sign, sin, tanh

import ddehb
from ddehb import t

X, Y, Z, W = ddehb.states("x y z w")
x, y, z, w = X(t), Y(t), Z(t), W(t)
a, b, c, d, k, n, tau = sp.symbols("a b c d k n tau")
x_lag, y_lag, z_lag = X(t - tau), Y(t - tau), Z(t - tau)


@dataclass(frozen=True)
class Family:
    """The right-hand sides of x, y, ... in turn, their constant history, and the ranges."""

    sides: list[sp.Expr]
    history: list[float]
    ranges: dict[sp.Symbol, tuple[float, float]]

    @property
    def equations(self) -> dict:
        return dict(zip((X, Y, Z, W), self.sides, strict=False))

    def draw(self, random: np.random.Generator) -> dict[str, float]:
        """Uniform in the logarithm, if the range has one sign."""
        values = {}
        for symbol, (low, high) in self.ranges.items():
            share = random.random()
            value = low * (high / low) ** share if low * high > 0 else low + (high - low) * share
            values[symbol.name] = float(f"{value:.4g}")
        return values


def _rate(v, scale):
    return v / (1 - exp(-v / scale))


def _gate(state, opening, closing):
    return opening * (1 - state) - closing * state


def _sigmoid(u):
    return 1 / (1 + exp(-u))


_m = _rate(x + 35, 10) / 10 / (_rate(x + 35, 10) / 10 + 4 * exp(-(x + 60) / 18))

FAMILIES = {
    "blood cells": Family(
        [b * x_lag / (1 + x_lag**n) - x], [0.5], {b: (1.8, 3), n: (6, 20), tau: (0.4, 1.2)}
    ),
    "delayed logistic": Family([a * x * (1 - x_lag)], [0.5], {a: (1.7, 4.5), tau: (0.95, 1.05)}),
    "blowflies": Family([b * x_lag * exp(-x_lag) - x], [1], {b: (15, 150), tau: (1, 2.5)}),
    "predator and prey": Family(
        [x * (1 - x / k) - a * x * y / (1 + x), b * x_lag * y_lag / (1 + x_lag) - d * y],
        [1, 0.5],
        {k: (3, 9), a: (1, 2), b: (0.6, 1.2), d: (0.1, 0.3), tau: (0.1, 1)},
    ),
    "repression with saturated removal": Family(
        [1 / (1 + x_lag**n) - a * x / (k + x)],
        [0.5],
        {n: (1.5, 5), a: (0.3, 0.8), k: (0.005, 0.2), tau: (3, 12)},
    ),
    "three-stage clock": Family(
        [a / (1 + z_lag**n) - b * x, x - b * y, y - c * z / (k + z)],
        [0.1, 0.2, 1],
        {a: (0.3, 2), n: (2, 12), b: (0.3, 0.8), c: (1, 3), k: (0.02, 1), tau: (0.5, 5)},
    ),
    "van der Pol": Family(
        [y, a * (1 - x**2) * y - x + k * x_lag], [2, 0], {a: (1, 60), k: (-0.3, 0.3), tau: (0.3, 4)}
    ),
    "FitzHugh-Nagumo": Family(
        [x - x**3 / 3 - y + c + k * (x_lag - x), a * (x + 0.7 - 0.8 * y)],
        [-1, 1],
        {a: (0.003, 0.1), c: (0.4, 1.3), k: (-0.1, 0.1), tau: (0.5, 10)},
    ),
    "Oregonator": Family(
        [(x - x**2 - (b * y + k * y_lag) * (x - c) / (x + c)) / a, x - y],
        [0.3, 0.1],
        {a: (0.005, 0.08), b: (0.8, 1.6), k: (0.02, 0.4), c: (0.001, 0.01), tau: (0.2, 1.5)},
    ),
    "Brusselator": Family(
        [a - (b + 1) * x + x**2 * y + k * (x_lag - x), b * x - x**2 * y],
        [1, 1],
        {a: (0.6, 1.4), b: (3.2, 12), k: (-0.1, 0.1), tau: (0.3, 3)},
    ),
    "glycolysis": Family(
        [a * y + x**2 * y - x, b - a * y - x_lag**2 * y],
        [1, 1],
        {a: (0.005, 0.08), b: (0.35, 0.7), tau: (0.005, 0.1)},
    ),
    "Hodgkin-Huxley": Family(
        [
            c
            - 120 * y**3 * z * (x - 50)
            - 36 * w**4 * (x + 77)
            - 0.3 * (x + 54.4)
            + k * (x_lag - x),
            _gate(y, _rate(x + 40, 10) / 10, 4 * exp(-(x + 65) / 18)),
            _gate(z, 0.07 * exp(-(x + 65) / 20), _sigmoid((x + 35) / 10)),
            _gate(w, _rate(x + 55, 10) / 100, 0.125 * exp(-(x + 65) / 80)),
        ],
        [-65, 0.05, 0.6, 0.32],
        {c: (10, 80), k: (-0.04, 0.04), tau: (1, 10)},
    ),
    "interneuron with an autapse": Family(
        [
            c - 35 * _m**3 * y * (x - 55) - 9 * z**4 * (x + 90) - (x + 65) / 10 - k * w * (x + 75),
            5 * _gate(y, 0.07 * exp(-(x + 58) / 20), _sigmoid((x + 28) / 10)),
            5 * _gate(z, _rate(x + 34, 10) / 100, 0.125 * exp(-(x + 44) / 80)),
            _gate(w, 12 * _sigmoid(x_lag / 2), 0.1),
        ],
        [-64, 0.78, 0.09, 0],
        {c: (0.18, 3), k: (0.02, 0.5), tau: (0.5, 8)},
    ),
    "Morris-Lecar": Family(
        [
            (c - 2 * (1 + tanh((x + 1.2) / 18)) * (x - 120) - 8 * y * (x + 84) - 2 * (x + 60)) / 20
            + k * (x_lag - x),
            a * sp.cosh((x - 12) / 34.8) * ((1 + tanh((x - 12) / 17.4)) / 2 - y),
        ],
        [-30, 0.1],
        {c: (40.5, 90), a: (0.01, 0.07), k: (-0.002, 0.002), tau: (1, 20)},
    ),
    "burster": Family(
        [y - x**3 + 3 * x**2 - z + c + k * (x_lag - x), 1 - 5 * x**2 - y, a * (4 * (x + 1.6) - z)],
        [-1, -5, 2],
        {c: (1.5, 2.8), a: (0.003, 0.02), k: (-0.02, 0.02), tau: (0.5, 4)},
    ),
    "steep rate model": Family(
        [_sigmoid(n * (x - a * y_lag + c)) - x, (_sigmoid(n * (x_lag - 0.5)) - y) / b],
        [0.2, 0.1],
        {n: (8, 80), a: (1.3, 2.5), b: (1, 8), c: (0.05, 0.3), tau: (0.1, 1.5)},
    ),
    "optoelectronic square waves": Family(
        [b * sin(x_lag + c) ** 2 - x], [0.1], {b: (1.4, 2), c: (-0.9, -0.7), tau: (3, 80)}
    ),
    "rectified rates": Family(
        [Max(0, c + a * x - b * y_lag) - x, (Min(Max(0, k * x_lag - 1), d) - y) / n],
        [1, 1],
        {
            c: (2, 9),
            a: (0.1, 0.7),
            b: (1.5, 4),
            k: (1.2, 3),
            d: (4, 20),
            n: (0.5, 2),
            tau: (0.4, 2),
        },
    ),
    "thermostat": Family(
        [y - a * x, -b * y - k * x - sign(x_lag - c)],
        [0.5, 0],
        {a: (0.3, 1.5), b: (0.3, 1.5), k: (0.01, 0.5), c: (-0.2, 0.2), tau: (0.1, 3)},
    ),
    "switching gene": Family(
        [a * Heaviside(1 - y_lag) - x, b * x * (1 + c * Heaviside(x - 1)) - d * y],
        [0.3, 0.2],
        {a: (1.6, 5), b: (1, 3), c: (0.1, 1), d: (0.3, 1), tau: (0.2, 5)},
    ),
}
