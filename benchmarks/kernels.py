"""The compiled residual and Jacobian kernels against `sympy.lambdify` with NumPy."""

import time
import timeit
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import sympy as sp
from measuring import Line
from problems import MODELS
from symbolic import Equations, tap

import ddehb

KINDS = {
    "cortico_thalamic": "polynomial",
    "two_neurons": "tanh",
    "ikeda_long_delay": "sine",
    "mackey_glass": "Hill term",
}
SAMPLES = (41, 1_000_000)
ROUNDS = 9
AGREEMENT = 1e-13


def lines() -> Iterator[Line]:
    for name, kind in KINDS.items():
        model = ddehb.read_ode(MODELS / f"{name}.ode").compile()
        equations = Equations.read(MODELS / f"{name}.ode")
        for kernel, title in (("rhs", "Residual"), ("jacobian", "Jacobian")):
            results = [_compared(model, equations, kernel, count) for count in SAMPLES]
            figures = [
                f"**{peer / ours:.1f}x** at {count:,} samples ({1e6 * ours:,.1f} us; "
                f"{filling / ours:.1f}x when lambdify also fills one array)"
                for count, (ours, peer, filling, _) in zip(SAMPLES, results, strict=True)
            ]
            error = max(result[-1] for result in results)
            yield Line(
                f"{title} kernel of {name} ({kind})",
                "no slower than lambdify",
                f"{', '.join(figures)}; difference {error:.0e}",
                all(ours <= peer for ours, peer, *_ in results) and error <= AGREEMENT,
            )


def _compared(
    model: ddehb.Model, equations: Equations, kernel: str, count: int
) -> tuple[float, ...]:
    """Our time, the peer's best for a list and for an array, and the largest difference."""
    values = model.parameter_values()
    inputs = np.random.default_rng(0).uniform(0.2, 1.4, (len(model.description.taps), count))
    rows, compiled = list(inputs), model.kernels[kernel]
    peers = _lambdified(model, equations, kernel)
    listing = [partial(peer, *rows) for peer in peers]
    filling = [partial(_filled, rival, (compiled.rows_out, count)) for rival in listing]
    call = compiled.split if count > SAMPLES[0] else compiled  # as the solvers do
    ours, *theirs = _best_times(
        [partial(call, inputs, values), *listing, *filling],
        calls=max(1, 20_000 // count),
    )
    pairs = zip(compiled(inputs, values), peers[0](*rows), strict=True)
    return ours, min(theirs[:2]), min(theirs[2:]), max(float(abs(a - b).max()) for a, b in pairs)


def _filled(peer: Callable[[], list], shape: tuple[int, int]) -> np.ndarray:
    """One array, with a full row for a constant entry too."""
    outputs = np.empty(shape)
    for row, values in enumerate(peer()):
        outputs[row] = values
    return outputs


def _lambdified(model: ddehb.Model, equations: Equations, kernel: str) -> list[Callable[..., Any]]:
    """With and without common subexpressions. The peer has its parameters as constants, skips
    zero entries, and returns a list in which a constant entry is a single number."""
    delays = model.kernels["delays"](np.empty((0, 1)), model.parameter_values())[:, 0]
    taps = [tap(i, equations.delays.index(delays[k])) for i, k in model.description.taps]
    entries = [equations.rhs[row].diff(taps[column]) for row, column in model.description.jacobian]
    outputs = entries if kernel == "jacobian" else list(equations.rhs)
    return [sp.lambdify(taps, outputs, "numpy", cse=cse) for cse in (False, True)]


def _best_times(rivals: list[Callable[[], Any]], calls: int) -> list[float]:
    """CPU time, as all use one core. Taking turns exposes all to the same drift in speed."""
    rounds = [
        [timeit.timeit(rival, timer=time.process_time, number=calls) for rival in rivals]
        for _ in range(ROUNDS)
    ]
    return (np.min(rounds, axis=0) / calls).tolist()


if __name__ == "__main__":
    for line in lines():
        print(line)
