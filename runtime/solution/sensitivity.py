"""How the period, the phase and an amplitude respond to the parameters."""

import math
from collections.abc import Iterable

import numpy as np

from ddehb.runtime.discretisation.basis import Approximation, Basis, Series
from ddehb.runtime.floquet.null_space import component_sizes
from ddehb.runtime.nonlinear.refinement import Checked, refine, safety
from ddehb.runtime.orbit.cycle import Cycle
from ddehb.runtime.orbit.resolved import LENIENCE
from ddehb.runtime.solution.solution import Solution
from ddehb.runtime.support.arrays import TINY, Array
from ddehb.runtime.support.errors import DomainError, InputError
from ddehb.runtime.support.resources import solving
from ddehb.runtime.system.system import System

_CANCELLED = 0.1  # of its terms: the error of a smaller sum counts against this much
_MOST_ROUNDS = 12
_NUDGE = 1e-6  # of each state's size
_MOST_GROWTH = 16  # a product needs a few times its factors' resolution; more is rounding error


class ImpulsiveResponseError(InputError):
    """The response to a parameter holds delta functions."""


@solving()
def period_sensitivity(solution: Solution) -> dict[str, float]:
    """dT/dp for every parameter p, delays included. It is NaN where p has no derivative.

    Pairing the differentiated equations with z leaves d(omega)/dp = -mean(z^T dR/dp), where R is
    the residual x' - F.
    """
    z, model = solution.phase_response.series, solution.system.description
    basis = z.basis.union(solution.cycle.basis)
    cycle, response = solution.cycle.on(basis), basis.fit(z)[None]
    arguments, indices = cycle.arguments_on(basis), range(len(model.parameters))
    columns = cycle.parameter_slopes(cycle.operator(arguments=arguments), arguments, indices)
    slopes = np.array([basis.pairings(response, column[None]).item() for column in columns])
    slopes[list(solution.system.guarded_parameters)] = math.nan
    return dict(zip(model.parameters, (slopes * cycle.period / cycle.omega).tolist(), strict=True))


def require_inputs(system: System, parameters: Iterable[int]) -> None:
    """Refuse parameters that do more than push an orbit of these equations."""
    for index in parameters:
        name = system.description.parameters[index]
        if index in system.guarded_parameters:
            raise InputError(
                f"The parameter {name} cannot be an input here, because it switches on a term "
                "with explicit time. Give that waveform on the state or parameter that it drives."
            )
        if system.clock and system.is_forced and system.clock.log_slope(index) != 0:
            raise InputError(
                f"The parameter {name} sets the forcing's period, so a change of it grows with "
                "time and has no periodic response. Use continue_orbit or sweep to vary it."
            )


@solving()
def parameter_response(solution: Solution, response: Approximation, index: int) -> Approximation:
    """-w^T dR/dp, as one component, for a response w to pushes on the states' rates."""
    require_inputs(solution.system, (index,))
    problem = Product(solution, response, index)
    start = problem.solve(None, problem.basis)
    inherited = problem.inherited_error(start)
    checked = refine(problem, start, solution.tol, inherited + solution.checked.error)
    found = Approximation(checked.value, checked.error + inherited + problem.impulse_share(start))
    solution.warn_if_inaccurate(found, f"The response to {problem.name}")
    return found


def input_responses(
    solution: Solution, response: Approximation, parameters: tuple[int, ...]
) -> Approximation:
    """The response to each row of a `Forcing`: the states, and then these parameters."""
    if not parameters:
        return response
    parts = [response, *(parameter_response(solution, response, index) for index in parameters)]
    basis = response.series.basis
    for part in parts[1:]:
        basis = basis.union(part.series.basis)
    rows = np.concatenate([basis.fit(part.series) for part in parts])
    return Approximation(Series(basis, rows), max(part.error for part in parts))


def _nudged(cycle: Cycle) -> Cycle:
    """Just off the orbit, in a direction that no symmetry singles out."""
    basis = cycle.basis
    steps = _NUDGE * np.cos(np.arange(cycle.system.size))[:, None] * cycle.units
    ones = basis.from_samples(np.ones((1, len(basis.phases))))
    return cycle.with_series(Series(basis, cycle.coefficients + steps * ones))


class Product:
    """A response times the push that a parameter gives the rates, as a problem for `refine`."""

    def __init__(self, solution: Solution, response: Approximation, index: int) -> None:
        self._solution, self._response, self._index = solution, response, index
        self._model, cycle = solution.system.description, solution.cycle
        self.name = self._model.parameters[index]
        self.label = f"response to {self.name}"
        self.basis = basis = response.series.basis.union(cycle.basis)
        most = min(basis.limit(self._model), _MOST_GROWTH * basis.resolution)
        # At a kink of F the product jumps, and no resolution follows that without a break.
        self.limit = basis.resolution if solution.has_unresolved_kinks else most
        self._rounds = 0
        pushes, nearby = self._pushes(cycle, basis), self._pushes(_nudged(cycle), basis)
        solution.system.sums.require_kept(nearby, f"The parameter {self.name}")
        weights = basis.fit(response.series)
        self._weights = basis.samples(weights)
        own = np.abs(self._weights).max(axis=1)
        sizes = component_sizes(own, 1 / cycle.sizes)[:, None]
        # A push or a component of the response may vanish, and then holds only its error.
        levels = np.where(own[:, None] < sizes, sizes, np.abs(self._weights))
        slopes = (levels * np.abs(nearby - pushes)).sum(axis=0) / _NUDGE
        terms = max(float((levels * np.abs(pushes)).max()), float(np.median(slopes)))
        self._floor = _CANCELLED * terms + TINY
        sizes = basis.local_sizes(weights) if response.series.basis.is_local else sizes
        self._bound = float((sizes * np.abs(pushes)).sum(axis=0).max())

    def solve(self, start: Series | None, basis: Basis) -> Series:
        """The basis must still hold the orbit, which a delay reads where the product is smooth."""
        basis = basis.union(self.basis) if self._rounds else basis
        self._rounds += 1
        if self._rounds > _MOST_ROUNDS:  # the union may undo a cut, and so never reach the limit
            self.limit = basis.resolution
        return self._product(self._solution.cycle, basis)

    def check(self, value: Series) -> Checked[Series]:
        basis = value.basis.finer(self._model)
        refined = self._product(self._solution.checked.refined, basis)
        gap = float(np.abs(basis.samples(refined.coefficients - basis.fit(value))).max())
        return Checked(value, refined, safety(self._model) * gap / self._size(refined))

    def relative(self, value: Series) -> Series:
        return Series(value.basis, value.coefficients / self._size(value))

    def inherited_error(self, value: Series) -> float:
        """What the response's own error can amount to."""
        return self._response.error * self._bound / self._size(value)

    def impulse_share(self, value: Series) -> float:
        """The relative weight of the delta functions that are left out. Raises if it matters."""
        if not (found := self._solution.cycle.crossings) or not found.has_jumps:
            return 0.0
        cycle, basis = self._solution.cycle, self.basis
        impulses = self._pushes(cycle, basis, with_impulses=True) - self._pushes(cycle, basis)
        sizes = basis.from_samples(np.abs((self._weights * impulses).sum(axis=0, keepdims=True)))
        weight, size = abs(basis.means(sizes).item()), self._size(value)
        if weight > LENIENCE * self._solution.tol * size and found.is_stepped:
            raise ImpulsiveResponseError(
                f"The parameter {self.name} moves the moment at which the equations jump, so its "
                "response holds impulses, which no curve can show. Use pulse_response, or "
                "period_sensitivity for its mean, or replace the step by a steep sigmoid."
            )
        return float(weight / size)

    def _size(self, value: Series) -> float:
        return max(float(np.abs(value.basis.samples(value.coefficients)).max()), self._floor)

    def _product(self, cycle: Cycle, basis: Basis) -> Series:
        terms = basis.samples(basis.fit(self._response.series)) * self._pushes(cycle, basis)
        return Series(basis, basis.from_samples(terms.sum(axis=0, keepdims=True)))

    def _pushes(self, cycle: Cycle, basis: Basis, with_impulses: bool = False) -> Array:
        """-dR/dp at the nodes: (m, n)."""
        basis = basis.variant(real=True)
        arguments, moved = cycle.arguments_on(basis), cycle.on(basis)
        operator = cycle.operator(basis=basis, arguments=arguments)
        if not with_impulses:
            operator.impulses = None
        (slopes,) = moved.parameter_slopes(operator, arguments, [self._index])
        if not np.isfinite(slopes).all():
            raise DomainError(
                f"The equations' derivative in {self.name} is not finite everywhere on the orbit, "
                "so it has no linear response. Use pulse_response, or move that parameter."
            )
        return -basis.samples(slopes)
