"""All that decides a sweep's numbers, in a form that can be stored and compared."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ddehb._sweep.grid import Grid
from ddehb._sweep.points import Job
from ddehb.runtime.floquet.modes import MOST_COUNT
from ddehb.runtime.stepping.history import read_history
from ddehb.runtime.support.errors import InputError
from ddehb.runtime.system.system import System

_PROBES = 7  # times at which a history is sampled
_ROUNDING = 1e-12  # by which two machines' kernels may differ


@dataclass(frozen=True, eq=False)
class Plan:
    name: str
    states: tuple[str, ...]
    equations: tuple[str, ...]
    parameters: dict[str, float]  # all that are not in the grid
    settings: dict[str, Any]
    history: tuple[float, ...]  # samples, since a function cannot be stored
    grid: Grid

    @classmethod
    def of(cls, job: Job, grid: Grid, warm_start: bool) -> "Plan":
        model, origin = job.model, job.origin
        settings: dict[str, Any] = {"M": job.M, "tol": job.tol, "count": job.count}
        settings |= {"warm_start": warm_start, "origin": origin, "method": job.method}
        settings["rotations"] = [[model.states[i] for i in e] for e in model.description.rotations]
        equations, history = model.description.equations, _history_samples(job, grid)
        return cls(model.name, model.states, equations, job.parameters, settings, history, grid)

    def to_entry(self) -> dict[str, Any]:
        axes = [[name, axis.tolist()] for name, axis in self.grid.values.items()]
        return vars(self) | {"grid": axes}

    @classmethod
    def from_entry(cls, entry: dict[str, Any]) -> "Plan":
        grid = Grid({str(name): np.array(list(map(float, axis))) for name, axis in entry["grid"]})
        states, equations = (tuple(map(str, entry[key])) for key in ("states", "equations"))
        if not (grid.shape and grid.size and states and len(states) == len(equations)):
            raise ValueError("the grid or the model is empty")
        parameters = {name: float(value) for name, value in entry["parameters"].items()}
        history, settings = tuple(map(float, entry["history"])), dict(entry["settings"])
        count, origin = settings["count"], settings["origin"]
        if type(count) is not int or not 0 < count <= MOST_COUNT or type(origin) is not str:
            raise ValueError("the settings do not fit the model")
        return cls(str(entry["name"]), states, equations, parameters, settings, history, grid)

    def differences(self, stored: "Plan") -> Iterator[str]:
        """How a stored plan differs, as phrases, the weightiest first. A name does not count."""
        if (self.states, self.equations) != (stored.states, stored.equations):
            yield "its model has other equations"
        if list(self.grid.values) != list(stored.grid.values):
            yield f"its grid is over {', '.join(stored.grid.values)}"
        for name, axis in self.grid.values.items():
            if not np.array_equal(axis, stored.grid.values.get(name, axis)):
                yield f"its grid has other values of {name}"
        for own, theirs in (self.parameters, stored.parameters), (self.settings, stored.settings):
            for name, value in own.items():
                if theirs.get(name, value) != value:
                    yield f"it has {name} = {theirs[name]!r}, not {value!r}"
        if len(self.history) != len(stored.history) or not np.allclose(
            self.history, stored.history, rtol=_ROUNDING, atol=0
        ):
            yield "its search starts from another history"


def _history_samples(job: Job, grid: Grid) -> tuple[float, ...]:
    """At the first and last acceptable points. This also checks `history` before any work."""
    samples: list[float] = []
    for indices in range(grid.size), range(grid.size - 1, -1, -1):
        if system := next(_systems(job, grid, indices), None):
            history = read_history(system, job.history)
            past = history.sample(-system.delays.longest * np.sqrt(np.linspace(0, 1, _PROBES)))
            samples += np.nan_to_num(np.append(past, history.initial)).tolist()
    return tuple(samples)


def _systems(job: Job, grid: Grid, indices: range) -> Iterator[System]:
    for index in indices:
        with suppress(InputError):
            yield System.of(job.model, job.parameters | grid.at(index))
