"""Hold an analysis against time stepping by integrator.c, with equations printed by SymPy."""

import ctypes
import os
import subprocess
from pathlib import Path

import numpy as np
import sympy as sp
from scipy.optimize import minimize_scalar

import ddehb
from survey.families import Family

MOST_STEPS = 1_500_000
TOL = 1e-12
KICKS = (1e-5, 1e-3, 1e-7)  # of a state's size: the others are for noise, and for curvature
MOST_TURNS = 300
# What the integrator and finite kicks can resolve. A larger gap counts as a wrong answer.
LIMITS = {"orbit": 1e-6, "phase response": 1e-3, "eigenfunction": 1e-3, "amplitude response": 1e-2}


class Integrator:
    def __init__(self, family: Family, folder: Path) -> None:
        self.family, self.size = family, len(family.sides)
        p, x, past = (sp.MatrixSymbol(name, 9, 1) for name in ("p", "x", "past"))
        names = {symbol: p[j] for j, symbol in enumerate(family.ranges)}
        for i, state in enumerate(family.equations):
            names |= {state(ddehb.t): x[i], state(ddehb.t - sp.Symbol("tau")): past[i]}
        sides = (
            sp.ccode(side.xreplace(names).rewrite(sp.Heaviside, sp.Piecewise))
            for side in family.sides
        )
        source = folder / f"family{id(family)}.c"
        source.write_text(
            f"#include <math.h>\n#define SIZE {self.size}\n"
            "static void field(const double *x, const double *past, const double *p, double *f) {\n"
            + "".join(f"f[{i}] = {side};\n" for i, side in enumerate(sides))
            + '}\n#include "integrator.c"\n'
        )
        flags = ["-O2", "-shared", "-fPIC", f"-I{Path(__file__).parent}", "-lm"]
        library = source.with_suffix(".so")
        subprocess.run(
            [*os.environ.get("CC", "cc").split(), source, "-o", library, *flags], check=True
        )
        self._library = ctypes.CDLL(str(library))
        self._table = np.empty((MOST_STEPS, 2 + 5 * self.size))

    def run(self, parameters, past, start, end, floors, tol=TOL):
        """The solution as a function of time, and where it ends. It holds until the next run."""
        rows, table = len(past), self._table
        table[:rows] = past
        values = np.array([parameters[symbol.name] for symbol in self.family.ranges])
        arguments = table, rows, MOST_STEPS, np.array(start, float), values, parameters["tau"]
        rows = self._call("integrate", *arguments, float(end), tol, floors)

        def solution(times):
            states = np.empty((np.size(times), self.size))
            self._call("sample", table, rows, np.atleast_1d(times), len(states), states)
            return states.T

        return solution, table[rows - 1, :2].sum() if rows else 0.0

    def _call(self, name, *arguments):
        kinds = {int: ctypes.c_long, float: ctypes.c_double, np.ndarray: lambda a: a.ctypes}
        return getattr(self._library, name)(*(kinds[type(a)](a) for a in arguments))


def tabulated(function, lag: float) -> np.ndarray:
    """A history as rows of the integrator's table, in pieces that are halved until they fit."""
    u = np.array([0, 0.2, 0.5, 0.8, 1, 0.35])
    shapes = np.array([u**0, u, u * (1 - u), u**2 * (1 - u), (u * (1 - u)) ** 2])
    starts, width, rows = np.linspace(-lag, 0, 256, endpoint=False), lag / 256, []
    while len(starts):
        values = function(starts[:, None] + width * u).swapaxes(0, 1)
        terms = values[..., :5] @ np.linalg.inv(shapes[:, :5])
        misses = np.abs(terms @ shapes[:, 5] - values[..., 5])
        sizes = np.abs(values).max(axis=-1) + 1e-3 * np.ptp(values, axis=(0, 2)) * (
            values.min(axis=(0, 2)) < 0
        )
        fits = (misses <= 1e-11 * sizes).all(axis=1) | (width < 1e-9 * lag) | (len(starts) > 2e4)
        rows.append(
            np.column_stack([starts, 0 * starts + width, terms.reshape(len(starts), -1)])[fits]
        )
        starts, width = np.append(starts[~fits], starts[~fits] + width / 2), width / 2
    table = np.vstack(rows)
    return table[table[:, 0].argsort()]


class Trial:
    """Runs that start on an orbit, at a time away from its origin, plus a small perturbation."""

    def __init__(self, integrator: Integrator, result: "ddehb.Result", share: float) -> None:
        self.integrator, self.result, self.orbit = integrator, result, result.orbit
        self.start, self.period = share * self.orbit.period, self.orbit.period
        self.parameters = dict(self.orbit.parameters)
        self.grid = np.linspace(0, self.period, 2001)[:-1] + self.period / 4001
        values = self.orbit(self.grid)
        self.spans = np.ptp(values, axis=1)[:, None]
        self.floors = 1e-2 * self.spans[:, 0] * (values.min(axis=1) < 0) + 1e-290
        self.here = self.orbit(self.start)
        self.sizes = np.minimum(np.abs(self.here) + self.floors, self.spans[:, 0])
        self.past = tabulated(lambda t: self.orbit(self.start + t), self.parameters["tau"])
        self.decay = result.spectrum[0].exponent.real * self.period if result.spectrum else -np.inf

    def states(self, times, kick=0.0, past=None):
        past = self.past if past is None else past
        arguments = self.parameters, past, self.here + kick, times.max(), self.floors
        solution, end = self.integrator.run(*arguments)
        return (
            solution(times) if end >= times.max() else np.full((len(self.here), len(times)), np.nan)
        )

    def orbit_gap(self) -> float:
        """The root mean square over the second period, which holds the period's error too."""
        times = self.period + self.grid
        return _rms((self.states(times) - self.orbit(self.start + times)) / self.spans)

    def phase_gap(self, strength: float) -> float:
        """Each state is kicked both ways, and the lasting shift is fitted."""
        turns = 1 + np.ceil(-10 / self.decay + self.parameters["tau"] / self.period)
        if turns > MOST_TURNS:
            return np.nan
        times, z = turns * self.period + self.grid, self.result.phase_response
        velocity = self.orbit.derivative()(self.start + times) / self.spans
        sizes = self.sizes / max(1, np.abs(z(self.start) * self.sizes).max())
        shifts = []
        for kick in strength * np.diag(sizes):
            gaps = (self.states(times, kick) - self.states(times, -kick)) / self.spans
            shifts.append((gaps * velocity).sum() / (velocity * velocity).sum() / (2 * strength))
        expected = z(self.start) * sizes
        return np.abs(self.orbit.omega * np.array(shifts) - expected).max() / max(
            np.abs(expected).max(), 0.01
        )

    def eigenfunction_gap(self, strength: float) -> float:
        """A history along the mode must go on along it, for as long as that can be seen."""
        mode, lag = self.result.spectrum[0], self.parameters["tau"]

        def offset(t):
            return (np.exp(mode.exponent * t) * mode.eigenfunction(self.start + t)).real

        before = np.linspace(-lag, 0, 500)
        units = np.abs(self.orbit(self.start + before)) + self.floors[:, None]
        size = strength / np.abs(offset(before) / np.minimum(units, self.spans)).max()
        runs = []
        for factor in (size, -size):
            past = tabulated(lambda t, f=factor: self.orbit(self.start + t) + f * offset(t), lag)
            runs.append(self.states(self.grid, factor * offset(0.0), past))
        expected = size * offset(self.grid) / self.spans
        gaps = (runs[0] - runs[1]) / 2 / self.spans - expected
        return np.quantile(np.abs(gaps), 0.9) / max(
            np.quantile(np.abs(expected), 0.9), strength / 10
        )

    def amplitude_gap(self, strength: float) -> float:
        """What a kick leaves, once only the leading mode and the shift of phase remain.

        NaN if by then that is too faint to measure, or the next mode is too close behind.
        """
        mode, rest = self.result.spectrum[0], self.result.spectrum.exponents.real * self.period
        rest = rest[2 if mode.multiplier.imag else 1 :]
        lead = self.decay - rest[0] if len(rest) else np.inf
        wait = 7 / max(lead, 1e-9) + self.parameters["tau"] / self.period + 1
        if -self.decay * wait > 8 or wait > MOST_TURNS:
            return np.nan
        times, kick = wait * self.period + self.grid, strength * np.diag(self.sizes)[0]
        now, q = self.start + times, self.result.amplitude_response(self.start) @ kick
        expected = (q * np.exp(mode.exponent * times) * mode.eigenfunction(now)).real
        expected *= (2 if mode.multiplier.imag else 1) / self.spans
        shift = self.result.phase_response(self.start) @ kick / self.orbit.omega
        gaps = (self.states(times, kick) - self.states(times, -kick)) / 2
        gaps = (gaps - shift * self.orbit.derivative()(now)) / self.spans - expected
        return np.quantile(np.abs(gaps), 0.9) / max(
            np.quantile(np.abs(expected), 0.9), strength / 1e3
        )


def gaps(integrator: Integrator, result: "ddehb.Result", share: float) -> dict[str, float]:
    """By the names of LIMITS. NaN is what could not be measured."""
    trial = Trial(integrator, result, share)
    found, measures = {"orbit": trial.orbit_gap()}, {"phase response": trial.phase_gap}
    if result.amplitude_response is not None:
        measures["eigenfunction"] = trial.eigenfunction_gap
        measures["amplitude response"] = trial.amplitude_gap
    for name, measure in measures.items():
        found[name] = measure(KICKS[0])
        if found[name] > LIMITS[name] / 10:
            found[name] = min(found[name], *map(measure, KICKS[1:]))
    return found


def motion(integrator: Integrator, parameters: dict[str, float]) -> str:
    """Where a long run from the family's history ends: "rest", "cycle" or "irregular"."""
    start = np.array(integrator.family.history, float)
    past = tabulated(lambda t: np.multiply.outer(start, np.ones_like(t)), parameters["tau"])
    solution, end = integrator.run(parameters, past, start, 1e6, 0 * start + 1e-12, 1e-9)
    times = np.linspace(0.8 * end, end, 400_000)
    states = solution(times) if end else np.zeros((1, 2))
    spans = np.ptp(states, axis=1, keepdims=True)
    if not spans.max() > 1e-5 * (1 + np.abs(states).max()):
        return "rest"
    above = states[0] > (states[0].max() + states[0].min()) / 2
    passes = times[1:][above[1:] > above[:-1]][::-1]
    for lapse in passes[0] - passes[1 : min(len(passes) // 2, 64)]:
        last = np.linspace(end - lapse, end, 2000)

        def misfit(period, last=last):
            return _rms((solution(last) - solution(last - period)) / (spans + 1e-300))

        step = 2 * (times[1] - times[0])
        best = minimize_scalar(
            lambda d, T=lapse: misfit(T + d), bounds=(-step, step), options={"xatol": 1e-9 * lapse}
        )
        if best.fun < 1e-4:
            return "cycle"
    return "irregular"


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))
