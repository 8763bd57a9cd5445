"""A simulation of a model with a rotational symmetry, seen with the rotation taken out."""

from dataclasses import dataclass

import numpy as np

from ddehb.runtime.stepping.history import History, Steps, fitted_pieces
from ddehb.runtime.support.arrays import Array


@dataclass(frozen=True, eq=False)
class ReducedSteps(Steps):
    """A modulated wave is periodic in this view. `fixed` are the steps as they were taken."""

    fixed: Steps

    @classmethod
    def of(cls, fixed: Steps) -> "ReducedSteps":
        reduced = fixed.history.system.rotation.reduced
        table = fitted_pieces(lambda t: reduced(fixed.sample(t)), *fixed.table[:, :2].T)
        return cls(fixed.history, table, fixed)

    def sample(self, times: Array) -> Array:
        return self.history.system.rotation.reduced(self.fixed.sample(times))

    def extrapolated(self, earlier: float, end: float, factor: float, turn: float = 0) -> History:
        then, now = self.history.system.rotation.phase(self.fixed.sample(np.array([earlier, end])))
        return self.fixed.extrapolated(earlier, end, factor, turn + now - then)
