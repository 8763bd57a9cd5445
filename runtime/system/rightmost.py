"""The rightmost roots of det Delta(lambda) = 0, with none missed.

The argument principle counts the roots in a box. A box is cut until Newton's method has found as
many as it holds. Nothing here knows what kind of delay Delta comes from.
"""

import heapq
import math
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple, Protocol

import numpy as np

from ddehb.runtime.support.arrays import Array
from ddehb.runtime.support.errors import ConvergenceError, LimitError
from ddehb.runtime.system.roots import Roots

_CUTS = (0.4871, 0.6133, 0.3719)  # no round shares, so that a cut seldom meets a root
_LIP = 0.0137  # of the unit rate: how far below the real axis a box starts, to hold real roots
_AGREEMENT = 0.25  # radians, between a segment's change of log det and the integral of its slope
_CLUSTER = 1e-7  # relative: rounding splits a defective double root by about a tenth of this
_ROUNDING = 1e-13  # of a simple root, relative to its size and the largest rate
_MOST_RADIANS = 2e5  # that the longest delay turns along one side of a box
_DEEPEST = 600.0  # e-folds over the longest delay, beyond which its factor overflows
_EDGE_GAP = 0.02  # of the way from zero to the spectrum's edge: roots nearer to it are left out
_CHUNK = 2**20  # matrix entries that are evaluated at once


class CharacteristicMatrix(Protocol):
    """Delta is analytic to the right of `edge`, and real on the real axis."""

    @property
    def rate(self) -> float:
        """A bound on the real part of every root."""

    @property
    def longest(self) -> float:
        """The longest delay, or a kernel's typical one."""

    @property
    def edge(self) -> float:
        """The real part at which isolated roots end, or -inf."""

    def frequency_bound(self, level: float) -> float:
        """On the imaginary part of every root whose real part is `level` or more."""

    def at(self, root: complex | Array) -> tuple[Array, Array]:
        """Delta and its derivative, (..., m, m)."""

    def refined(self, root: complex) -> tuple[complex, int]:
        """The root nearest to a guess, and its multiplicity."""


class _Box(NamedTuple):
    left: float
    right: float
    bottom: float
    top: float

    def holds(self, root: complex) -> bool:
        return self.left < root.real <= self.right and self.bottom < root.imag <= self.top

    def halves(self, share: float, is_upright: bool) -> tuple["_Box", "_Box"]:
        if is_upright:
            cut = self.left + share * (self.right - self.left)
            return self._replace(left=cut), self._replace(right=cut)
        cut = self.bottom + share * (self.top - self.bottom)
        return self._replace(top=cut), self._replace(bottom=cut)


class _Count(NamedTuple):
    """How many roots a box holds, and roughly their mean. The rightmost box sorts first."""

    rank: float
    box: _Box
    number: int
    mean: complex


def rightmost_roots(
    matrix: CharacteristicMatrix, count: int, guesses: Iterable[complex] = ()
) -> Roots:
    """The first `count` roots and any that tie with the last, and every unstable one.

    There are fewer if the rest lie at the spectrum's edge, or too deep to count. Good `guesses`
    only save time.
    """
    search = _Search(matrix)
    for guess in guesses:
        search.learn(guess)
    right, level = 1.1 * matrix.rate + search.unit, search.first_level(count)
    floor = max((1 - _EDGE_GAP) * matrix.edge, -_DEEPEST / matrix.longest)
    if matrix.edge >= 0:
        floor = matrix.edge + _EDGE_GAP * max(matrix.edge, search.unit)
    while not search.has_enough(count, right):
        level = max(level, floor)
        if matrix.frequency_bound(level) * matrix.longest > _MOST_RADIANS:
            if right > 0:
                raise LimitError(
                    f"With a delay of {matrix.longest:g}, too many characteristic roots could be "
                    "unstable to count them. Try a shorter delay."
                )
            break
        right = search.strip(level, right, count)
        if level == floor:
            break
        level = search.deeper(right, count)
    return search.leading(count)


class _Search:
    """The roots that Newton's method has met, and those that a count has `confirmed`."""

    def __init__(self, matrix: CharacteristicMatrix) -> None:
        self._matrix = matrix
        self.unit = min(matrix.rate or math.inf, 1 / matrix.longest)
        self._known: list[complex] = []  # each as often as it is repeated
        self._confirmed: list[tuple[complex, float]] = []  # in the upper half plane, with errors

    def learn(self, guess: complex) -> None:
        with suppress(ConvergenceError):
            root, multiplicity = self._matrix.refined(guess)
            blur = 10 * self._error(root)
            root = complex(root.real, 0.0 if abs(root.imag) <= blur else root.imag)
            if all(abs(root - other) > max(blur, _CLUSTER * abs(root)) for other in self._known):
                self._known += list({root, root.conjugate()}) * multiplicity

    def first_level(self, count: int) -> float:
        """Just beyond the known roots that are wanted."""
        levels = sorted((root.real for root in self._known), reverse=True)
        last = min([-_LIP * self.unit, *levels[:count]])
        beyond = [level for level in levels if level < last - _CLUSTER * self.unit]
        level = last - _CUTS[0] * (last - beyond[0] if beyond else self.unit)
        return max(level, self.deeper(last, count))

    def deeper(self, level: float, count: int) -> float:
        """A level to the left, but not so far that a crowd of roots could lie between."""
        matrix = self._matrix
        most = 2 * matrix.frequency_bound(level) + 2 * np.pi * count / matrix.longest
        step = _CUTS[1] * (abs(level) + 4 / matrix.longest)
        step = min(step, _DEEPEST / matrix.longest / 10)
        while step > _CLUSTER * self.unit and not matrix.frequency_bound(level - step) <= most:
            step /= 2
        return level - step

    def has_enough(self, count: int, level: float) -> bool:
        found = sum(1 + (root.imag > 0) for root, _ in self._confirmed if root.real >= level)
        return level < 0 and found >= count

    def strip(self, left: float, right: float, count: int) -> float:
        """Confirm the wanted roots in a strip. Its left side, which may move, is returned."""
        boxes = [self._counted_strip(left, right)]
        left = boxes[0].box.left
        while boxes and not self.has_enough(count, boxes[0].box.right):
            counted = heapq.heappop(boxes)
            for part in self._unresolved(counted, count):
                heapq.heappush(boxes, part)
        return left

    def leading(self, count: int) -> Roots:
        roots = sorted(self._confirmed, key=lambda pair: (-pair[0].real, pair[0].imag))
        values: list[complex] = []
        errors: list[float] = []
        for root, error in roots:
            is_repeat = bool(values) and values[-1] in (root, root.conjugate())
            if len(values) >= count and root.real < -error and not is_repeat:
                break
            values += [root, root.conjugate()] if root.imag else [root]
            errors += [error] * (len(values) - len(errors))
        return Roots(np.array(values, complex), np.array(errors))

    def _counted_strip(self, left: float, right: float) -> _Count:
        for share in (0.0, *_CUTS):
            side = left + share * min(right - left, -left if left < 0 else math.inf) / 4
            lip = _LIP * self.unit * (1 + share)
            top = 1.05 * self._matrix.frequency_bound(side) + self.unit * (1 + share)
            with suppress(ConvergenceError):
                return self._counted(_Box(side, right, -lip, top))
        raise ConvergenceError("the characteristic roots could not be counted")

    def _unresolved(self, counted: _Count, count: int) -> list[_Count]:
        """The parts of a box that still hide roots."""
        _, box, number, mean = counted
        if number and sum(map(box.holds, self._known)) < number <= count:
            self.learn(mean)
        inside = list(filter(box.holds, self._known))
        if not number or len(inside) == number:
            self._confirmed += [(r, self._error(r)) for r in inside if number and r.imag >= 0]
            return []
        width, height = box.right - box.left, box.top - box.bottom
        least = _CLUSTER * (abs(mean) + _LIP * self.unit)
        is_crowd = number > 2 * count and box.left < 0 and width > least
        for share in _CUTS if max(width, height) > least else ():
            with suppress(ConvergenceError):
                return [self._counted(b) for b in box.halves(share, is_crowd or width > height)]
        size = math.hypot(width, height)
        if size > math.sqrt(_CLUSTER) * (abs(mean) + self.unit):
            raise ConvergenceError("the characteristic roots could not be told apart")
        root = complex(mean.real, 0.0 if abs(mean.imag) <= size else mean.imag)
        self._confirmed += [(root, size)] * number * (root.imag >= 0)
        return []

    def _error(self, root: complex) -> float:
        return _ROUNDING * (abs(root) + self._matrix.rate)

    def _counted(self, box: _Box) -> _Count:
        """Follow log det Delta round a box, in steps so short that its slope explains them."""
        points = _outline(box, self._matrix.longest)
        logs, slopes = self._log_determinant(points)
        while True:
            steps, changes = np.diff(points), np.diff(logs)
            changes = changes.real + 1j * np.angle(np.exp(1j * changes.imag))
            misses = np.abs(changes - steps * (slopes[1:] + slopes[:-1]) / 2)
            long = np.flatnonzero(
                np.maximum(misses, np.abs(steps * np.diff(slopes)) / 4) > _AGREEMENT
            )
            middles = points[:-1] + steps / 2
            if not len(long):
                number = round(changes.imag.sum() / (2 * np.pi))
                centre = complex(box.left + box.right, box.bottom + box.top) / 2
                offset = (middles - centre) @ changes / (2j * np.pi * max(number, 1))
                return _Count(-box.right, box, number, centre + complex(offset))
            if (np.abs(steps[long]) < _ROUNDING * (np.abs(middles[long]) + self.unit)).any():
                raise ConvergenceError("a root lies on the contour")
            added = middles[long], *self._log_determinant(middles[long])
            points, logs, slopes = (
                np.insert(old, long + 1, new)
                for old, new in zip((points, logs, slopes), added, strict=True)
            )
            if len(points) > 20 * _MOST_RADIANS:
                raise ConvergenceError("the determinant is lost in rounding error")

    def _log_determinant(self, points: Array) -> tuple[Array, Array]:
        """log det Delta, and its derivative."""
        entries = self._matrix.at(complex(points[0]))[0].size
        logs, slopes = [], []
        for chunk in np.array_split(points, 1 + len(points) * entries // _CHUNK):
            matrices, derivatives = self._matrix.at(chunk)
            signs, sizes = np.linalg.slogdet(matrices)
            if not np.isfinite(sizes).all():
                raise ConvergenceError("a root lies on the contour")
            logs.append(sizes + 1j * np.angle(signs))
            slopes.append(np.linalg.solve(matrices, derivatives).trace(axis1=-2, axis2=-1))
        return np.concatenate(logs), np.concatenate(slopes)


def _outline(box: _Box, longest: float) -> Array:
    """Points round a box, anticlockwise and closed, about a radian of the longest delay apart."""
    across = np.linspace(box.left, box.right, 8, endpoint=False)
    up = np.linspace(box.bottom, box.top, 8 + int((box.top - box.bottom) * longest), endpoint=False)
    sides = [
        across + 1j * box.bottom,
        box.right + 1j * up,
        box.left + box.right - across + 1j * box.top,
        box.left + 1j * (box.bottom + box.top - up),
    ]
    return np.concatenate([*sides, sides[0][:1]])
