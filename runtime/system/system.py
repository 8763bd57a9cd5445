"""A compiled model at fixed parameter values: what every solver works on."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np

from ddehb.runtime.model.compiled import NO_INPUT, Model
from ddehb.runtime.support.arrays import Array, frozen
from ddehb.runtime.support.errors import InputError, ModelError
from ddehb.runtime.system.angles import Winding
from ddehb.runtime.system.clock import Clock
from ddehb.runtime.system.delays import Delays
from ddehb.runtime.system.kinds.general import GeneralDelays
from ddehb.runtime.system.rotations import Rotation
from ddehb.runtime.system.sums import Sums, sums_of

_PULL = 0.3719  # of a typical rate; no round number, lest it equal one of the model's own rates
_SWITCHES_ON = (
    "That parameter switches on a periodic forcing, which a free-running solution cannot follow. "
    "Start from an orbit that is locked at a value other than zero."
)


class System:
    """x' = F(taps) with numbers for its parameters and delays; see `interface` for the terms.

    Its periodic solutions are sought among those whose angles have the `winding`. If it
    `is_turning`, it is written in a turning frame, whose rate is solved for with them.

    With explicit time it holds the final equations, unless it is not to be `final`. If those are
    forced, its solutions have a `multiple` of the forcing's period, by default 1. If not, it is 0.
    """

    def __init__(
        self,
        model: Model,
        values: Array,
        winding: Winding = (),
        is_turning: bool = False,
        multiple: int | None = None,
        final: bool = True,
    ) -> None:
        self.is_turning, self.is_final = is_turning, final
        self.model, self.description, self.winding = model, model.description, winding
        padded = np.zeros(len(self.description.kernel_parameters))
        padded[: len(values)] = values
        self.clock = Clock(model, padded) if self.description.is_timed else None
        self.values = frozen(self.clock.final_values if self.clock and final else padded)
        self.size = len(self.description.states)
        if messages := self.description.guards:
            for message, value in zip(messages, self.constants("guards"), strict=True):
                if value != 0:
                    raise ModelError(message)
        is_periodic = bool(self.clock and final and self.clock.is_periodic)
        if is_periodic and multiple == 0:
            raise ModelError(_SWITCHES_ON)
        self.multiple = int(is_periodic) if multiple is None else multiple
        self.forcing_period = self.clock.period if self.clock and self.multiple else 0.0
        kind = Delays if self.description.constant_delays else GeneralDelays
        self.delays = kind(model, self.values, winding, self.is_forced)

    @property
    def is_forced(self) -> bool:
        return self.multiple > 0

    @property
    def guarded_parameters(self) -> tuple[int, ...]:
        """Those that decide the form of the equations, and so have no derivative."""
        model = self.description
        return model.guarded_parameters + model.gating_parameters * (not self.is_forced)

    def locked(self, multiple: int) -> "System":
        """For solutions whose period is this multiple of the forcing's."""
        return System(self.model, self.values, self.winding, self.is_turning, multiple)

    def _with(self, values: Array, winding: Winding | None = None) -> "System":
        winding = self.winding if winding is None else winding
        return System(self.model, values, winding, self.is_turning, self.multiple, self.is_final)

    @classmethod
    def of(cls, model: Model, parameters: Mapping[Any, float] | None = None) -> "System":
        """The model at its defaults, changed by a user's `parameters`."""
        return cls(model, model.parameter_values(parameters))

    def changed(self, index: int, value: float) -> "System":
        """The same system with one parameter moved."""
        values = self.values.copy()
        values[index] = value
        return self._with(values)

    def wound(self, winding: Winding) -> "System":
        return self if winding == self.winding else self._with(self.values, winding)

    @cached_property
    def rotation(self) -> Rotation:
        return Rotation(self.description.rotations)

    @property
    def frame_rate(self) -> float:
        return float(self.values[-1]) if self.is_turning else 0.0

    def turning(self, rate: float) -> "System":
        """In the frame that turns at this rate."""
        return System(self.model, np.append(self.values[:-1], rate), self.winding, True)

    @property
    def sums(self) -> Sums:
        return sums_of(self.model)

    def with_totals_of(self, state: Array) -> "System":
        """With the totals to which the solvers are held."""
        if not self.description.sums:
            return self
        values, first = self.values.copy(), len(self.description.parameters) + 1
        values[first : first + len(self.sums)] = self.sums.weights @ state
        return self._with(values)

    @property
    def pull(self) -> float:
        """The rate at which a conserved sum returns to its total. In the user's model, zero."""
        return float(self.values[len(self.description.parameters)]) if self.description.sums else 0

    def pulled(self, rate: float) -> "System":
        """With a pull that suits a typical rate, so that solutions with its totals are isolated.

        They and their exponents are the user's, but for an exponent -pull for each sum.
        """
        if not self.description.sums:
            return self
        return self.changed(len(self.description.parameters), _PULL * rate)

    def require_reducible(self, pushes: Array, subject: str) -> None:
        """Refuse pushes (m, n) whose effect the responses alone do not give."""
        self.sums.require_kept(pushes, subject)
        if self.is_turning and pushes[self.rotation.u + self.rotation.v].any():
            raise InputError(
                f"{subject} acts on a pair in `rotations`, so its effect on a modulated wave "
                "depends on the rotation's phase, which the reduced models leave out. Push only "
                "other states, or use ddehb.simulate."
            )

    def evaluate(self, kernel: str, inputs: Array) -> Array:
        """Run a kernel on inputs of shape (rows in, n), giving (rows out, n)."""
        return self.model.kernels[kernel](inputs, self.values)

    def constants(self, kernel: str) -> Array:
        """Run a kernel that has no input rows, giving (rows out,)."""
        return self.evaluate(kernel, NO_INPUT)[:, 0]

    def rates_at_rest(self, state: Array) -> Array:
        """F for a constant solution, (m,)."""
        return self.evaluate("rhs", self.delays.at_rest(state))[:, 0]

    def parameter_slopes(
        self, arguments: Array, indices: Iterable[int], omega: float = 0.0
    ) -> Iterator[Array]:
        """dF/dp for each of some parameters, with the solution and the lags held fixed: (m, n).

        Integrals need the `arguments` to be evenly spaced over a period, or at rest.
        """
        rows, owners = self.model.table("parameter_jacobian")
        entries = self.evaluate("parameter_jacobian", arguments)
        for index in indices:
            slopes = self.delays.through_integrals(arguments, omega, index)
            slopes[rows[owners == index]] += entries[owners == index]
            yield slopes

    @cached_property
    def parameters(self) -> Mapping[str, float]:
        names = self.description.parameters
        return MappingProxyType(dict(zip(names, self.values[: len(names)].tolist(), strict=True)))

    def __reduce__(self) -> tuple[Any, ...]:
        arguments = self.model, self.values, self.winding, self.is_turning
        return System, (*arguments, self.multiple, self.is_final)
