"""As many of a model's equilibria as Newton's method finds, at fixed parameters."""

from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from ddehb.runtime.equilibria.equilibrium import (
    Equilibrium,
    equilibrium_near,
    in_frame_at,
    rest_jacobian,
    state_at,
    unknowns_of,
    without_remnants,
)
from ddehb.runtime.equilibria.starts import Start, in_frame_of, typical_sizes, visited
from ddehb.runtime.stepping.history import read_history
from ddehb.runtime.support.arrays import Array, norm
from ddehb.runtime.support.errors import ConvergenceError
from ddehb.runtime.support.progress import progress
from ddehb.runtime.system.angles import wrapped
from ddehb.runtime.system.span import Span
from ddehb.runtime.system.system import System

MOST_EQUILIBRIA = 100
_PATIENCE = 120  # scattered guesses in a row that find nothing new, before the search ends
_MAGNITUDES = (1, 3, 0.3, 10, 0.1, 1, 100, 0.01, 1e4, 1e-4)  # of the history, for those guesses
_NEIGHBOURS = 4  # the nearest known equilibria, between and beyond which a new one is sought
_MOST_REMOVED = 8  # states that are set to zero in turn
_MOST_SINGULAR = 3  # equilibria that are listed, since they may be one of a continuous family
_BLUR = 0.1  # of the typical sizes: rounding can spread a singular equilibrium so far
_SAME = 1e-6  # of a state's own size
_ZERO = 1e-12  # of its typical size


@dataclass(frozen=True)
class _Still(Span):
    """No parameter varies."""

    def value(self, system: System) -> float:
        return 0.0

    def moved(self, system: System, value: float) -> System:
        return system


STILL = _Still("", -1, (0.0, 0.0), 0.0, 0.0, 0.0, 1.0, 1.0)


def find_equilibria(system: System) -> list[Start]:
    """First the one that the motion from the history visits, then the others by their distance."""
    search = _Search(system)
    guesses = search.history, np.zeros(system.size)
    for guess in guesses:
        search.try_singular(guess)
    if seen := visited(STILL, system):
        search.add(seen)
    for guess in guesses:
        search.try_from(guess)
    with progress("equilibria") as bar:
        failures = 0
        for guess, share in search.scattered():
            while search.leads and len(search.found) < MOST_EQUILIBRIA:
                search.try_from(*search.leads.popleft())
            if failures >= _PATIENCE or len(search.found) >= MOST_EQUILIBRIA:
                break
            failures = 0 if search.try_from(guess, share=share) else failures + 1
            bar.update(note=f"{len(search.found)} found")
    return sorted(search.found, key=search.rank)[:MOST_EQUILIBRIA]


class _Search:
    def __init__(self, system: System) -> None:
        self._system, self.history = system, read_history(system, None).initial
        self._sizes = typical_sizes(self.history)
        self.found: list[Start] = []
        self.leads: deque[tuple[Array, System | None]] = deque()

    def rank(self, start: Start) -> tuple[bool, bool, float]:
        changes_sign = bool((start.state[self.history > 0] < 0).any())
        return start.evidence == "solved", changes_sign, self._gap(start.state, self.history)

    def scattered(self) -> Iterator[tuple[Array, float]]:
        """Guesses of many sizes, half with the history's signs, each with a number in (-1, 1)."""
        random, system = np.random.default_rng(0), self._system
        signs, angles = np.where(self.history < 0, -1, 1), list(system.description.angles)
        while True:
            for magnitude, keeps_signs in product(_MAGNITUDES, (True, False)):
                guess = magnitude * self._sizes * np.exp(random.normal(size=system.size))
                guess *= signs if keeps_signs else random.choice([-1, 1], system.size)
                guess[angles] = random.uniform(-np.pi, np.pi, len(angles))
                yield guess, random.uniform(-1, 1)

    def try_from(self, guess: Array, frame: System | None = None, share: float = 0.0) -> bool:
        """Whether a guess leads to a new equilibrium. `share` varies the rate of its frame."""
        sizes = np.maximum(np.abs(guess), 1e-3 * self._sizes) if guess.any() else self._sizes
        try:
            system = frame or in_frame_of(self._system, guess)
            if system.is_turning and share:
                rate = system.delays.characteristic(guess).top_frequency
                system = system.turning(system.frame_rate + share * rate)
            return self.add(Start(equilibrium_near(STILL, system, guess, sizes), "solved"))
        except ConvergenceError:
            return False

    def try_singular(self, state: Array) -> None:
        """Newton's method cannot confirm such an equilibrium, but this state may be one exactly."""
        system, scales = self._system, np.append(self._sizes, 1.0)
        point = Equilibrium(system, np.append(state, 0.0), 0 * scales, scales, 0)
        is_at_rest = not (system.rotation.angles or system.rates_at_rest(state).any())
        if (
            is_at_rest
            and np.isfinite(rest_jacobian(system, state)).all()
            and not _is_regular(point)
        ):
            self.add(Start(point, "solved"))

    def add(self, start: Start) -> bool:
        point = self._polished(start.equilibrium)
        if point is None or any(self._same(point, old.equilibrium) for old in self.found):
            return False
        if not (point.orientation and _is_regular(point)):
            singular = [old.state for old in self.found if not old.equilibrium.orientation]
            is_near = any(self._gap(point.state, state) < _BLUR for state in singular)
            if not is_near and len(singular) < _MOST_SINGULAR:
                self.found.append(start._replace(equilibrium=replace(point, orientation=0)))
            return False
        self.leads += self._leads_from(point)
        self.found.append(start._replace(equilibrium=point))
        return True

    def _polished(self, point: Equilibrium) -> Equilibrium | None:
        """Solved against its own sizes, which may be far below those of its guess."""
        system, angles = point.system, list(point.system.description.angles)
        state = self.history + wrapped(angles, point.state - self.history)
        state = np.where(np.isin(np.arange(len(state)), angles), state, point.state)
        if system.is_turning and not system.rotation.has_phase(state, self._sizes):
            return None
        state = without_remnants(system, state)
        sizes = np.where(np.abs(state) > _ZERO * self._sizes, np.abs(state), self._sizes)
        sizes[angles] = 1
        with suppress(ConvergenceError):
            point = equilibrium_near(STILL, system, state, sizes)
            state = without_remnants(point.system, point.state)
        # A branch from here measures its states against these.
        scales = np.append(np.maximum(point.scales[:-1], np.minimum(self._sizes, 1e3 * sizes)), 1)
        position = np.append(unknowns_of(point.system, state), 0.0)
        return replace(point, position=position, scales=scales)

    def _same(self, first: Equilibrium, second: Equilibrium) -> bool:
        if first.system.is_turning != second.system.is_turning:
            return False
        gaps = wrapped(first.system.description.angles, first.position - second.position)
        return bool((np.abs(gaps) <= _SAME * np.minimum(first.scales, second.scales)).all())

    def _gap(self, first: Array, second: Array) -> float:
        return norm((first - second) / self._sizes)

    def _leads_from(self, point: Equilibrium) -> Iterator[tuple[Array, System]]:
        """Equilibria come in rows, in mirror images, and with populations missing."""
        state, system = point.state, point.system
        alike = [s.equilibrium for s in self.found]
        alike = [other for other in alike if other.system.is_turning == system.is_turning]
        for other in sorted(alike, key=lambda it: self._gap(it.state, state))[:_NEIGHBOURS]:
            for share in (0.5, -1.0, 2.0, 0.2, 0.8):
                rate = system.frame_rate + share * (other.system.frame_rate - system.frame_rate)
                frame = system.turning(rate) if system.is_turning else system
                yield state + share * (other.state - state), frame
        yield -state, system
        for removed in np.flatnonzero(state)[:_MOST_REMOVED]:
            yield state * (np.arange(len(state)) != removed), system


def _is_regular(point: Equilibrium) -> bool:
    """Whether the Jacobian explains the rates next to it, where they change the least."""
    system, unknowns, scales = point.system, point.position[:-1], point.scales[:-1]
    try:
        inverse = np.linalg.inv(rest_jacobian(system, point.state) * scales)
    except np.linalg.LinAlgError:
        return False
    push = inverse[:, np.abs(inverse).sum(axis=0).argmax()]
    for change in (_SAME * push / norm(push), -_SAME * push / norm(push)):  # it may be on a kink
        moved = unknowns + change * scales
        rates = in_frame_at(system, moved).rates_at_rest(state_at(system, moved))
        if norm(inverse @ (rates - system.rates_at_rest(point.state)) - change) < _SAME / 2:
            return True
    return False
