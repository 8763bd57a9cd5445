"""Follow one simulation to its cycle or to a diagnosis.

Each window of steps shows one kind of motion, which decides what happens next:

    near a stable orbit   that orbit is the result
    at rest               perturb it, since it may be unstable; a second rest there is the end
    repeating exactly     perturb an unstable orbit, or tighten the tolerance, or diagnose
    drifting steadily     extrapolate along the drift
    anything else         look at a window twice as long, while work is left
"""

from typing import NamedTuple

import numpy as np

from ddehb.runtime.search import diagnoses, perturbations
from ddehb.runtime.search.acceleration import MOST_TURNS, Accelerator, outruns_its_window
from ddehb.runtime.search.candidates import SAME_LOOP, Candidates, Outcome, Shape
from ddehb.runtime.search.recurrence import Loop, Window
from ddehb.runtime.search.run import Budget, Run
from ddehb.runtime.solution.solution import Solution
from ddehb.runtime.stepping.history import History
from ddehb.runtime.stepping.stepper import HUGE
from ddehb.runtime.support.arrays import Array
from ddehb.runtime.support.errors import (
    BlowUpError,
    DomainError,
    EquilibriumError,
    NoCycleError,
    NotIsolatedError,
)

READY = 0.01  # the estimated distance to the limit at which Newton's method is tried
LEAP_WINDOW = 4096  # until windows have this many steps, stepping on is cheaper than leaping
REST_WINDOW = 16384  # long enough that the deepest trough of a spiky cycle is not taken for rest
MOST_IRREGULAR_TURNS, MOST_IRREGULAR_DELAYS = 10_000, 2_000  # in a window, before giving up early
MOST_PERTURBATIONS = 4
SAME_REST = 100 * perturbations.OFF_REST
REMNANT = 10  # a loop that leaps have shrunk by this factor is what is left of a decay


class DeadEnd(NamedTuple):
    """A simulation's failure, after which another start may yet find a cycle."""

    error: NoCycleError
    left_a_rest: bool  # if so, a perturbation to the other side may lead elsewhere


class Settling:
    """`sign` is the side towards which an equilibrium is perturbed."""

    def __init__(self, start: History, sign: int, candidates: Candidates, budget: Budget) -> None:
        self._system, self._names = start.system, start.system.description.states
        self._sign, self._candidates = sign, candidates
        self._run, self._accelerator = Run(start, budget), Accelerator()
        self._trail: list[diagnoses.Summary] = []
        self._rests: list[Array] = []
        self._perturbed_loops: list[Shape] = []

    def outcome(self) -> Solution | DeadEnd:
        """Raises a diagnosis that no other start would change, such as chaos."""
        try:
            while True:
                if outcome := self._after(self._run.next_window()):
                    return outcome
        except DomainError as error:
            sequel = f"after a perturbation the run failed: {error}"
            return DeadEnd(self._last_rest(sequel) or error, bool(self._rests))
        except (BlowUpError, EquilibriumError) as error:
            return DeadEnd(error, bool(self._rests))

    def _after(self, window: Window) -> Solution | DeadEnd | None:
        """What one window leads to. None means that the run is ready for the next."""
        run, loops = self._run, []
        for loop in window.loops():
            if orbit := self._orbit_approached(loop):
                return orbit
            loops.append(loop)
        self._trail.append(diagnoses.Summary.of(window))
        if run.budget.left <= 0 or (not loops and _is_long(window)):
            return self._out_of_work(window, loops)
        if loops and window.span.max() > HUGE:
            raise diagnoses.growth(self._names[window.span.argmax()], window.span.max())
        if (state := run.horizon.drifting) is not None:
            raise diagnoses.drift(
                self._names[state], run.stepper.core.state[state], window.solution.end
            )
        if run.horizon.is_reached or diagnoses.is_at_rest(window, self._trail):
            return self._at_rest(window, run.stepper.core.state)
        if exact := next((loop for loop in loops if loop.is_exact), None):
            return self._repeating(exact)
        return self._in_transit(window, loops)

    def _orbit_approached(self, loop: Loop) -> Solution | None:
        """The orbit of a loop that is close to its limit, if Newton's method finds just that."""
        remaining = loop.remaining if loop.remaining <= READY else self._accelerator.bracket(loop)
        if remaining > READY:
            return None
        if loop.is_exact and len(self._run.tolerances) == 1:
            remaining = READY  # attraction this weak yields to the stepper's own errors
        return self._stable_orbit_near(loop, 2 * remaining + SAME_LOOP)

    def _stable_orbit_near(self, loop: Loop, within: float) -> Solution | None:
        outcome, gap = self._candidates.outcome(loop, within)
        return outcome.stable_orbit if outcome and gap <= within else None

    def _out_of_work(self, window: Window, loops: list[Loop]) -> Solution | DeadEnd:
        """A transient too slow to outlast may still be beside its orbit."""
        if error := diagnoses.trend(self._names, self._trail, window):
            is_fading = self._system.is_forced and isinstance(error, EquilibriumError)
            if is_fading and isinstance(orbit := self._at_rest(window, window.middle), Solution):
                return orbit
            raise error
        is_short = loops and loops[0].turns <= MOST_TURNS
        if is_short and (near := self._stable_orbit_near(loops[0], 2 * READY)):
            return near
        if diagnoses.oscillates(window):
            raise diagnoses.not_periodic(window, loops)
        rest = self._last_rest(diagnoses.NOTHING_BEGUN)
        return DeadEnd(rest or diagnoses.not_periodic(window, loops), False)

    def _last_rest(self, sequel: str) -> EquilibriumError | None:
        """The diagnosis for a run that had come to rest, unless that is known to be unstable."""
        widest = np.ptp(self._run.bounds, axis=0)
        if not self._rests or diagnoses.saddle(self._system, self._rests[-1], widest):
            return None
        return diagnoses.equilibrium(self._names, self._rests[-1], widest, sequel)

    def _at_rest(self, window: Window, state: Array) -> Solution | DeadEnd | None:
        """Under a forcing, a rest is an orbit like any other."""
        scale = perturbations.rest_scale(state, window.widest)
        if self._system.is_forced:
            rest = np.where(np.abs(state) < SAME_REST * window.widest, 0, state)
            if (orbit := self._candidates.beside(self._system, rest)) and orbit.is_stable:
                return orbit
        if self._has_rested_at(state, scale) or len(self._rests) >= MOST_PERTURBATIONS:
            saddle = diagnoses.saddle(self._system, state, scale)
            error = saddle or diagnoses.equilibrium(self._names, state, scale)
            return DeadEnd(error, len(self._rests) > 1)
        self._rests.append(state)
        if len(self._trail) > 1:
            self._run.steps = REST_WINDOW
        self._restart(perturbations.off_rest(self._system, state, scale, self._sign, window.bounds))
        return None

    def _repeating(self, loop: Loop) -> Solution | DeadEnd | None:
        """The loop repeats as far as the stepper can tell, and yet gave no stable orbit."""
        outcome, gap = self._candidates.outcome(loop, SAME_LOOP)
        is_new_unstable_orbit = gap <= SAME_LOOP and not self._perturbed_loops
        if not is_new_unstable_orbit:  # which is reached within an invariant subspace
            if self._run.tighten():
                return None
            if not loop.window.is_reduced and self._is_remnant(loop.window):
                return self._at_rest(loop.window, loop.window.middle)
            self._refuse_persistent(loop, outcome)
        self._perturbed_loops.append(Shape.of_loop(loop))
        self._restart(perturbations.off_loop(loop))
        return None

    def _in_transit(self, window: Window, loops: list[Loop]) -> Solution | DeadEnd | None:
        run, accelerator = self._run, self._accelerator
        loops = loops if run.may_leap and run.steps >= LEAP_WINDOW else []
        if history := next(filter(None, map(accelerator.leap, loops)), None):
            if accelerator.spirals_in and not window.is_reduced:  # or else to a rotating wave
                return self._at_rest(window, window.middle)
            run.leap_to(history)
        elif not any(map(outruns_its_window, loops)):
            run.steps *= 2
        return None

    def _has_rested_at(self, state: Array, scale: Array) -> bool:
        return any((np.abs(state - old) < SAME_REST * scale).all() for old in self._rests)

    def _is_remnant(self, window: Window) -> bool:
        """Whether a loop is all that is left of a decay too slow to measure, as at a Hopf point."""
        scale = perturbations.rest_scale(window.middle, window.widest)
        is_at_rest = self._has_rested_at(window.low, scale) and self._has_rested_at(
            window.high, scale
        )
        return is_at_rest or self._accelerator.shrinkage() > REMNANT

    def _refuse_persistent(self, loop: Loop, outcome: Outcome | None) -> None:
        """Raise if the loop is one of a family, or came back after a perturbation."""
        if outcome and isinstance(outcome.result, NotIsolatedError):
            raise outcome.result
        if not self._perturbed_loops:
            return
        shape = Shape.of_loop(loop)
        moved = shape.distance(self._perturbed_loops[-1], loop.window.scale)
        if SAME_LOOP / 10 < moved < 10 * perturbations.OFF_LOOP:
            raise diagnoses.not_isolated(loop.period)
        if moved < SAME_LOOP or len(self._perturbed_loops) >= MOST_PERTURBATIONS:
            raise diagnoses.uncorrected(loop.period, outcome.result if outcome else None)

    def _restart(self, history: History) -> None:
        self._run.restart(history)
        self._accelerator = Accelerator()


def _is_long(window: Window) -> bool:
    return (
        len(window.passes) > MOST_IRREGULAR_TURNS
        and window.duration > MOST_IRREGULAR_DELAYS * window.longest_lag
    )
