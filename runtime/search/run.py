"""One simulation of the search, handed out window by window within a budget of work."""

from dataclasses import dataclass

import numpy as np

from ddehb.runtime.search.recurrence import Window
from ddehb.runtime.stepping.history import History
from ddehb.runtime.stepping.horizon import END_OF_TIME, Horizon
from ddehb.runtime.stepping.stepper import Stepper
from ddehb.runtime.support.errors import BlowUpError, DomainError
from ddehb.runtime.support.progress import Bar

# The first is enough for a guess. The others tell a very slow drift from none.
TOLERANCES = (1e-6, 1e-9, 1e-12)
FIRST_WINDOW = 512  # steps: about twenty turns of a smooth cycle
WINDOW_BYTES = 2**26
WINDOW_WORK = 1e6  # the cost of looking at a window, in the stepper's units
LAST_WINDOW_WORK = 1e8  # allowed even when the budget is spent, so that a window is never empty


@dataclass
class Budget:
    """The work left for the whole search. Counting work, not time, keeps it reproducible."""

    left: float
    bar: Bar

    def spend(self, work: float) -> None:
        self.bar.update(min(work, max(self.left, 0)))
        self.left -= work


class Run:
    def __init__(self, start: History, budget: Budget) -> None:
        self.budget = budget
        self.tolerances = list(TOLERANCES)
        self.restart(start)
        self.steps = FIRST_WINDOW  # in the next window
        self.bounds = np.array([start.initial, start.initial])
        self.may_leap = True
        self._sizes, self._was_reduced = np.abs(start.initial), False
        self._before_leap: Stepper | None = None

    def next_window(self) -> Window:
        self.steps = min(self.steps, max(WINDOW_BYTES // (40 * self.bounds.shape[1]), FIRST_WINDOW))
        try:
            steps = self._advance()
        except (BlowUpError, DomainError):
            if self._before_leap is None:
                raise
            self.stepper, self.may_leap = self._before_leap, False  # the leap may be to blame
            self.horizon = Horizon(self.stepper)
            steps = self._advance()
        self._before_leap = None
        modulation = self._modulation(steps) if self.stepper.system.rotation else 0.0
        window = Window(self.stepper, steps, self.bounds, modulation)
        self.bounds = window.bounds
        return window

    def restart(self, history: History) -> None:
        self.stepper = Stepper(history, self.tolerances[0], is_rough=True)
        self.horizon = Horizon(self.stepper)

    def leap_to(self, history: History) -> None:
        self._before_leap = self.stepper
        self.restart(history)

    def tighten(self) -> bool:
        """Go on at a tighter tolerance, if there is one."""
        if len(self.tolerances) == 1:
            return False
        self.tolerances.pop(0)
        self.stepper.core.tol = self.tolerances[0]
        self.steps *= 2
        return True

    def _modulation(self, steps: int) -> float:
        """A steady rotation is periodic as it stands. Bounds hold in only one of the two views."""
        rotation, states = self.stepper.system.rotation, self.stepper.solution.states[:, -steps:]
        self._sizes = np.maximum(self._sizes, np.abs(states).max(axis=1))
        modulation = rotation.modulation(states[:, steps // 2 :], self._sizes)
        if bool(modulation) != self._was_reduced:
            self._was_reduced = bool(modulation)
            self.bounds[:] = rotation.reduced(states[:, -1]) if modulation else states[:, -1]
        return modulation

    def _advance(self) -> int:
        core = self.stepper.core
        self.stepper.forget(before=core.t)
        spent, allowed = core.work, max(self.budget.left, LAST_WINDOW_WORK)
        try:
            taken = 0 if core.t else self.stepper.advance(1, END_OF_TIME)  # it shows the time scale
            while taken < self.steps and (left := allowed + spent - core.work) > 0:
                until = self.horizon.next_look
                taken += self.stepper.advance(self.steps - taken, until, left)
                if core.t >= until:
                    self.horizon.look(self.bounds)
                if self.horizon.is_reached:
                    break
            return taken
        finally:
            self.budget.spend(core.work - spent + WINDOW_WORK)
