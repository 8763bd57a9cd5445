"""Irregular and dense networks of unlike Stuart-Landau oscillators.

    python benchmarks/networks.py [STATES ...]

Locked, they turn rigidly: z_i = a_i exp(i omega t). In the frame that turns with them the
coefficients are constant, which checks the answers without ddehb.
"""

import math
import sys
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from measuring import GB, Line, Timing, in_own_process, timed
from numpy.typing import NDArray
from scipy import linalg, sparse

import ddehb

ACCURACY = 1e-8
SECONDS = {200: math.inf, 1000: 5, 10_000: 120}  # for each number of states
NETWORK_GROWTH = 1.3  # the most, as a power of the number of states
MOST_MEMORY = 4 * GB
DENSE_NODES = 80
MOST_RANKED = 1000  # states, up to which all the slow exponents are found from a dense matrix


class Network(NamedTuple):
    """z_i' = (1 + i w_i - |z_i|^2) z_i + the sum of gain (z_j(t - lag) - z_i) over its links."""

    frequencies: NDArray
    hearers: NDArray  # i, for each link
    speakers: NDArray  # j
    lags: NDArray
    gain: float


def irregular(count: int) -> Network:
    """Each node hears its next neighbour and two random nodes."""
    random, nodes = np.random.default_rng(0), np.arange(count)
    frequencies = 2 + 0.02 * random.standard_normal(count)
    heard = [[(i + 1) % count, *random.choice(count, 2, replace=False)] for i in nodes]
    return Network(frequencies, nodes.repeat(3), np.ravel(heard), np.full(3 * count, 0.2), 0.1)


def dense(count: int) -> Network:
    """Each node hears every other, each with a delay of its own."""
    random, links = np.random.default_rng(0), np.nonzero(1 - np.eye(count))
    frequencies = 2 + 0.02 * random.standard_normal(count)
    return Network(frequencies, *links, random.uniform(0.05, 0.4, len(links[0])), 0.3 / count)


def lines() -> Iterator[Line]:
    yield from irregular_lines(list(SECONDS))
    yield _measured("a dense network with a delay for each link", dense(DENSE_NODES), math.inf)[0]


def irregular_lines(sizes: Sequence[int]) -> Iterator[Line]:
    earlier = None
    for states in sizes:
        most = SECONDS.get(states, math.inf)
        line, timing = _measured("an irregular network", irregular(states // 2), most)
        yield line
        if earlier:
            growth = math.log(timing.wall / earlier[1].wall) / math.log(states / earlier[0])
            yield Line(
                f"Growth of that time from {earlier[0]:,} to {states:,} states",
                f"a power of at most {NETWORK_GROWTH}",
                f"power **{growth:.2f}**",
                growth <= NETWORK_GROWTH,
            )
        earlier = states, timing


def _measured(kind: str, network: Network, seconds: float) -> tuple[Line, Timing]:
    """The model is built in a process of its own, so that the memory is that of the analysis."""
    (building, model), _ = in_own_process(_built, network)
    (timing, answer), memory = in_own_process(_analysis, model)
    error = _error(network, *answer)
    line = Line(
        f"Analysis of {kind}: {2 * len(network.frequencies):,} states",
        "accurate" if seconds == math.inf else f"under {seconds} s and {MOST_MEMORY / GB:g} GB",
        f"**{timing}**, {memory / GB:.2f} GB, error {error:.0e}; declared and built in {building}",
        error <= ACCURACY and timing.wall < seconds and memory < MOST_MEMORY,
    )
    return line, timing


def _built(network: Network) -> tuple[Timing, "ddehb.Model"]:
    return timed(lambda: declared(network).compile())


def declared(network: Network) -> "ddehb.DDE":
    import sympy as sp

    t, count = ddehb.t, len(network.frequencies)
    xs, ys = ddehb.states(f"x0:{count}"), ddehb.states(f"y0:{count}")
    equations = {}
    for i, w in enumerate(network.frequencies.tolist()):
        own = network.hearers == i
        links = list(zip(network.speakers[own], network.lags[own].tolist(), strict=True))
        x, y = xs[i](t), ys[i](t)
        for us, turning in (xs, -w * y), (ys, w * x):
            pulls = [network.gain * (us[j](t - lag) - us[i](t)) for j, lag in links]
            equations[us[i]] = sp.Add(us[i](t), turning, -(x**2 + y**2) * us[i](t), *pulls)
    return ddehb.DDE(equations, history=dict.fromkeys(xs, 1.0))


def _analysis(model: "ddehb.Model") -> tuple[Timing, tuple]:
    """The time, and omega, the exponents, and three curves at t = 0."""
    ddehb.analyze(ddehb.parse_ode("x'=-2*delay(x,1)*(1+x)\nx(0)=0.1"))  # loads the code
    timing, result = timed(lambda: ddehb.analyze(model))
    curves = result.orbit, result.phase_response, result.spectrum[0].eigenfunction
    return timing, (result.orbit.omega, result.spectrum.exponents, *(curve(0) for curve in curves))


def _error(
    network: Network, omega: float, exponents: NDArray, orbit: NDArray, z: NDArray, mode: NDArray
) -> float:
    """The worst of the three curves' residuals, and of the exponents' relative errors."""
    a, (i, j) = orbit[::2] + 1j * orbit[1::2], network[1:3]
    rates = (1 + 1j * (network.frequencies - omega) - abs(a) ** 2) * a
    np.add.at(rates, i, network.gain * (a[j] * np.exp(-1j * omega * network.lags) - a[i]))

    def matrix(mu: complex) -> sparse.csr_array:
        return _characteristic(network, omega, a, mu)

    errors = [
        abs(rates).max(),
        abs(z @ matrix(0)).max() / abs(z).max(),
        abs(matrix(exponents[0]) @ mode).max() / abs(mode).max(),
    ]
    if len(orbit) <= MOST_RANKED:
        exact = _slowest_roots(matrix, len(exponents))
        errors += [abs(exponents / root - 1).min() for root in exact]
    return max(errors)


def _characteristic(network: Network, omega: float, a: NDArray, mu: complex) -> sparse.csr_array:
    """Singular at each exponent mu."""
    turn, (i, j), count = np.array([[0, -1], [1, 0]]), network[1:3], len(a)
    points = np.column_stack([a.real, a.imag])
    decays = mu - 1 + abs(a) ** 2 + network.gain * np.bincount(i)
    own = np.multiply.outer(decays, np.eye(2)) + 2 * points[:, :, None] * points[:, None]
    own = own - np.multiply.outer(network.frequencies - omega, turn)
    angles, gains = omega * network.lags, network.gain * np.exp(-mu * network.lags)
    heard = np.multiply.outer(gains * np.cos(angles), np.eye(2))
    heard -= np.multiply.outer(gains * np.sin(angles), turn)
    links = sparse.bsr_array((heard, j, i.searchsorted(np.arange(count + 1))), (2 * count,) * 2)
    return sparse.bsr_array((own, np.arange(count), np.arange(count + 1))).tocsr() - links.tocsr()


def _slowest_roots(matrix, count: int) -> list[complex]:
    """The rightmost roots but zero: from the matrix's tangent there, then by Newton's method."""

    def slope(mu: complex) -> NDArray:
        return (matrix(mu + 1e-5) - matrix(mu - 1e-5)).toarray() / 2e-5

    guesses, vectors = linalg.eig(-linalg.solve(slope(0), matrix(0).toarray()))
    roots = []
    for index in np.argsort(-guesses.real)[1 : 3 * count]:
        mu, vector = guesses[index], vectors[:, index]
        for _ in range(4):
            factors = sparse.linalg.splu(matrix(mu).tocsc())
            image = factors.solve(slope(mu) @ vector)
            mu, vector = mu - 1 / np.vdot(vector, image), image / linalg.norm(image)
        roots.append(mu)
    return sorted(roots, key=lambda root: -root.real)[:count]


if __name__ == "__main__":
    for line in irregular_lines(list(map(int, sys.argv[1:]))) if sys.argv[1:] else lines():
        print(line)
