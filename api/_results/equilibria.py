"""The Hopf points of one equilibrium, with a report of which one it is."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from ddehb._results.branch import HopfPoint
from ddehb._results.records import Record, html_table
from ddehb.runtime.equilibria.starts import Evidence
from ddehb.runtime.stepping.stepper import describe_state
from ddehb.runtime.support.arrays import Array
from ddehb.runtime.support.naming import number

_HOW: dict[Evidence, str] = {
    "settles": "on which the motion settles",
    "circles": "which the motion circles",
    "solved": "which the motion was not seen to approach",
    "given": "found from the given guess",
}


@dataclass(frozen=True, eq=False, repr=False)
class Equilibrium(Record):
    """A constant solution, `state` (m,), at one `value` of a parameter.

    `evidence` is "settles" or "circles" if the motion from the model's history does that there,
    "solved" if only Newton's method found it, and "given" if it comes from `equilibrium=`.
    """

    parameter: str
    value: float
    states: tuple[str, ...]
    state: Array
    evidence: Evidence

    def __str__(self) -> str:
        where = f"{describe_state(self.states, self.state)} at {self.parameter} = {self.value:.6g}"
        return f"{where}, {_HOW[self.evidence]}"

    def _facts(self) -> dict[str, str]:
        state = f"({describe_state(self.states, self.state)})"
        return {"state": state, self.parameter: number(self.value), "evidence": self.evidence}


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
        header = [self.followed.parameter, "omega", "multiplicity"]
        rows = [[number(p.value), number(p.omega), str(p.multiplicity)] for p in self]
        return html_table(" ".join(self._report()), header, rows)

    def _report(self) -> list[str]:
        others = [f"Also seen, and not listed: {other}." for other in self.others]
        return [f"Equilibrium followed: {self.followed}.", *others]
