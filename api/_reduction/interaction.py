"""Weakly coupled copies of an oscillator: their interaction function, and how they lock."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from ddehb._reduction import locking
from ddehb._reduction.locking import LockedState, NetworkState, read_weights, warn_if_unstable
from ddehb._reduction.phase_function import PhaseFunction
from ddehb._reduction.reduced import checked_expansion, read_order
from ddehb._results.orbit import Orbit, phase_response, read_orbit
from ddehb.runtime.coupling.checked import CheckedCoupling
from ddehb.runtime.coupling.interaction import average_interaction
from ddehb.runtime.coupling.pair import Pair
from ddehb.runtime.coupling.pair_averages import Averages, pair_averages
from ddehb.runtime.discretisation.fourier.series import two_sided
from ddehb.runtime.reduction.expansion import Expansion
from ddehb.runtime.support.arguments import finite_number
from ddehb.runtime.support.arrays import Array
from ddehb.runtime.support.errors import InputError, warn
from ddehb.runtime.support.resources import solving

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class InteractionFunction(PhaseFunction):
    """H(phi), where phi is the other oscillator's phase less one's own.

    With x_i' = F + strength sum_j weights[i, j] G(x_i(t), x_j(t - delay)), the phases obey
    theta_i' = omega + strength sum_j weights[i, j] H(theta_j - theta_i).
    """

    orbit: Orbit
    delay: float
    _coupling: CheckedCoupling
    _is_smooth: bool

    def synchrony(self, weights: Any, *, strength: float | None = None) -> NetworkState:
        """The state in which all of a network's oscillators have the same phase."""
        return self.network_state(weights, np.zeros(len(read_weights(weights))), strength=strength)

    def splay(
        self, weights: Any, *, winding: int = 1, strength: float | None = None
    ) -> NetworkState:
        """The state in which oscillator j of N has the phase 2 pi winding j / N."""
        if isinstance(winding, bool) or not isinstance(winding, Integral):
            raise InputError(f"`winding` must be a whole number, but it is {winding!r:.60}.")
        count = len(read_weights(weights))
        turns = int(winding) % count * np.arange(count) % count
        return self.network_state(weights, 2 * np.pi * turns / count, strength=strength)

    def network_state(
        self, weights: Any, phases: Any, *, strength: float | None = None
    ) -> NetworkState:
        """The stability of any locked pattern of phases. Raises InputError if it is not locked.

        Without `strength`, rates are per unit of a weak, positive strength.
        """
        return locking.network_state(self, self.orbit, self.delay, weights, phases, strength)

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """H, and the drift of a pair's phase difference with its locked states."""
        from ddehb._plots.reduction import plot_interaction

        return plot_interaction(self, locked_states(self), ax)

    @cached_property
    def _second_order(self) -> tuple[Expansion, Averages]:
        if not self._is_smooth:
            raise InputError(
                "The phase-amplitude correction needs the coupling's derivatives, and even H did "
                "not converge. Smooth the coupling, or use order=1."
            )
        expansion = checked_expansion(self.orbit, 2)
        return expansion, pair_averages(expansion, self._coupling, self.delay)

    def _facts(self) -> dict[str, str]:
        return {"model": self.orbit.name, "delay": f"{self.delay:g}", **super()._facts()}


def interaction_function(
    orbit: Orbit, coupling: Callable[[Array, Array], Any], delay: float = 0.0
) -> InteractionFunction:
    """H(phi) = mean over t of z(t)^T G(x(t), x(t + phi / omega - delay)), callable on phi.

    `coupling(own, other)` is G. It takes and returns arrays of shape (m, n), a column per sample.
    """
    checked, delay = CheckedCoupling(coupling), finite_number(delay, "`delay`")
    if delay < 0:
        raise InputError(f"The coupling's `delay` cannot be negative, but it is {delay:g}.")
    phase_response(orbit)  # for its doubts
    warn_if_unstable(orbit, "no locked state of coupled copies is stable, whatever H says")
    terms, doubt, slope_doubt, smooth = average_interaction(read_orbit(orbit), checked, delay)
    H = InteractionFunction(two_sided(terms), doubt, slope_doubt, orbit, delay, checked, smooth)
    if not smooth:
        fix = "Smooth any jump, kink or steep part of the coupling"
        if not read_orbit(orbit).is_smooth:
            fix = "The orbit meets a jump or a kink of the model. Round it off"
        warn(
            f"The interaction function is accurate only to {H.error:.1e}, as its average had not "
            f"converged on the finest grid of phases. {fix}, or accept this by finding the orbit "
            "with a tol of that size."
        )
    return H


def locked_states(
    H: InteractionFunction, *, strength: float | None = None, order: int = 1
) -> list[LockedState]:
    """The locked states of x_i' = F + strength G(x_i(t), x_j(t - delay)), by phase difference.

    Without `strength`, rates are per unit of a weak, positive strength. `order=2` adds the
    phase-amplitude correction, with which states and their stability depend on the strength.
    """
    if not isinstance(H, InteractionFunction):
        raise InputError(f"Expected the result of interaction_function, not {H!r:.60}.")
    order, scale = read_order(order), 1.0 if strength is None else locking.read_strength(strength)
    if order == 2 and strength is None:
        raise InputError("The phase-amplitude correction depends on `strength`: give it.")
    if strength is not None:
        locking.warn_if_strong(H, H.orbit, H.delay, scale, order)
    with solving():
        if order == 1:
            states = locking.phase_only_states(H, scale)
        else:
            expansion, averages = H._second_order
            states = locking.corrected_states(expansion, Pair(averages, scale, H.delay))
    return states + [locking.mirrored(s) for s in states[::-1] if 0 < s.phase_difference < np.pi]
