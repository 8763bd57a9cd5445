"""The search for a stable cycle when there is no guess: which starts are tried, in what order."""

import numpy as np

from ddehb.runtime.search.candidates import Candidates, Corrector
from ddehb.runtime.search.perturbations import uneven
from ddehb.runtime.search.run import Budget
from ddehb.runtime.search.settling import Settling
from ddehb.runtime.solution.solution import Solution
from ddehb.runtime.stepping.history import History, constant_history
from ddehb.runtime.support.errors import BlowUpError, DomainError, NoCycleError, warn
from ddehb.runtime.support.progress import progress

WORK = 2e9  # in the stepper's units: some millions of steps of a small model
STATES_PER_EXTRA_WORK = 200  # large models get more, or they could not make enough turns
OTHER_STARTS = (1, 0.1, -1, -0.1, 10, -10, 1e-3, 1e3)  # for a model that names none


def settle_on_cycle(start: History, vary: bool, correct: Corrector) -> Solution:
    """Simulate until the motion repeats, and return the stable orbit that it approaches.

    `correct` solves for the orbit near a guess. With `vary`, the start is the
    model's own, and others are tried if it is only the zero that stands for none.

    A forced system that runs away, as a linear one does in parametric resonance, gives the orbit
    near its start, with a warning.

    Raises a subclass of NoCycleError that says what the simulation did instead, or
    ConvergenceError if it settled on a cycle that `correct` could not solve for.
    """
    candidates, work = Candidates(correct), WORK * (1 + start.system.size / STATES_PER_EXTRA_WORK)
    failures: list[NoCycleError] = []
    with progress("searching for a cycle", total=work) as bar:
        budget, waiting = Budget(work, bar), [(start, 1)]
        while waiting and budget.left > 0:
            history, sign = waiting.pop(0)
            candidates.renew()
            outcome = Settling(history, sign, candidates, budget).outcome()
            if isinstance(outcome, Solution):
                return outcome
            failures.append(outcome.error)
            if outcome.left_a_rest and sign > 0:
                waiting.insert(0, (history, -1))
            elif vary and history is start:
                waiting += [(other, 1) for other in _other_starts(start, outcome.error)]
    runs_away = start.system.is_forced and isinstance(failures[0], BlowUpError)
    if runs_away and (orbit := candidates.beside(start.system, start.initial)):
        kind = "is stable, but not reached" if orbit.is_stable else "is unstable"
        warn(f"The simulation grows without bound. This orbit lies near its start, and {kind}.")
        return orbit
    # The first failure, except that a start outside the domain says little about the model.
    failure = next((f for f in failures if not isinstance(f, DomainError)), failures[0])
    if failure is not failures[0]:
        failure.args = (f"{failure} That was from another start. From the first: {failures[0]}",)
    raise failure


def _other_starts(start: History, failure: NoCycleError) -> list[History]:
    system = start.system
    if start.sample(np.linspace(-system.delays.longest, 0, 7)).any():
        return []
    if not (start.initial.any() or system.description.sums):  # which would get other totals
        return [constant_history(system, size * uneven(system.size)) for size in OTHER_STARTS]
    reads_zeros = isinstance(failure, DomainError) and system.delays.longest > 0
    return [constant_history(system, start.initial)] if reads_zeros else []
