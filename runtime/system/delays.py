"""The delay operator: how F reads the past. Only here is a delay known to be a constant shift.

A periodic function x(t) comes as a series in theta = omega t. Where angles wind, that is the
periodic part of x, and the taps hold the rest too.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from ddehb.runtime.discretisation.basis import Basis, Linearisation, Series
from ddehb.runtime.discretisation.coupling import Coupling, Taps
from ddehb.runtime.model.compiled import NO_INPUT, Model
from ddehb.runtime.support.arrays import Array, Indices
from ddehb.runtime.support.errors import InputError
from ddehb.runtime.system.angles import Winding, plus_constants
from ddehb.runtime.system.characteristic import Characteristic


class Delays:
    """A model's delays at fixed parameter values. `lags` holds tau_k, and starts with zero."""

    def __init__(self, model: Model, values: Array, winding: Winding = ()) -> None:
        self._model, self._values, self._winding = model, values, winding
        self.lags = self._run("delays", NO_INPUT)[:, 0]
        for text, lag in zip(model.description.delays, self.lags.tolist(), strict=True):
            if not 0 <= lag < np.inf:
                raise InputError(
                    f"The delay {text} is {lag:g} at these parameters, but a delay cannot be "
                    "negative or non-finite. Change the parameters that it depends on."
                )
        self.coupling = forward_coupling(model)
        self.taps = self.coupling.taps
        self.tap_lags: Array = self.lags[self.taps.delays]

    @property
    def longest(self) -> float:
        """How far back F reads."""
        return float(self.tap_lags.max())

    def slopes(self, parameter: int) -> Array:
        """The derivative of each lag with respect to one parameter."""
        delays, movers = self._model.table("delay_jacobian")
        slopes, moved = self._run("delay_jacobian", NO_INPUT)[:, 0], movers == parameter
        return np.bincount(delays[moved], slopes[moved], len(self.lags))

    def sample(
        self, x: Series, omega: float, basis: Basis, mu: complex = 0.0, taps: Taps | None = None
    ) -> Array:
        """The taps of exp(mu t) x(t) over exp(mu t), at the nodes of a basis: (taps, n)."""
        return basis.delayed(x, taps or self.taps, omega, self.lags, mu)

    def arguments(self, x: Series, omega: float, basis: Basis, taps: Taps | None = None) -> Array:
        """The taps of a solution x at the nodes of a real basis: (taps, n)."""
        values = self.sample(x, omega, basis, taps=taps)
        if self._winding:
            values = values + self._ramps(taps or self.taps, omega * self.lags, basis.phases)
        return values

    def sampler(
        self, x: Series, omega: float, taps: Taps | None = None
    ) -> Callable[[Array], Array]:
        """A function from any phases to the taps of a solution x."""
        taps, angles = taps or self.taps, omega * self.lags
        periodic = x.basis.sampler(x.coefficients, taps, angles)
        if not self._winding:
            return periodic
        return lambda phases: periodic(phases) + self._ramps(taps, angles, phases)

    def rate_sampler(self, x: Series, omega: float) -> Callable[[Array], Array]:
        """The same for the taps of x'."""
        rates = Series(x.basis, omega * x.basis.derivative(x.coefficients))
        if self._winding:
            rates = plus_constants(rates, omega * np.array(self._winding))
        return x.basis.sampler(rates.coefficients, self.taps, omega * self.lags)

    def transposed(self, taps: Series, omega: float, mu: complex) -> Array:
        """The adjoint of `sample`, from a function for each tap to one for each state."""
        own = Taps(np.arange(len(self.tap_lags)), self.taps.delays)
        advanced = taps.basis.delayed(taps, own, -omega, self.lags, mu)
        total = np.zeros((len(self._model.states), advanced.shape[1]), advanced.dtype)
        np.add.at(total, self.taps.states, advanced)
        return taps.basis.from_samples(total)

    def linearised(
        self, arguments: Array, omega: float, mu: complex, scales: Array
    ) -> Linearisation:
        """M(mu) about the function whose taps at the nodes are `arguments`."""
        values = self._run("jacobian", arguments)
        return Linearisation(omega, mu, self.coupling, self.lags, values, scales, scales[:, None])

    def adjoint(
        self, x: Series, omega: float, mu: complex, basis: Basis, scales: Array
    ) -> Linearisation:
        """The adjoint of M(mu) about x, under the bilinear pairing mean(q^T rho)."""
        taps, (ahead, behind) = _shifted_taps(self._model)
        lags = self.lags[behind] - self.lags[ahead]
        arguments = basis.variant(real=True).delayed(x, taps, omega, lags, 0.0)
        if self._winding:
            arguments = arguments + self._ramps(taps, omega * lags, basis.phases)
        values, coupling = self._run("shifted_jacobian", arguments), _adjoint_coupling(self._model)
        return Linearisation(
            -omega, mu, coupling, self.lags, values, 1 / scales, 1 / scales[:, None]
        )

    def angles(self, omega: float) -> Array:
        """The phase that each delay in F spans."""
        return np.unique(omega * self.tap_lags[self.tap_lags > 0])

    def at_rest(self, state: Array) -> Array:
        """The taps of a constant solution, (taps, 1)."""
        return state[self.taps.states, None]

    def jacobians(self, state: Array) -> Array:
        """DF_k at a constant solution, (delays, m, m)."""
        taps, rows, sources = self.coupling
        matrices = np.zeros((len(self.lags), len(state), len(state)))
        entries = self._run("jacobian", self.at_rest(state))[:, 0]
        matrices[taps.delays[sources], rows, taps.states[sources]] = entries
        return matrices

    def characteristic(self, state: Array) -> Characteristic:
        return Characteristic.balanced(self.jacobians(state), self.lags)

    def _ramps(self, taps: Taps, angles: Array, phases: Array) -> Array:
        turns = np.array(self._winding)[taps.states, None]
        ramps: Array = turns * (phases - angles[taps.delays, None])
        return ramps

    def _run(self, kernel: str, inputs: Array) -> Array:
        return self._model.kernels[kernel](inputs, self._values)


@lru_cache(maxsize=16)
def forward_coupling(model: Model) -> Coupling:
    return Coupling(Taps(*model.table("taps")), *model.table("jacobian"))


@lru_cache(maxsize=16)
def _adjoint_coupling(model: Model) -> Coupling:
    """The transposed pattern, with entries in the same order."""
    taps, rows, sources = forward_coupling(model)
    pairs, inverse = _distinct_columns(np.stack([rows, taps.delays[sources]]))
    return Coupling(Taps(*pairs), taps.states[sources], inverse)


@lru_cache(maxsize=16)
def _shifted_taps(model: Model) -> tuple[Taps, Indices]:
    """The shifted Jacobians' taps, and the pairs (k, l) whose tau_l - tau_k are their lags."""
    table = model.table("shifted_taps")
    pairs, inverse = _distinct_columns(table[1:])
    return Taps(table[0], inverse), pairs


def _distinct_columns(table: Indices) -> tuple[Indices, Indices]:
    columns, inverse = np.unique(table, axis=1, return_inverse=True)
    return np.ascontiguousarray(columns), inverse.ravel()
