"""`entrainment`: the frequencies of a weak periodic forcing to which an oscillator locks."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ddehb._reduction.locking import read_strength, warn_if_unstable
from ddehb._reduction.phase_function import PhaseFunction
from ddehb._results.curve import Curve
from ddehb._results.orbit import Orbit, phase_response, read_orbit
from ddehb._results.records import Record
from ddehb.runtime.discretisation.fourier.basis import fourier_basis, fourier_series, real_terms
from ddehb.runtime.discretisation.fourier.series import significant_harmonics, two_sided
from ddehb.runtime.reduction.panels import Panels, fit_panels, waveform_harmonics
from ddehb.runtime.stepping.forcing import plan_steps, read_forcing
from ddehb.runtime.support.arguments import finite_number, real_array, whole_number
from ddehb.runtime.support.arrays import EPS, Array
from ddehb.runtime.support.errors import InputError, warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_RATIOS = ((3, 1), (2, 1), (3, 2), (1, 1), (2, 3), (1, 2), (1, 3))
_PANELS = 256
_MOST_CYCLES = 64
_WEAK = 0.25  # the edges' relative error is about the detuning over omega, or over mu


@dataclass(frozen=True, eq=False, repr=False)
class Entrainment(Record):
    """An orbit under the forcing strength p(frequency t), where p has the period 2 pi.

    In n:m locking the oscillator makes n cycles to m of the forcing.
    """

    orbit: Orbit
    _z: Curve
    _waveform: Panels  # over [0, 2 pi]

    def averaged(self, n: int = 1, m: int = 1) -> PhaseFunction:
        """Gamma in phi' = omega - (n / m) frequency + strength Gamma(phi).

        Here phi = theta - (n / m) frequency t. A locked phi is stable where strength Gamma' < 0.
        """
        n, m = _lowest_terms(n, m)
        z, series = self._z, fourier_series(real_terms(self._z._series))
        count = significant_harmonics(series.coefficients) // m + 1
        responses = fourier_basis(m * count).fit(series)[:, ::m]
        pushes, aliasing = waveform_harmonics(self._waveform, n * np.arange(count + 1))
        terms = np.zeros(m * count + 1, complex)
        terms[::m] = (responses * pushes.conj()).sum(axis=0)
        masses = (np.abs(self._waveform.values) * self._waveform.weights).sum(axis=(1, 2))
        size = float(np.abs(two_sided(series.coefficients)).sum(axis=1) @ masses) / (2 * np.pi)
        doubt = size * (z.error + self._waveform.error + 1e-11)
        doubt += 2 * float((np.abs(responses) * aliasing).sum())
        if len(z._series.basis.breaks):  # the terms may fall as slowly as 1 / n^2
            doubt += 2 * float(np.abs(terms[len(terms) // 2 :]).sum())
        return PhaseFunction(two_sided(terms), doubt, doubt * m * count)

    def locking_range(self, strength: Any, n: int = 1, m: int = 1) -> tuple[Array, Array]:
        """The lowest and highest angular frequency of the forcing that give n:m locking.

        Each has the shape of `strength`. They are right to first order in it.
        """
        strengths, gamma = real_array(strength, "`strength`"), self.averaged(n, m)
        low, high = gamma.extremes()
        if not _has_width(gamma):
            warn(
                f"The {n}:{m} tongue has no width at first order in the strength, as the forcing "
                "and the phase response share no harmonic at that ratio. Its true width is of "
                "higher order: find it with ddehb.simulate."
            )
            low = high = (low + high) / 2
        shifts = np.sort([strengths * low, strengths * high], axis=0)
        if np.abs(strengths).max(initial=0) > (limit := _weak_limit(self.orbit, gamma)):
            warn(
                "The forcing is not weak: it moves the phase too much in one period, or in the "
                "time that the amplitude takes to recover, and the true edges bend away from "
                f"these. Keep the strength below {limit:.3g}, or check with ddehb.simulate."
            )
        edges = (self.orbit.omega + shifts) * (m / n)
        return edges[0], edges[1]

    def plot(
        self,
        strength: float | None = None,
        *,
        ratios: Iterable[tuple[int, int]] | None = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Arnold tongues up to `strength`, for pairs (n, m).

        By default, the tongues up to 3:1 and 1:3 that have a width, as far as forcing is weak.
        """
        from ddehb._plots.reduction import plot_tongues

        pairs = _pairs(self, ratios)
        top = _weak_strength(self, pairs) if strength is None else read_strength(strength)
        return plot_tongues(self, top, pairs, ax)

    def _facts(self) -> dict[str, str]:
        low, high = self.averaged().extremes()
        return {
            "model": self.orbit.name,
            "omega": f"{self.orbit.omega:.10g}",
            "1:1 detuning per unit strength": f"{low:.6g} to {high:.6g}",
        }


def entrainment(
    orbit: Orbit, forcing: Any, *, period: float = 2 * np.pi, breaks: Any = None
) -> Entrainment:
    """The locking of an orbit to a forcing of this shape, at any frequency and weak strength.

    `forcing` and `breaks` take the forms that `ddehb.simulate` does. They describe one cycle of
    the forcing, from 0 to `period`, which by default makes their argument its phase.
    """
    model = read_orbit(orbit).system.model
    push, period = read_forcing(model, forcing), finite_number(period, "`period`")
    if push is None or period <= 0:
        raise InputError("Give one cycle of the `forcing`, and a positive `period` for it.")
    z = phase_response(orbit)
    warn_if_unstable(orbit, "weak forcing entrains nothing, whatever the tongues say")
    jumps, _ = plan_steps(push, period, breaks, None)
    if len(jumps) and not 0 <= jumps[0] <= jumps[-1] <= period:
        raise InputError(f"`breaks` must lie within the forcing's cycle, from 0 to {period:g}.")
    edges = np.union1d(np.linspace(0, period, _PANELS + 1), jumps)
    waveform = fit_panels(push, edges, "The forcing")
    pushes = waveform.values.reshape(len(model.states), -1)
    read_orbit(orbit).system.require_reducible(pushes, "The forcing")
    return Entrainment(orbit, z, waveform._replace(edges=waveform.edges * (2 * np.pi / period)))


def _weak_limit(orbit: Orbit, gamma: PhaseFunction) -> float:
    """The strength beyond which straight edges mislead."""
    low, high = gamma.extremes()
    speed = max(abs(low), abs(high)) / orbit.omega
    settling = (high - low) / 2 / (read_orbit(orbit).recovery_rate or EPS)
    return _WEAK / (max(speed, settling) or EPS)


def _has_width(gamma: PhaseFunction) -> bool:
    low, high = gamma.extremes()
    return high - low > 2 * gamma._doubt


def _lowest_terms(n: Any, m: Any) -> tuple[int, int]:
    n, m = whole_number(n, "n", _MOST_CYCLES), whole_number(m, "m", _MOST_CYCLES)
    return n // math.gcd(n, m), m // math.gcd(n, m)


def _pairs(
    entrainment: Entrainment, ratios: Iterable[tuple[int, int]] | None
) -> list[tuple[int, int]]:
    if ratios is None:
        return [pair for pair in _RATIOS if _has_width(entrainment.averaged(*pair))] or [(1, 1)]
    try:
        pairs = [_lowest_terms(*pair) for pair in ratios]
    except TypeError:
        pairs = []
    if not pairs:
        raise InputError(f"`ratios` must list pairs, such as [(1, 1), (2, 1)], not {ratios!r:.60}.")
    return pairs


def _weak_strength(entrainment: Entrainment, pairs: list[tuple[int, int]]) -> float:
    """As far as the edges can be trusted. Without a width there is no scale, and any will do."""
    gammas = [entrainment.averaged(*pair) for pair in pairs]
    limit = min(_weak_limit(entrainment.orbit, gamma) for gamma in gammas)
    return limit if any(map(_has_width, gammas)) else min(limit, 1.0)
