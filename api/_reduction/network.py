"""Locked states of theta_i' = omega + strength sum_j weights[i, j] H(theta_j - theta_i)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ddehb._reduction.checks import read_strength
from ddehb._reduction.phase_function import PhaseFunction
from ddehb._results.orbit import Orbit, read_orbit
from ddehb._results.records import Record
from ddehb.runtime.support.arguments import real_array
from ddehb.runtime.support.arrays import EPS, Array
from ddehb.runtime.support.errors import InputError, warn
from ddehb.runtime.support.naming import number

# The phase model's relative error is about the locking rate times the delay, over omega or over mu.
_WEAK = 0.25
_FOLD = 1.0  # the same with the delay kept: half of what gives a state several frequencies
_LOCKED = 1e-9  # of the largest frequency shift: room for rounding in a user's weights and phases


@dataclass(frozen=True, eq=False, repr=False)
class NetworkState(Record):
    """A locked pattern. Its `exponents` leave out the trivial zero and fall in real part.

    `frequency_shift` is the common angular frequency less the orbit's.
    """

    phases: Array
    is_stable: bool
    exponents: Array
    frequency_shift: float

    def _facts(self) -> dict[str, str]:
        return {
            "oscillators": str(len(self.phases)),
            "stable": str(self.is_stable),
            "leading exponent": number(self.exponents[0], 6),
            "frequency shift": f"{self.frequency_shift:.6g}",
        }


def network_state(
    H: PhaseFunction, orbit: Orbit, delay: float, weights: Any, phases: Any, strength: Any
) -> NetworkState:
    weights, phases = read_weights(weights), real_array(phases, "`phases`")
    if phases.shape != (len(weights),):
        raise InputError(f"`phases` must be {len(weights)} numbers, but has shape {phases.shape}.")
    weights *= 1.0 if strength is None else read_strength(strength)
    inflow, differences = float(np.abs(weights).sum(axis=1).max()), phases - phases[:, None]
    shift = _common_shift(H, (weights * H(differences)).sum(axis=1), inflow)
    exponents = _exponents(weights * H.derivative()(differences))
    doubt = 2 * inflow * H._slope_doubt + len(weights) * EPS * np.abs(exponents).max()
    if strength is not None:
        warn_if_strong(H, orbit, delay, inflow)
    if abs(exponents[0].real) <= doubt:
        warn(
            "The state's leading exponent has no real part, to within its error, so the phase "
            "model does not decide its stability and `is_stable` is False. The network may be "
            "disconnected, or H may lack the harmonics that would act on this pattern."
        )
    return NetworkState(phases, bool(exponents[0].real < -doubt), exponents, shift)


def read_weights(weights: Any) -> Array:
    matrix = real_array(weights.toarray() if hasattr(weights, "toarray") else weights, "`weights`")
    if matrix.ndim != 2 or not 2 <= len(matrix) == matrix.shape[1]:
        raise InputError(
            "`weights` must be a square matrix for two or more oscillators, with the weight from "
            f"j to i at [i, j], but has shape {matrix.shape}."
        )
    return matrix


def warn_if_strong(
    H: PhaseFunction, orbit: Orbit, delay: float, strength: float, order: int = 1
) -> None:
    """`strength` is the most that one oscillator receives."""
    rate = 2 * abs(strength) * max(map(abs, H.derivative().extremes()))  # bounds every exponent
    if max(rate, abs(strength) * max(map(abs, H.extremes()))) > _WEAK * orbit.omega:
        cause = "The coupling moves the phases too much in one period to be averaged"
    elif rate * delay > (_WEAK if order == 1 else _FOLD):
        cause = (
            "The phases move too much during the coupling delay for it to be a mere phase shift: "
            "stability can differ, and states at other frequencies can exist"
        )
    elif order == 1 and rate > _WEAK * read_orbit(orbit).recovery_rate:
        cause = (
            "The phases lock about as fast as the amplitude recovers, so the phase alone can get "
            "stability wrong (for a pair, order=2 corrects that)"
        )
    else:
        return
    warn(f"{cause}. Lower the strength, or check with ddehb.simulate.")


def _common_shift(H: PhaseFunction, shifts: Array, inflow: float) -> float:
    if np.ptp(shifts) > inflow * (2 * H._doubt + _LOCKED * np.abs(H.coefficients).sum()):
        raise InputError(
            "This network has no such locked state: its oscillators' frequencies would shift by "
            f"different amounts, from {shifts.min():.6g} to {shifts.max():.6g}. Synchrony needs "
            "equal row sums or H(0) = 0, and a splay state needs weights that depend on j - i "
            "alone, modulo N."
        )
    return float(shifts.mean())


def _exponents(gains: Array) -> Array:
    """Those of the phases relative to the first oscillator's, which removes the trivial one."""
    jacobian = gains - np.diag(gains.sum(axis=1))
    exponents = np.linalg.eigvals(jacobian[1:, 1:] - jacobian[0, 1:]).astype(complex)
    return exponents[np.lexsort((-exponents.imag, -exponents.real))]
