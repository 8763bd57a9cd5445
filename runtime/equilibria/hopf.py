"""Where an equilibrium's complex roots cross the imaginary axis."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ddehb.runtime.equilibria.curve import equilibrium_curve
from ddehb.runtime.equilibria.equilibrium import Chord, Equilibrium, corrected_equilibrium
from ddehb.runtime.nonlinear.crossings import WIDE_STRADDLE, crossings, sign_changes, subdivided
from ddehb.runtime.support.arrays import TINY, Array
from ddehb.runtime.support.errors import ConvergenceError
from ddehb.runtime.support.progress import progress
from ddehb.runtime.system.span import Span
from ddehb.runtime.system.system import System

_SAME = 1e-9


class Hopf(NamedTuple):
    """Where `multiplicity` pairs of roots +-i omega of an equilibrium cross the axis."""

    system: System
    value: float
    omega: float
    state: Array
    multiplicity: int

    @property
    def period(self) -> float:
        return 2 * np.pi / self.omega


def hopf_near(span: Span, near: Equilibrium, root: complex) -> Hopf:
    """The secant method on the real part of one root, along the curve of equilibria."""
    root, _ = near.characteristic.refined(root)
    size = min(abs(root), 1 / max(near.characteristic.delays.max(), TINY))
    offset = 0.0
    inwards = np.sign(near.tangent[-1] * (span.low + span.high - 2 * near.value)) or 1.0
    step = 1e-6 * inwards * min(1, (abs(near.value) or span.unit) / (abs(near.tangent[-1]) + TINY))
    for _ in range(20):
        offset, before = offset + step, root.real
        point = corrected_equilibrium(span, near, near.position + offset * near.tangent)
        root, multiplicity = point.characteristic.refined(root)
        noise = 4e-16 * (abs(root) + point.characteristic.rate)
        if abs(root.real) <= 1e-14 * size or abs(root.real - before) <= noise:
            break
        step *= root.real / (before - root.real)
    if abs(root.real) > 1e-9 * size + 10 * noise or abs(root.imag) <= 1e4 * noise:
        raise ConvergenceError("no Hopf point is near")
    return Hopf(point.system, point.value, abs(root.imag), point.state.copy(), multiplicity)


def first_hopf_points(span: Span, starts: Iterable[Equilibrium]) -> tuple[list[Hopf], list[str]]:
    """The Hopf points of the first curve that has any, and the doubts about them."""
    results: list[tuple[list[Equilibrium], list[str]]] = []
    for start in starts:
        if any(_lies_on(span, curve, start) for curve, _ in results):
            continue
        curve, lost = equilibrium_curve(span, start)
        doubts = [f"The equilibrium could not be followed beyond {span.name} = {v:g}" for v in lost]
        found, missed = _points_on(span, curve)
        if found:
            return sorted(found, key=lambda point: (point.value, point.omega)), doubts + missed
        results.append((curve, doubts + missed))
    if not results:
        raise ConvergenceError(
            "No isolated equilibrium was found from the model's history. Pass a guess as "
            "equilibrium=. If the model conserves a quantity, use that to remove a state."
        )
    return [], results[0][1]


def _lies_on(span: Span, curve: list[Equilibrium], point: Equilibrium) -> bool:
    for left, right in pairwise(curve):
        if (left.value - point.value) * (right.value - point.value) <= 0:
            gaps = (np.array([right.state, point.state]) - left.state) / left.scales[:-1]
            if np.abs(gaps[1]).max() <= 1.5 * np.abs(gaps[0]).max() + 1e-6:
                return True
    return False


def _points_on(span: Span, curve: list[Equilibrium]) -> tuple[list[Hopf], list[str]]:
    """Every Hopf point of a curve, and a doubt for each that cannot be located."""
    curve, doubts = subdivided(curve, partial(Chord, span)), []
    found = [point for end in (curve[0], curve[-1]) for point in _at_end(span, end)]
    with progress("Hopf points") as bar:
        for i, levels in sign_changes(curve):
            bar.update(note=f"{span.name} = {curve[i].value:.6g}")
            try:
                found += _in_step(Chord(span, curve[i], curve[i + 1]), levels)
            except ConvergenceError:
                where = f"{span.name} = {curve[i].value:g}"
                doubts.append(f"A change of stability near {where} could not be located")
    return [p for n, p in enumerate(found) if not any(_same(span, p, q) for q in found[:n])], doubts


def _in_step(chord: Chord, levels: list[int]) -> Iterator[Hopf]:
    ends = chord.first, chord.last
    if not any(end.roots.values[: levels[-1] + 1][levels[0] :].imag.any() for end in ends):
        return  # real roots: a fold or a branch point of the equilibrium
    for bracket, together in crossings(chord, *ends, levels, WIDE_STRADDLE):
        near = max(bracket[:2], key=lambda side: side.roots.unstable)
        for root in near.roots.values[together]:
            if root.imag > 1e-7 * near.characteristic.rate:
                yield hopf_near(chord.span, near, complex(root))


def _at_end(span: Span, end: Equilibrium) -> Iterator[Hopf]:
    """Hopf points on a bound itself, where no change of sign can show them."""
    roots = end.roots
    for root in roots.values[(np.abs(roots.values.real) <= roots.errors) & (roots.values.imag > 0)]:
        with suppress(ConvergenceError):
            point = hopf_near(span, end, complex(root))
            if span.holds(point.value) and abs(point.value - end.value) < 1e-7 * span.unit:
                yield point


def _same(span: Span, first: Hopf, second: Hopf) -> bool:
    return (
        abs(first.value - second.value) <= _SAME * abs(first.value) + 1e-13 * span.unit
        and abs(first.omega - second.omega) <= 100 * _SAME * first.omega
        and np.allclose(first.state, second.state, rtol=1e-6, atol=1e-12)
    )
