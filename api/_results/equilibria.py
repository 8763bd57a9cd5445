"""An equilibrium, and the Hopf points of one with a report of which one it is."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import Any

from ddehb._results.bifurcations.points import HopfPoint
from ddehb._results.records import Record, html_table
from ddehb.runtime.equilibria import equilibrium as runtime
from ddehb.runtime.equilibria.starts import Evidence
from ddehb.runtime.model.compiled import Model
from ddehb.runtime.stepping.stepper import describe_state
from ddehb.runtime.support.arrays import Array, frozen
from ddehb.runtime.support.naming import number
from ddehb.runtime.support.resources import solving

_HOW: dict[Evidence, str] = {
    "settles": "on which the motion settles",
    "circles": "which the motion circles",
    "solved": "which the motion was not seen to approach",
    "given": "found from the given guess",
}


@dataclass(frozen=True, eq=False, repr=False)
class Equilibrium(Record):
    """A constant solution, `state` (m,). If a `parameter` was varied, it lies at its `value`.

    `evidence` is "settles" or "circles" if the motion from the model's history does that there,
    "solved" if only Newton's method found it, and "given" if it comes from `equilibrium=`.
    """

    parameter: str | None
    value: float | None
    states: tuple[str, ...]
    state: Array
    evidence: Evidence
    _found: runtime.Equilibrium
    _count: int

    @classmethod
    def _of(
        cls,
        point: runtime.Equilibrium,
        evidence: Evidence,
        parameter: str | None,
        count: int,
        state: Array | None = None,
    ) -> "Equilibrium":
        value, states = None if parameter is None else point.value, point.system.model.states
        state = (point.state if state is None else state) + 0.0  # a copy, with no negative zero
        return cls(parameter, value, states, state, evidence, point, count)

    @cached_property
    def eigenvalues(self) -> Array:
        """The rightmost characteristic roots, by falling real part, with every unstable one."""
        with solving():
            return frozen(self._found.eigenvalues(self._count))

    @cached_property
    def is_stable(self) -> bool:
        """Whether every characteristic root lies clearly to the left of the imaginary axis."""
        with solving():
            return self._found.is_stable

    @property
    def rotation_frequency(self) -> float | None:
        """If it is a rotating wave, the rate of the frame in which it is at rest."""
        return self._found.system.frame_rate if self._found.system.is_turning else None

    @property
    def parameters(self) -> Mapping[str, float]:
        """The value of every parameter, by name."""
        return MappingProxyType(dict(self._found.system.parameters))

    @property
    def model(self) -> Model:
        return self._found.system.model

    def __str__(self) -> str:
        state = describe_state(self.states, self.state)
        if self.parameter is not None:
            return f"{state} at {self.parameter} = {self.value:.6g}, {_HOW[self.evidence]}"
        rate, roots = self.rotation_frequency, self.eigenvalues
        turning = "" if rate is None else f", turning at the rate {rate:.6g}"
        leader = f", with the rightmost root {number(roots[0], 6)}" if len(roots) else ""
        return f"{state}{turning}: {'stable' if self.is_stable else 'not stable'}{leader}"

    def _facts(self) -> dict[str, str]:
        facts = {"state": f"({describe_state(self.states, self.state)})"}
        if self.rotation_frequency is not None:
            facts["rotation frequency"] = number(self.rotation_frequency)
        if self.parameter is not None and self.value is not None:
            facts[self.parameter] = number(self.value)
        return facts | {"stable": str(self.is_stable), "evidence": self.evidence}


class HopfPoints(list[HopfPoint]):
    """A list of the Hopf points of the equilibrium `followed`. `others` were seen on the way."""

    __slots__ = ("_followed", "_others")

    def __init__(
        self, points: Iterable[HopfPoint], followed: Equilibrium, others: Iterable[Equilibrium]
    ) -> None:
        super().__init__(points)
        self._followed, self._others = followed, tuple(others)

    @property
    def followed(self) -> Equilibrium:
        return self._followed

    @property
    def others(self) -> tuple[Equilibrium, ...]:
        return self._others

    def __reduce__(self) -> tuple[Any, ...]:
        return HopfPoints, (list(self), self.followed, self.others)

    def __repr__(self) -> str:
        return "\n".join([super().__repr__(), *self._report()])

    def _repr_html_(self) -> str:
        header = [str(self.followed.parameter), "omega", "multiplicity", "criticality"]
        rows = [
            [number(p.value), number(p.omega), str(p.multiplicity), p._criticality] for p in self
        ]
        return html_table(" ".join(self._report()), header, rows)

    def _report(self) -> list[str]:
        others = [f"Also seen, and not listed: {other}." for other in self.others]
        return [f"Equilibrium followed: {self.followed}.", *others]
