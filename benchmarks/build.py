"""Cold builds: a small model beside JiTCDDE, and rings of Stuart-Landau oscillators."""

import math
import os
import resource
import tempfile
import time
from collections.abc import Callable, Iterator
from typing import Any

from measuring import LINEAR, Line, Timing, in_own_process

import ddehb

SMALL_MODEL = os.path.join(os.path.dirname(__file__), "..", "examples", "cortico_thalamic.ode")
RING_STATES = (20, 200, 1000)
RUNS = 3


def lines() -> Iterator[Line]:
    (ours, ours_again), (peer, peer_again) = map(_best, (_build_small, _build_small_with_jitcdde))
    yield Line(
        "Cold build of a small model",
        "no slower than JiTCDDE",
        f"**{ours}**. JiTCDDE, which skips Cython, {peer}",
        ours.wall <= peer.wall,
    )
    yield Line(
        "The same for a further model in that process",
        "",
        f"**{ours_again}**. JiTCDDE {peer_again}",
    )
    times = {states: in_own_process(_build_ring, states)[0] for states in RING_STATES}
    growth = math.log(times[1000].wall / times[200].wall) / math.log(1000 / 200)
    yield Line(
        "Cold build of a delay-coupled Stuart-Landau ring",
        "under 30 s at 200 states; about linear",
        "; ".join(f"{states:,} states {timing}" for states, timing in times.items()),
        times[200].wall < 30 and growth <= LINEAR,
    )


def ring_equations(states: int) -> tuple[dict, dict]:
    """Equations and parameters of states / 2 oscillators, each driven by its two neighbours."""
    import sympy as sp

    t, count = ddehb.t, states // 2
    xs, ys = ddehb.states(f"x0:{count}"), ddehb.states(f"y0:{count}")
    w, c, k, tau = sp.symbols("w c k tau")

    def coupling(us: tuple, i: int) -> sp.Expr:
        return k * ((us[i - 1](t - tau) + us[(i + 1) % count](t - tau)) / 2 - us[i](t))

    equations = {}
    for i in range(count):
        x, y = xs[i](t), ys[i](t)
        equations[xs[i]] = x - w * y - (x**2 + y**2) * (x - c * y) + coupling(xs, i)
        equations[ys[i]] = y + w * x - (x**2 + y**2) * (y + c * x) + coupling(ys, i)
    return equations, {w: 2.0, c: 0.5, k: 0.3, tau: 1.0}


def _best(build: Callable[[], Timing]) -> list[Timing]:
    """Of the first build in a new process, and of the second."""
    runs = [in_own_process(_twice, build)[0] for _ in range(RUNS)]
    return [min(timings, key=lambda timing: timing.wall) for timings in zip(*runs, strict=True)]


def _twice(build: Callable[[], Timing]) -> tuple[Timing, Timing]:
    return build(), build()


def _build_small() -> Timing:
    return _cold(ddehb.read_ode(SMALL_MODEL).compile)


def _build_small_with_jitcdde() -> Timing:
    from pathlib import Path

    from symbolic import Equations
    from with_jitcdde import integrator

    equations = Equations.read(Path(SMALL_MODEL))
    return _cold(lambda: integrator(equations))


def _build_ring(states: int) -> Timing:
    equations, parameters = ring_equations(states)
    return _cold(lambda: ddehb.DDE(equations, parameters).compile())


def _cold(build: Callable[[], Any]) -> Timing:
    """With an empty cache, counting the import of Cython and the CPU time of the C compiler."""
    with tempfile.TemporaryDirectory() as os.environ["DDEHB_CACHE_DIR"]:
        cpu, wall = _cpu_time(), time.perf_counter()
        build()
        return Timing(time.perf_counter() - wall, _cpu_time() - cpu)


def _cpu_time() -> float:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


if __name__ == "__main__":
    for line in lines():
        print(line)
