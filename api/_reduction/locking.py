"""The phase differences at which two coupled copies of an oscillator can stay."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ddehb._reduction.phase_function import PhaseFunction
from ddehb._results.records import Record
from ddehb.runtime.coupling.pair import Pair
from ddehb.runtime.coupling.zeros import Zero, zeros_of
from ddehb.runtime.discretisation.basis import Series
from ddehb.runtime.reduction.expansion import FAR, Expansion, copies
from ddehb.runtime.support.errors import warn
from ddehb.runtime.support.naming import number

_STRETCHED = 0.25  # if psi changes a response by this share, the terms in psi^2 matter too


@dataclass(frozen=True, eq=False, repr=False)
class LockedState(Record):
    """A pair locked with theta_2 - theta_1 = `phase_difference`, in [0, 2 pi).

    `exponent` is the leading non-trivial one, and `frequency_shift` is the pair's angular
    frequency less the orbit's. At second order, `amplitudes` holds the two means of psi.
    """

    phase_difference: float
    is_stable: bool
    exponent: complex
    frequency_shift: float
    amplitudes: tuple[complex, complex] | None = None

    def _facts(self) -> dict[str, str]:
        return {
            "phase difference": f"{self.phase_difference:.8g}",
            "stable": str(self.is_stable),
            "exponent": number(self.exponent, 6),
        }


def phase_only_states(H: PhaseFunction, strength: float) -> list[LockedState]:
    """The states in [0, pi] of phi' = strength (H(-phi) - H(phi))."""
    slope, states = H.derivative(), []
    zeros = zeros_of(lambda phi: strength * (H(-phi) - H(phi)), H.M, 2 * abs(strength) * H._doubt)
    if not zeros:
        _warn_of_neutrality("H has no odd part", "Try order=2, or another coupling or delay.")
    for zero in zeros:
        both = np.array([zero.phase, -zero.phase])
        exponent = -strength * float(slope(both).sum())
        if zero.before == zero.after or exponent * zero.after <= 2 * abs(strength) * H._slope_doubt:
            _warn_of_degeneracy(zero, "the drift to either side")
            exponent = 0.0
        stable = zero.before > 0 > zero.after
        states.append(LockedState(zero.phase, stable, exponent, strength * float(H(both).mean())))
    return states


def corrected_states(expansion: Expansion, pair: Pair) -> list[LockedState]:
    """The states in [0, pi] of the averaged phase-amplitude model."""
    zeros = zeros_of(pair.drift, pair.harmonics, pair.doubt)
    if not zeros:
        _warn_of_neutrality("The phase difference does not drift", "Try another coupling or delay.")
    states = [_corrected_state(pair, zero, expansion.reach) for zero in zeros]
    return [state for state in states if _is_near(state, expansion)]


def _is_near(state: LockedState, expansion: Expansion) -> bool:
    """Whether a state is close enough to the cycle to be reported. Warns from well before that."""
    distance = copies(expansion.mode) * float(np.abs(state.amplitudes or 0).max())
    change = distance * max(
        _size(linear.series) / _size(constant.series)
        for constant, linear in (expansion.z, expansion.q)
    )
    near = distance <= FAR * expansion.reach
    if not near or change > _STRETCHED:
        fate = "the locked state there is a rough guide" if near else "any state there is left out"
        warn(
            f"At the phase difference {state.phase_difference:.4g} the coupling drives the "
            "oscillators too far from their cycle for two terms in the amplitude, so "
            f"{fate}. Lower the strength, or check with ddehb.simulate."
        )
    return near


def _size(series: Series) -> float:
    """The root mean square over a period."""
    basis, stack = series.basis, series.coefficients[None]
    return math.sqrt(abs(basis.pairings(basis.conjugate(stack), stack).item()))


def _corrected_state(pair: Pair, zero: Zero, reach: float) -> LockedState:
    balance = pair.balance(np.array([zero.phase]))
    exponent = pair.leading_exponent(balance)
    neutral = abs(exponent.real) <= pair.doubt
    if neutral:
        _warn_of_degeneracy(zero, "nothing, and is False")
    first, second = (
        complex(*parts) if len(parts) == 2 else float(parts.sum())
        for parts in reach * balance.amplitudes[:, 0]
    )
    stable = exponent.real < 0 and not neutral
    return LockedState(zero.phase, stable, exponent, float(balance.shifts.mean()), (first, second))


def mirrored(state: LockedState) -> LockedState:
    """The same state with the two oscillators exchanged."""
    phase = 2 * np.pi - state.phase_difference
    amplitudes = state.amplitudes and state.amplitudes[::-1]
    return replace(state, phase_difference=phase, amplitudes=amplitudes)


def _warn_of_neutrality(cause: str, fix: str) -> None:
    warn(
        f"{cause}, to within its error, so at this order every phase difference is neutral and "
        f"no locked state is isolated. {fix}"
    )


def _warn_of_degeneracy(zero: Zero, basis: str) -> None:
    warn(
        f"The locked state at the phase difference {zero.phase:.6g} is degenerate: its exponent "
        f"is zero to within its error. `is_stable` rests on {basis}. "
        "Terms of higher order in the strength can change it."
    )
