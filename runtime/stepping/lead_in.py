"""Step through a model's steps, ramps and pulses, which may decide where its motion ends."""

import math
from dataclasses import replace

from ddehb.runtime.stepping.history import History
from ddehb.runtime.stepping.stepper import BURST_WORK, STEPS_PER_CALL, Stepper
from ddehb.runtime.support.errors import LimitError, NoCycleError
from ddehb.runtime.system.system import System

_TOL = 1e-6  # enough to end in the right basin
_MOST_WORK = 30 * BURST_WORK


def after_transients(start: History) -> History:
    """A history for the final equations. It is `start` if the way there is too long, or fails."""
    final = start.system
    if not (final.clock and final.clock.is_transient):
        return start
    count = len(final.description.parameters)
    early = System(final.model, final.values[:count], final=False)
    if not (end := final.clock.settling_time() - start.epoch) > 0:
        return start
    end += final.delays.longest
    if period := final.forcing_period:
        end = period * math.ceil((start.epoch + end) / period) - start.epoch
    stepper = Stepper(replace(start, system=early), _TOL, is_rough=True)
    try:
        while stepper.core.t < end:
            if stepper.core.work > _MOST_WORK:
                return start
            stepper.forget(before=stepper.core.t)
            stepper.advance(STEPS_PER_CALL, end, BURST_WORK)
    except (LimitError, NoCycleError):
        return start
    reached = stepper.solution.extrapolated(end, end, 0.0)
    return replace(reached, system=final, epoch=0.0).with_own_totals()
