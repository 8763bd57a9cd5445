"""`phase_amplitude_reduction`: a cycle and its slowest mode as two ordinary equations."""

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ddehb._reduction.phased import read_oscillator
from ddehb._results.curve import Curve
from ddehb._results.orbit import Orbit, phase_response
from ddehb._results.records import Record, html_table
from ddehb._results.spectrum import Mode
from ddehb._results.trajectory import Trajectory
from ddehb.runtime.reduction.coordinates import coordinates_of
from ddehb.runtime.reduction.expansion import Expansion, expand, is_flip, to_amplitude, to_parts
from ddehb.runtime.reduction.simulation import coordinates_at, integrate_reduced
from ddehb.runtime.stepping.forcing import plan_steps, read_forcing
from ddehb.runtime.stepping.values import read_times
from ddehb.runtime.support.arguments import real_array, tolerance
from ddehb.runtime.support.arrays import Array
from ddehb.runtime.support.errors import InputError, ModelError
from ddehb.runtime.support.naming import number
from ddehb.runtime.system.system import System

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SAMPLES_PER_PERIOD = 64  # of the reported times, when the user gives only the end
_MOST_SAMPLES = 2**20
_OFF_LINE = 1e-6  # of an amplitude: more than rounding error in a user's exp(0.5j * phase)


class Coordinates(NamedTuple):
    """theta in [0, 2 pi), and psi, which is complex if mu is."""

    phase: float
    amplitude: complex

    def _repr_html_(self) -> str:
        return html_table("Coordinates", (), zip(self._fields, map(number, self), strict=True))


@dataclass(frozen=True, eq=False, repr=False)
class ReducedTrajectory(Record):
    """Times `t` (n,), with `phase` (n,), not wrapped, `amplitude` (n,) and the states `x` (m, n).

    Call it for the reconstructed states at other times from 0 to the end.
    """

    t: Array
    phase: Array
    amplitude: Array
    x: Array
    _reduction: "Reduction"
    _solution: Any

    def __call__(self, t: Any) -> Array:
        times, end = real_array(t, "The time"), self.t[-1]
        if times.size and not 0 <= times.min() <= times.max() <= end * (1 + 1e-12):
            raise InputError(f"The reduced trajectory has values only from t = 0 to {end:g}.")
        point = coordinates_at(self._reduction._expansion, self._solution, times.ravel())
        return self._reduction.state(*point).reshape(len(self.x), *times.shape)

    def plot(self, full: Trajectory | None = None, *, state: Any = None) -> "Figure":
        """One state, the phase shift and the amplitude. `full` is a run of `ddehb.simulate`.

        `state` is by default the one whose maximum is t = 0.
        """
        from ddehb._plots.reduction import plot_run

        states = self._reduction.orbit.states
        if full is not None and not (isinstance(full, Trajectory) and full.model.states == states):
            raise InputError("`full` must be a run of ddehb.simulate for the same model.")
        return plot_run(self, full, state)

    def _facts(self) -> dict[str, str]:
        return {
            "model": self._reduction.orbit.name,
            "order": str(self._reduction.order),
            "times": str(len(self.t)),
            "up to t": f"{self.t[-1]:g}",
        }


@dataclass(frozen=True, eq=False, repr=False)
class Reduction(Record):
    """theta' = omega + Z(theta, psi)^T p(t) and psi' = mu psi + I(theta, psi)^T p(t).

    `x[k]`, `z[k]` and `q[k]` are the coefficients of psi^k in the state, in Z and in I.
    For a complex pair, the state and Z also hold the conjugates of the terms in psi, the state
    holds |psi|^2 `x_mixed`, and I holds conj(psi) `q_mixed`. Otherwise those two are None.
    """

    orbit: Orbit
    mode: Mode
    x: tuple[Curve, ...]
    z: tuple[Curve, ...]
    q: tuple[Curve, ...]
    x_mixed: Curve | None
    q_mixed: Curve | None
    _expansion: Expansion

    @property
    def order(self) -> int:
        return len(self.z)

    @property
    def omega(self) -> float:
        return self.orbit.omega

    @property
    def exponent(self) -> complex:
        """mu, a float when it is real."""
        return self.mode.exponent

    def state(self, phase: ArrayLike, amplitude: ArrayLike = 0.0) -> Array:
        """x(theta, psi), real, of shape (m, ...) for arguments that broadcast to shape (...)."""
        return self._expansion.state(*read_coordinates(self._expansion, phase, amplitude))

    def phase_response(self, phase: ArrayLike, amplitude: ArrayLike = 0.0) -> Array:
        """Z(theta, psi), real, with the shape of `state`."""
        return self._expansion.phase_gradient(*read_coordinates(self._expansion, phase, amplitude))

    def amplitude_response(self, phase: ArrayLike, amplitude: ArrayLike = 0.0) -> Array:
        """I(theta, psi), complex if mu is, with the shape of `state`."""
        return self._expansion.amplitude_gradient(
            *read_coordinates(self._expansion, phase, amplitude)
        )

    def coordinates(self, history: Any, *, breaks: Any = None) -> Coordinates:
        """The phase and amplitude at t = 0 of a history near the cycle.

        `history` takes the forms that `ddehb.simulate` does, and a trajectory is read at its end.
        `breaks` are negative times at which it jumps; only very short pulses need them.
        """
        return Coordinates(*coordinates_of(self._expansion, history, breaks))

    def simulate(
        self,
        forcing: Any,
        times: Any,
        *,
        phase: float | None = None,
        amplitude: complex | None = None,
        history: Any = None,
        breaks: Any = None,
        max_step: float | None = None,
        tol: float = 1e-8,
    ) -> ReducedTrajectory:
        """Integrate the reduced model from t = 0, and reconstruct the state.

        It starts from `phase` and `amplitude`, which are zero unless given, or from those of
        `history`. The other arguments are as in `ddehb.simulate`, and `forcing` may be None.
        """
        expansion = self._expansion
        push, times = read_forcing(expansion.solution.system.model, forcing), read_times(times)
        if times.min() < 0:
            raise InputError("The reduced model starts at t = 0, so `times` cannot be negative.")
        end, tol = float(times.max()), tolerance(tol)
        start = _start(expansion, phase, amplitude, history, breaks)
        plan = plan_steps(push, end, breaks, max_step)
        solution = integrate_reduced(expansion, push, start, end, plan, tol)
        if times.ndim == 0:
            count = min(int(_SAMPLES_PER_PERIOD * end / self.orbit.period) + 2, _MOST_SAMPLES)
            times = np.union1d(np.linspace(0, end, count), solution.ts)
        theta, psi = coordinates_at(expansion, solution, times)
        return ReducedTrajectory(times, theta, psi, expansion.state(theta, psi), self, solution)

    def plot(self, *, states: Iterable[Any] | None = None) -> "Figure":
        """Every curve against phase. `states` chooses the components; by default, up to seven."""
        from ddehb._plots.reduction import plot_curves

        return plot_curves(self, states)

    def _facts(self) -> dict[str, str]:
        return {
            "model": self.orbit.name,
            "order": str(self.order),
            "omega": f"{self.omega:.10g}",
            "exponent": number(self.exponent),
            "error": f"{max(curve.error for curve in self._expansion.curves):.1e}",
        }


def phase_amplitude_reduction(orbit: Orbit, order: int = 1) -> Reduction:
    """The reduced model of an orbit and its leading Floquet mode, to first or second order.

    Warns of an unstable orbit, of a resonance between exponents, and when the next mode decays
    hardly faster than the one kept.
    """
    found = checked_expansion(orbit, read_order(order))
    x, z, q = (tuple(map(orbit._beside, curves)) for curves in (found.x[1:], found.z, found.q))
    x_mixed, q_mixed = (curve and orbit._beside(curve) for curve in (found.x_mixed, found.q_mixed))
    return Reduction(orbit, Mode._of(found.mode, orbit), (orbit, *x), z, q, x_mixed, q_mixed, found)


def read_order(order: Any) -> int:
    if isinstance(order, bool) or not isinstance(order, Integral) or order not in (1, 2):
        raise InputError(f"`order` must be 1 or 2, but it is {order!r:.60}.")
    return int(order)


def checked_expansion(orbit: Orbit, order: int) -> Expansion:
    solution = read_oscillator(orbit, "phase_amplitude_reduction")
    if order == 2 and not solution.system.delays.are_constant:
        raise ModelError(
            f"A model with {_other_delays(solution.system)} has no second-order reduction. "
            "Use order=1."
        )
    if order == 2 and not solution.is_smooth:
        raise ModelError(
            "The orbit meets kinks or jumps, where second derivatives do not exist, so it has no "
            "second-order reduction. Use order=1, or round the kinks off."
        )
    if order == 2 and solution.system.description.sums:
        raise ModelError("A model with conserved sums has no second-order reduction. Use order=1.")
    if order == 2 and solution.system.winding:
        raise ModelError(
            "An orbit on which an angle winds has no second-order reduction. Use order=1."
        )
    if order == 2 and solution.system.is_turning:
        raise ModelError("A modulated wave has no second-order reduction. Use order=1.")
    phase_response(orbit)  # for its doubts
    return expand(solution, order)


def _other_delays(system: System) -> str:
    kinds = {
        "state-dependent": system.description.varying,
        "distributed": system.description.densities,
        "neutral": system.delays.is_neutral,
    }
    return " and ".join(kind for kind, is_there in kinds.items() if is_there) + " delays"


def read_coordinates(expansion: Expansion, phase: Any, amplitude: Any) -> tuple[Array, Array]:
    """A user's theta and psi, broadcast together."""
    theta, mode = real_array(phase, "`phase`"), expansion.mode
    try:
        theta, psi = np.broadcast_arrays(theta, np.asarray(amplitude))
    except ValueError:
        raise InputError("`phase` and `amplitude` must have shapes that broadcast.") from None
    if psi.dtype.kind not in "iufc" or not np.isfinite(psi).all():
        raise InputError(f"`amplitude` must consist of finite numbers, not {amplitude!r:.60}.")
    allowed = to_amplitude(mode, theta, to_parts(mode, theta, psi + 0.0))
    if (np.abs(allowed - psi) > _OFF_LINE * np.abs(psi)).any():
        raise InputError(
            "The multiplier is negative, so `amplitude` must be a real number times "
            "exp(0.5j * phase)."
            if is_flip(mode)
            else "The exponent is real, so `amplitude` must be real."
        )
    return theta, np.asarray(allowed)


def _start(
    expansion: Expansion, phase: Any, amplitude: Any, history: Any, breaks: Any
) -> tuple[float, complex]:
    if history is not None:
        if phase is not None or amplitude is not None:
            raise InputError("Give either a `history`, or a `phase` and an `amplitude`.")
        return coordinates_of(expansion, history, breaks)
    given = [0.0 if value is None else value for value in (phase, amplitude)]
    theta, psi = read_coordinates(expansion, *given)
    if theta.ndim:
        raise InputError("`phase` and `amplitude` must be one number each.")
    return theta.item(), psi.item()
