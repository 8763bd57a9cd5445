"""From a model alone to the curves of its chart: what `ddehb chart` does."""

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from ddehb._analysis import find_orbit
from ddehb._continuation.curves import continue_bifurcation
from ddehb._continuation.orbits import continue_orbit
from ddehb._continuation.steady import continue_equilibrium, equilibria
from ddehb._models import Parameters
from ddehb._results.bifurcations.curve import BifurcationCurve
from ddehb._results.bifurcations.equilibrium_branch import EquilibriumBranch
from ddehb._results.bifurcations.points import AnyPoint, Bifurcation, HopfPoint, period_of
from ddehb._results.branch import Branch
from ddehb._results.equilibria import Equilibrium
from ddehb.runtime.model.compiled import Model
from ddehb.runtime.stepping.history import read_history
from ddehb.runtime.support import errors
from ddehb.runtime.system.span import free_parameter, read_bounds
from ddehb.runtime.system.system import System

_INSIDE = (0.02, 0.5, 0.98)  # shares of a range; a bound itself is often a singular case
_SAME = 1e-6  # of a range, or of a period

_Range = tuple[Any, tuple[float, float]]


class Survey:
    """Follows the first parameter at a few values of the second, and then each new bifurcation."""

    def __init__(
        self,
        model: Model,
        parameters: Parameters,
        first: _Range,
        second: _Range,
        controls: Mapping[str, Any],
    ) -> None:
        self._model, self._controls = model, controls
        names = model.description.parameters
        self.names = names[free_parameter(model, first[0])], names[free_parameter(model, second[0])]
        if self.names[0] == self.names[1]:
            raise errors.InputError(f"Name two different parameters, not {self.names[0]} twice.")
        self._bounds = read_bounds(first[1]), read_bounds(second[1])
        self.parameters = dict(zip(names, model.parameter_values(parameters).tolist(), strict=True))
        for name, (low, high) in zip(self.names, self._bounds, strict=True):
            self.parameters[name] = min(max(self.parameters[name], low), high)
        self.curves: list[BifurcationCurve] = []
        self.has_failed = False

    def run(self, values: list[float] | None, doublings: int | None) -> None:
        """Orbits are followed at `values` of the second parameter, unless `doublings` is None."""
        (low, high), second = self._bounds[1], self.names[1]
        if outside := [value for value in values or () if not low <= value <= high]:
            raise errors.InputError(f"{second} = {outside[0]:g} lies outside its range.")
        chosen = values or [self.parameters[second]]
        others = [] if values else [low + share * (high - low) for share in _INSIDE]
        slices = {value: self._hopf_points(value) for value in dict.fromkeys(chosen + others)}
        if not values and not slices[chosen[0]]:  # orbits are then likely to be found elsewhere
            chosen += [value for value in others if slices[value]][:1] or others[1:]
        for value in dict.fromkeys(chosen) if doublings is not None else ():
            self._orbits(value, slices[value], doublings or 0)

    def _hopf_points(self, value: float) -> list[HopfPoint]:
        branches: list[EquilibriumBranch] = []
        for start in self._equilibria(value):
            here = (e.state for b in branches for e in b.at(start.parameters[self.names[0]]))
            if not any(np.allclose(state, start.state, rtol=_SAME) for state in here):
                with self._attempt():
                    branches.append(continue_equilibrium(start, self.names[0], self._bounds[0]))
                    self._heed(branches[-1])
        points = [point for branch in branches for point in branch.bifurcations]
        self._follow(points)
        return [point for point in points if isinstance(point, HopfPoint)]

    def _equilibria(self, value: float) -> list[Equilibrium]:
        """Those that keep the signs of the history, or that the motion visits all the same."""
        (low, high), kept = self._bounds[0], []
        for start in (
            self.parameters[self.names[0]],
            *(low + s * (high - low) for s in _INSIDE[::2]),
        ):
            parameters = self.parameters | dict(zip(self.names, (start, value), strict=True))
            # The model may be undefined here, or degenerate, which is then no news.
            with suppress(errors.InputError), errors.collected_doubts():
                is_positive = read_history(System.of(self._model, parameters), None).initial > 0
                kept += [
                    found
                    for found in equilibria(self._model, parameters)
                    if found.evidence != "solved" or (found.state[is_positive] >= 0).all()
                ]
        return kept

    def _orbits(self, value: float, births: list[HopfPoint], doublings: int) -> None:
        branches: list[Branch] = []
        for hopf in births:
            ends = (end for branch in branches for end in branch.ends if end.kind == "hopf")
            if not any(self._is_same(hopf, end.value, end.period) for end in ends):
                branches += self._cascade(hopf, doublings)
        own = self.parameters[self.names[0]]
        if not any(b.is_stable.any() and b.values.min() <= own <= b.values.max() for b in branches):
            with suppress(errors.NoCycleError, errors.ConvergenceError):
                orbit = find_orbit(self._model, self.parameters | {self.names[1]: value})
                self._cascade(orbit, doublings)

    def _cascade(self, start: Any, doublings: int) -> list[Branch]:
        branches: list[Branch] = []
        while start is not None and len(branches) <= doublings:
            with self._attempt():
                begin, start = start, None
                branch = continue_orbit(begin, self.names[0], self._bounds[0], **self._controls)
                self._heed(branch)
                branches.append(branch)
                self._follow(branch.bifurcations)
                start = next((b for b in branch.bifurcations if b.kind == "period_doubling"), None)
        return branches

    def _follow(self, points: Iterable[AnyPoint]) -> None:
        for point in points:
            with self._attempt():
                if not self._is_known(point):
                    options = {"first_bounds": self._bounds[0], **self._controls}
                    curve = continue_bifurcation(point, self.names[1], self._bounds[1], **options)
                    self.curves.append(curve)
                    self._heed(curve)

    def _is_known(self, point: AnyPoint) -> bool:
        for curve in self.curves:
            if (curve.kind, curve._is_of_orbits) == (point.kind, isinstance(point, Bifurcation)):
                with suppress(errors.ConvergenceError):
                    others = curve.at(point.parameters[self.names[1]])
                    if any(self._is_same(point, o.value, period_of(o)) for o in others):
                        return True
        return False

    def _is_same(self, point: AnyPoint, value: float, period: float) -> bool:
        low, high = self._bounds[0]
        is_alike = math.isnan(period) or abs(period_of(point) / period - 1) < 100 * _SAME
        return is_alike and abs(point.value - value) < _SAME * (high - low) + 10 * point.error

    def _heed(self, result: Branch | EquilibriumBranch | BifurcationCurve) -> None:
        kinds = {end.kind for end in result.ends}
        self.has_failed |= "failure" in kinds
        if "interrupted" in kinds:
            raise KeyboardInterrupt

    @contextmanager
    def _attempt(self) -> Iterator[None]:
        """One start that leads nowhere does not stop the others."""
        try:
            yield
        except (errors.ConvergenceError, errors.PrecisionError, errors.LimitError) as failure:
            errors.warn(f"The chart may be incomplete. {failure}")
            self.has_failed = True
