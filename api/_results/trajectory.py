"""A simulated solution."""

import pickle
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ddehb._io.csv import write_columns
from ddehb._io.paths import PathLike
from ddehb._results.records import Record
from ddehb.runtime.model.compiled import Model
from ddehb.runtime.solution.outputs import output_index
from ddehb.runtime.stepping.history import Steps
from ddehb.runtime.stepping.values import Signal
from ddehb.runtime.support.arguments import real_array
from ddehb.runtime.support.arrays import Array
from ddehb.runtime.support.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory(Record):
    """A simulated solution: times `t` of shape (n,), and states `x` of shape (m, n).

    Call it for the states at any other time up to the end. Negative times give the history.
    """

    t: Array
    x: Array
    _solution: Steps
    _varies_parameters: bool = False  # by a forcing, which is not kept

    @property
    def model(self) -> Model:
        return self._solution.history.system.model

    @property
    def parameters(self) -> Mapping[str, float]:
        return self._solution.history.system.parameters

    def __call__(self, t: Any) -> Array:
        """The states, with shape (m,) for one time and (m, len(t)) for an array of times."""
        times, end = real_array(t, "The time"), self.t[-1]
        if times.size and times.max() > end * (1 + 1e-12):
            raise InputError(
                f"The trajectory ends at t = {end:g}, so it has no value at t = {times.max():g}. "
                "Simulate for longer."
            )
        return self._solution.sample(times.ravel()).reshape(len(self.x), *times.shape)

    def as_history(self) -> Signal:
        """The trajectory as a function of time counted from its end."""
        return partial(self._solution.before, float(self.t[-1]))

    def output(self, name: str) -> Array:
        """One of the model's outputs at the times `t`, with NaN where it is undefined."""
        values: Array = self._outputs(self.t)[output_index(self.model.description, name)]
        return values

    def plot(
        self, *, against: Any = "time", states: Iterable[Any] | None = None, lag: float = 0.0
    ) -> "Figure":
        """A panel against time for each of some states or outputs; by default, seven states.

        `against` a state, taken `lag` earlier, gives phase portraits coloured by time.
        """
        from ddehb._plots.trajectory import plot_trajectory

        return plot_trajectory(self, against, states, lag)

    def to_csv(self, path: PathLike) -> Path:
        """Write `t`, the states and the outputs. The file can serve as a guess."""
        columns = [("t", self.t), *zip(self.model.states, self.x, strict=True)]
        if self.model.outputs and not self._varies_parameters:
            columns += zip(self.model.outputs, self._outputs(self.t), strict=True)
        return write_columns(path, columns)

    def _outputs(self, times: Array) -> Array:
        if self._varies_parameters:
            raise InputError(
                "The forcing of this run changed parameters, so its outputs are not known. "
                "Compute them from the states."
            )
        taps = self._solution.arguments(times, "output_taps")
        return self._solution.history.system.evaluate("outputs", taps)

    @property
    def _epoch_of_end(self) -> float:
        """The model's explicit time there."""
        return self._solution.history.epoch + float(self.t[-1])

    def _facts(self) -> dict[str, str]:
        return {"model": self.model.name, "times": str(len(self.t)), "up to t": f"{self.t[-1]:g}"}

    def __reduce__(self) -> tuple[Any, ...]:
        solution = self._solution
        try:
            pickle.dumps(solution.history.past)
        except (pickle.PicklingError, AttributeError, TypeError):
            solution = replace(solution, history=replace(solution.history, past=_lost_history))
        return Trajectory, (self.t, self.x, solution, self._varies_parameters)


def _lost_history(t: float) -> Array:
    raise InputError(
        f"This copy of the trajectory has no value at t = {t:g}: its history was a function that "
        "cannot be pickled. Define that function at the top level of a module."
    )
