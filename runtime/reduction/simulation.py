"""Integrate the reduced model. Its unknowns are theta - omega t and the real parts of psi."""

from itertools import pairwise
from typing import Any

import numpy as np

from ddehb.runtime.reduction.expansion import Expansion, copies, to_amplitude, to_parts
from ddehb.runtime.solution.sensitivity import input_responses, require_inputs
from ddehb.runtime.stepping.forcing import Forcing
from ddehb.runtime.support.arrays import EPS, Array
from ddehb.runtime.support.errors import BlowUpError, DomainError, InputError, LimitError
from ddehb.runtime.support.progress import progress
from ddehb.runtime.system.system import System

_MOST_STEPS = 2**20  # about 1 GB of dense output
_WEAK = 1e-3  # responses this small, in radians or orbit sizes, still get the relative tolerance
_LOST = 100  # orbit sizes


class Field:
    """The reduced model's right-hand side, with all its curves summed in one call.

    At first order a parameter acts through its own responses. At second order it acts through the
    change that it makes to F, which need not be linear, at the reconstructed states.
    """

    def __init__(self, expansion: Expansion, forcing: Forcing | None) -> None:
        self._mode, self._omega, self._forcing = expansion.mode, expansion.omega, forcing
        self._expansion, self._system = expansion, expansion.solution.system
        self._parameters = forcing.parameters if forcing else ()
        require_inputs(self._system, self._parameters)
        curves = [expansion.z[0], expansion.q[0], *expansion.z[1:], *expansion.q[1:]]
        curves += [expansion.q_mixed] if expansion.q_mixed else []
        if expansion.order == 1:
            curves = [input_responses(expansion.solution, c, self._parameters) for c in curves]
        basis = curves[0].series.basis.variant(real=False)
        for curve in curves[1:]:
            basis = basis.union(curve.series.basis)
        self._evaluate = basis.evaluator(np.concatenate([basis.fit(c.series) for c in curves]))
        self.window = 0.0, np.inf  # the forcing is read strictly between two breaks

    def __call__(self, t: float, unknowns: Array) -> list[float]:
        mode, theta = self._mode, self._omega * t + unknowns[0]
        psi, size = to_amplitude(mode, theta, unknowns[1:]), self._system.size
        shift, growth = 0.0, mode.exponent * psi
        if self._forcing is not None:
            push = self._forcing(min(max(t, self.window[0]), self.window[1]))
            if push.any():
                self._system.require_reducible(push[:size, None], "The forcing")
                if self._expansion.order == 2 and self._parameters:
                    push = push[:size] + self._change_of_rates(t, theta, psi, push[size:])
                shift, kick = self._responses(theta, psi, push)
                growth += kick
        return [shift, *to_parts(mode, theta, growth)]

    def _responses(self, theta: float, psi: complex, push: Array) -> tuple[float, complex]:
        """Z^T p and I^T p."""
        values = self._evaluate(np.array([theta])).reshape(-1, len(push)) @ push
        z0, q0, z1, q1, mixed = [*values.tolist(), 0, 0, 0][:5]
        shift = z0.real + copies(self._mode) * (psi * z1).real
        return shift, q0 + psi * q1 + psi.conjugate() * mixed

    def _change_of_rates(self, t: float, theta: float, psi: complex, changes: Array) -> Array:
        values = self._system.values.copy()
        values[list(self._parameters)] += changes
        try:
            systems = self._system, System(self._system.model, values)
        except InputError as error:
            raise InputError(f"At t = {t:.6g} the forcing is too strong. {error}") from None
        lags = np.array([system.delays.lags for system in systems])
        past = self._expansion.state(
            theta - self._omega * lags, psi * np.exp(-self._mode.exponent * lags)
        )
        states, delays = self._system.delays.taps
        before, after = (
            system.evaluate("rhs", past[states, side, delays, None])[:, 0]
            for side, system in enumerate(systems)
        )
        change: Array = after - before
        if not np.isfinite(change).all():
            raise DomainError(
                f"At t = {t:.6g} the equations are undefined at the forced parameters and the "
                "reduced model's state. Weaken the forcing, or use order=1 or ddehb.simulate."
            )
        return change


def integrate_reduced(
    expansion: Expansion,
    forcing: Forcing | None,
    start: tuple[float, complex],
    end: float,
    plan: tuple[Array, float],
    tol: float,
) -> Any:
    """From (theta, psi), the dense solution that `coordinates_at` reads."""
    from scipy.integrate import DOP853, OdeSolution

    (breaks, longest), reach, field = plan, expansion.reach, Field(expansion, forcing)
    unknowns = np.array([start[0], *to_parts(expansion.mode, *start)])
    atol = _WEAK * tol * np.array([1.0] + [reach] * (len(unknowns) - 1))
    steps, pieces, farthest = [0.0], [], float(np.linalg.norm(unknowns[1:]))
    with progress("simulating the reduced model", total=end) as bar:
        for left, right in pairwise([0.0, *breaks[(breaks > 0) & (breaks < end)].tolist(), end]):
            margin = min(8 * np.spacing(right), (right - left) / 2)
            field.window = left + margin, right - margin
            rtol = max(tol / 10, 200 * EPS)
            solver = DOP853(field, left, unknowns, right, max_step=longest, rtol=rtol, atol=atol)
            while solver.status == "running":
                solver.step()
                unknowns = solver.y
                farthest = max(farthest, float(np.linalg.norm(unknowns[1:])))
                _check_step(solver, farthest / reach, len(steps))
                bar.update(solver.t - steps[-1])
                steps.append(solver.t)
                pieces.append(solver.dense_output())
    expansion.warn_if_far(copies(expansion.mode) * farthest, "At times the state")
    return OdeSolution(steps, pieces)


def _check_step(solver: Any, distance: float, count: int) -> None:
    if solver.status == "failed" or not distance < _LOST:
        raise BlowUpError(
            f"The reduced model leaves the cycle for good at t = {solver.t:.6g}. Weaken the "
            "forcing, start closer to the cycle, or use ddehb.simulate for the full model."
        )
    if count > _MOST_STEPS:
        raise LimitError(
            f"By t = {solver.t:g} the reduced model has taken {count:,} steps. "
            "Simulate a shorter time, or at a looser `tol` or a longer `max_step`."
        )


def coordinates_at(expansion: Expansion, solution: Any, times: Array) -> tuple[Array, Array]:
    unknowns = solution(times) if len(times) else np.empty((3, 0))
    theta = expansion.omega * times + unknowns[0]
    return theta, to_amplitude(expansion.mode, theta, unknowns[1:])
