"""The special points that users receive: Hopf points, bifurcations, and a branch's ends."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType

from ddehb._results.orbit import Orbit
from ddehb._results.records import Record
from ddehb.runtime.bifurcation.detection import BifurcationKind
from ddehb.runtime.equilibria.hopf import Hopf
from ddehb.runtime.model.compiled import Model
from ddehb.runtime.nonlinear.continuation import EndKind
from ddehb.runtime.support.arrays import Array
from ddehb.runtime.support.naming import number


@dataclass(frozen=True, eq=False, repr=False)
class HopfPoint(Record):
    """Where `multiplicity` pairs of roots +-i omega of an `equilibrium` (m,) cross the axis."""

    parameter: str
    value: float
    omega: float
    equilibrium: Array
    multiplicity: int
    _found: Hopf

    @property
    def period(self) -> float:
        return self._found.period

    @property
    def parameters(self) -> Mapping[str, float]:
        """The value of every parameter, by name."""
        return MappingProxyType(dict(self._found.system.parameters))

    @property
    def model(self) -> Model:
        return self._found.system.model

    def _facts(self) -> dict[str, str]:
        repeated = {"multiplicity": str(self.multiplicity)} if self.multiplicity > 1 else {}
        return {self.parameter: number(self.value), "omega": number(self.omega), **repeated}


@dataclass(frozen=True, eq=False, repr=False)
class Bifurcation(Record):
    """Where a `multiplier` of `orbit` is on the unit circle, between points index - 1 and index.

    `error` estimates the absolute error of `value`.
    """

    kind: BifurcationKind
    parameter: str
    value: float
    error: float
    multiplier: complex
    orbit: Orbit
    index: int

    def _facts(self) -> dict[str, str]:
        period = number(self.orbit.period)
        return {"kind": self.kind, self.parameter: number(self.value), "period": period}


@dataclass(frozen=True, eq=False, repr=False)
class BranchEnd(Record):
    """Why a branch stops at one of its ends, and the parameter's `value` and the `period` there."""

    kind: EndKind
    value: float
    period: float
    message: str

    def __str__(self) -> str:
        return self.message

    def _facts(self) -> dict[str, str]:
        return {"kind": self.kind, "value": number(self.value)}
