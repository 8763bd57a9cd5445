"""The whole contract between a compiled model module and the runtime.

A module has three attributes:

    INTERFACE_VERSION   an int
    DESCRIPTION         a `Description`, as JSON text
    KERNELS             {kernel name: PyCapsule called "ddehb.kernel"}

Every kernel has the C signature

    void kernel(Py_ssize_t n, const double *inputs, const double *parameters, double *outputs)

needs no GIL, and maps C-ordered inputs of shape (rows in, n) to outputs of shape (rows out, n),
one column per sample. Outside a function's domain it gives NaN. A kernel with no output rows may be
absent. The model is x' = F(taps), and a *tap* is a pair (source, delay k). With m states it reads

    source i < m         x_i(t - tau_k)
    source m + i         x_i'(t - tau_k)
    source 2 m + j       integral j, of density(u) integrand_j(t - length u) over u > 0. With a
                         length, u ends at 1.
    source -1            the time t

A delay in `varying` depends on other taps. Derivatives by a tap or a parameter include what acts
through such a delay, and none is taken by the time, except in `switch_jacobian`.

    kernel               input rows      output rows
    rhs                  taps            F, one per state
    jacobian             taps            dF_row/dtap, one per entry of `jacobian`
    shifted_jacobian     shifted_taps    the same entries, each at t + (the delay of its tap)
    hessian              taps            one per entry of `hessian`
    parameter_jacobian   taps            one per entry of `parameter_jacobian`, taps held fixed
    outputs              output_taps     one per name in `outputs`
    history              t (<= 0)        the default history, one per state
    initial              none            the default state at t = 0, where the history may jump
    delays               none            tau_k, with tau_0 = 0, and 0 for those in `varying`
    delay_jacobian       none            one per entry of `delay_jacobian`
    switches             taps            one per switch: F is smooth except where one is zero
    switch_jacobian      taps            one per entry of `switch_jacobian`
    switch_parameter_jacobian   taps     one per entry of `switch_parameter_jacobian`
    guards               none            one per guard: zero when the parameters are acceptable
    periods              none            the period of each periodic function of time
    period_jacobian      none            one per entry of `period_jacobian`
    gates                none            0 for each of the periods that cannot act on F, and then
                                         0 if nothing else depends on time
    transients           t               the parts of F that depend on time, but not periodically
    landmarks            t               functions that change sign where F may change abruptly
    lags                 taps            one per entry of `varying`
    densities            u               one per entry of `densities`
    density_jacobian     u               one per entry of `density_jacobian`
    integrands           taps            one per entry of `integrals`
    integrand_jacobian   taps            one per entry of `integrand_jacobian`
    integrand_parameter_jacobian   taps  one per entry of `integrand_parameter_jacobian`

`shifted_jacobian` and `hessian` have no rows unless every tap reads a state at a constant delay, or
the time. In it and in `jacobian` the last `constant_entries` read no tap. Each is written once, as
one number after the rows of the others.

The solvers' parameters follow the user's, and the kernels are the user's model when all are zero.
With conserved sums there is a rate `pull`, then a total for each of `pulled_sums`. For each sum,
one equation holds the further term -pull (sum - total).
With explicit time, t is read as t (1 + `stretch`), and `late` is added to it where F is not
periodic in it: a large value gives the final equations.
With `rotations`, the last parameter is the rate of the turning frame in which the kernels work.
"""

import json
from dataclasses import asdict, dataclass
from typing import Any, Self, TypeAlias

INTERFACE_VERSION = 2  # version 1 lacks the switches, and its F never jumps
CAPSULE_NAME = "ddehb.kernel"
TIME_SOURCE = -1

Sum: TypeAlias = tuple[tuple[int, float], ...]  # (state, weight)
Rotations: TypeAlias = tuple[tuple[int, ...], ...]  # pairs of states, and single angles


@dataclass(frozen=True)
class Description:
    """What a compiled module says of its model. All indices count from zero."""

    name: str
    states: tuple[str, ...]
    parameters: tuple[str, ...]
    defaults: tuple[float, ...]
    equations: tuple[str, ...]  # right-hand sides, as text for people
    latex: tuple[str, ...]  # whole equations, of which those that are never shown may be empty
    delays: tuple[str, ...]  # as text; some may serve `outputs` alone
    taps: tuple[tuple[int, int], ...]  # (source, delay); starts with (0, 0) ... (m - 1, 0)
    jacobian: tuple[tuple[int, int], ...]  # (row, tap)
    shifted_taps: tuple[tuple[int, int, int], ...]  # (i, k, l) is x_i(t + tau_k - tau_l)
    hessian: tuple[tuple[int, int, int], ...]  # (row, tap a, tap b), with a <= b
    parameter_jacobian: tuple[tuple[int, int], ...]  # (row, parameter)
    delay_jacobian: tuple[tuple[int, int], ...]  # (delay, parameter)
    outputs: tuple[str, ...]
    output_taps: tuple[tuple[int, int], ...]  # all the `taps`, unless the delays are constant
    guards: tuple[str, ...]  # what to tell the user when a guard is not zero
    guarded_parameters: tuple[int, ...]  # changing one may trip a guard, so it has no derivative
    smooth: bool  # False when F has kinks or jumps
    ignore_case: bool  # whether names match in any letter case
    rhs_work: int  # roughly the nanoseconds that F takes per sample
    constant_entries: int = 0
    switches: int = 0  # `jacobian` has an entry, perhaps zero, for each tap that can make F jump
    switch_jacobian: tuple[tuple[int, int], ...] = ()  # (switch, tap)
    switch_parameter_jacobian: tuple[tuple[int, int], ...] = ()  # (switch, parameter)
    sums: tuple[Sum, ...] = ()  # the conserved ones, as they are shown
    pulled_sums: tuple[Sum, ...] = ()  # another basis of the same
    angles: tuple[int, ...] = ()  # the states in which F is 2 pi-periodic
    rotations: Rotations = ()  # what turns together under the model's symmetry
    time_unit: str = ""
    is_timed: bool = False  # whether an equation or an output holds explicit time
    periods: int = 0
    is_period_declared: bool = False  # by the user, rather than read from the formula
    period_jacobian: tuple[tuple[int, int], ...] = ()  # (period, parameter)
    gating_parameters: tuple[int, ...] = ()  # those that can switch a periodic term off
    transients: tuple[str, ...] = ()  # the state in whose equation each stands
    landmarks: int = 0
    varying: tuple[tuple[int, int], ...] = ()  # (delay, depth): a lag reads only lower depths
    densities: tuple[tuple[int, str], ...] = ()  # (the delay that is its length or -1, as text)
    density_jacobian: tuple[tuple[int, int], ...] = ()  # (density, parameter)
    integrals: tuple[int, ...] = ()  # the density of each
    integrand_jacobian: tuple[tuple[int, int], ...] = ()  # (integral, tap)
    integrand_parameter_jacobian: tuple[tuple[int, int], ...] = ()  # (integral, parameter)
    constant_delays: bool = True  # False if one varies, is distributed or reads a derivative

    @property
    def kernel_parameters(self) -> tuple[str, ...]:
        """The user's parameters, and then the solvers'."""
        totals = tuple(f"total{index}" for index in range(len(self.sums)))
        return (
            self.parameters
            + ("pull",) * bool(totals)
            + totals
            + ("stretch", "late") * self.is_timed
            + ("rotation",) * bool(self.rotations)
        )

    def kernel_shapes(self) -> dict[str, tuple[int, int]]:
        """(input rows, output rows) of each kernel."""
        states, taps = len(self.states), len(self.taps)
        return {
            "rhs": (taps, states),
            "jacobian": (taps, len(self.jacobian)),
            "shifted_jacobian": (len(self.shifted_taps), len(self.jacobian) * self.constant_delays),
            "hessian": (taps, len(self.hessian)),
            "parameter_jacobian": (taps, len(self.parameter_jacobian)),
            "outputs": (len(self.output_taps), len(self.outputs)),
            "history": (1, states),
            "initial": (0, states),
            "delays": (0, len(self.delays)),
            "delay_jacobian": (0, len(self.delay_jacobian)),
            "switches": (taps, self.switches),
            "switch_jacobian": (taps, len(self.switch_jacobian)),
            "switch_parameter_jacobian": (taps, len(self.switch_parameter_jacobian)),
            "guards": (0, len(self.guards)),
            "periods": (0, self.periods),
            "period_jacobian": (0, len(self.period_jacobian)),
            "gates": (0, self.periods + self.is_timed),
            "transients": (1, len(self.transients)),
            "landmarks": (1, self.landmarks),
            "lags": (taps, len(self.varying)),
            "densities": (1, len(self.densities)),
            "density_jacobian": (1, len(self.density_jacobian)),
            "integrands": (taps, len(self.integrals)),
            "integrand_jacobian": (taps, len(self.integrand_jacobian)),
            "integrand_parameter_jacobian": (taps, len(self.integrand_parameter_jacobian)),
        }

    def constants_in(self, kernel: str) -> int:
        """How many of a kernel's outputs are single numbers."""
        has_them = kernel == "jacobian" or (kernel == "shifted_jacobian" and self.constant_delays)
        return self.constant_entries * has_them

    def to_json(self) -> str:
        return json.dumps(asdict(self), separators=(",", ":"))

    @classmethod
    def from_json(cls, text: str) -> Self:
        return cls(**{key: _tupled(value) for key, value in json.loads(text).items()})


def _tupled(value: Any) -> Any:
    return tuple(map(_tupled, value)) if isinstance(value, list) else value
