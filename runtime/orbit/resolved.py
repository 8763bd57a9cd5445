"""A solved orbit, at each of the resolutions that later solvers need."""

from dataclasses import dataclass, replace
from typing import Self

from ddehb.runtime.discretisation.basis import Approximation
from ddehb.runtime.discretisation.fourier.basis import fourier_basis
from ddehb.runtime.nonlinear.refinement import Checked, solve_on
from ddehb.runtime.orbit.correction import OrbitProblem
from ddehb.runtime.orbit.cycle import Cycle
from ddehb.runtime.orbit.origin import moving_state
from ddehb.runtime.support.errors import warn
from ddehb.runtime.system.system import System

LENIENCE = 100  # results inherit the orbit's error, amplified: they may miss `tol` by this factor
USELESS = 1e-2  # a curve with a larger relative error is withheld


@dataclass(frozen=True, eq=False)
class ResolvedOrbit:
    checked: Checked[Cycle]  # at the resolution that meets `tol`, whatever M the user chose
    finest: Checked[Cycle]  # at the user's M if that is higher, and otherwise the same
    shown: Approximation  # at the user's M
    origin: int  # the state that peaks at t = 0
    tol: float

    @classmethod
    def of(cls, checked: Checked[Cycle], origin: int, tol: float) -> Self:
        shown = Approximation(checked.value.series, checked.error)
        return cls(checked, checked, shown, moving_state(checked.value, origin), tol)

    @property
    def cycle(self) -> Cycle:
        return self.checked.value

    @property
    def system(self) -> System:
        return self.cycle.system

    def with_harmonics(self, M: int) -> Self:
        """The orbit with exactly M harmonics: solved there, or cut down from the resolved one."""
        checked, basis = self.checked, fourier_basis(M)
        if self.cycle.basis.resolution >= M:
            cut = self.cycle.on(basis)
            error = max(checked.error, cut.distance(checked.refined))
            return replace(self, shown=Approximation(cut.series, error))
        problem = OrbitProblem(self.cycle, self.origin, self.tol, seek=False)
        finest = solve_on(problem, self.cycle, basis)
        return replace(self, finest=finest, shown=Approximation(finest.value.series, finest.error))

    def warn_if_inaccurate(self, curve: Approximation, subject: str) -> None:
        if not curve.error <= LENIENCE * self.tol:
            smooth = self.system.description.smooth
            cause = "it is very sensitive to the orbit" if smooth else "the model has kinks"
            warn(f"{subject} is accurate only to {curve.error:.1e}, because {cause}.")
