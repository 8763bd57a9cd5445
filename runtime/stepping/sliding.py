"""Notice a solution that is held on a surface where F jumps, which no step can follow."""

import numpy as np

from ddehb.runtime.stepping.history import Steps
from ddehb.runtime.support.errors import DomainError
from ddehb.runtime.system.switches import Surface
from ddehb.runtime.system.system import System

_HELD, _LOOKS = 256, 16  # steps, and how many are looked at. A crossing takes some tens.
_REACH = 8  # steps, within which the jump alone would carry the solution to the surface
_MOST_SWITCHES = 64  # the nearest ones


@np.errstate(all="ignore")
def refuse_sliding(steps: Steps, system: System) -> None:
    if not system.description.switches or len(steps.table) < _HELD:
        return
    times, longest = steps.table[-_HELD :: _HELD // _LOOKS, 0], steps.table[-_HELD:, 1].max()
    taps = steps.arguments(times, system=system)
    scales = np.abs(taps[: system.size]).max(axis=1)
    switches = np.abs(system.evaluate("switches", taps)).max(axis=1).argsort()[:_MOST_SWITCHES]
    which = np.repeat(switches, _LOOKS)
    surface = Surface.near(system, np.tile(taps, len(switches)), which, scales + scales.max())
    jumps = surface.change("rhs")
    is_held = np.abs(surface.levels) < -_REACH * longest * surface.recoil(jumps)
    if (held := is_held.reshape(-1, _LOOKS).all(axis=1)).any():
        row = int(np.abs(jumps[:, held.argmax() * _LOOKS]).argmax())
        raise DomainError(
            f"The solution slides along a surface on which the equation of "
            f"{system.description.states[row]} jumps: from t = {times[0]:.6g}, both sides push it "
            "back there. Replace the step by a steep sigmoid, such as (1 + tanh(k*u))/2, or give "
            "a `history=` that keeps clear of it."
        )
