"""An orbit's curves and outputs over one period, as CSV."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from ddehb._io.csv import write_csv
from ddehb._io.paths import PathLike
from ddehb._io.sampling import resolving_phases
from ddehb._results.curve import Curve
from ddehb._results.orbit import Orbit, read_orbit
from ddehb.runtime.solution.outputs import output_values
from ddehb.runtime.support.arrays import Array

_PREFIXES = {
    "orbit": "",
    "phase_response": "z_",
    "eigenfunction": "rho_",
    "amplitude_response": "q_",
}


def write_curves(path: PathLike, orbit: Orbit, curves: Mapping[str, Curve]) -> Path:
    phases = resolving_phases(curve._series for curve in curves.values())
    times = phases / (2 * np.pi) * orbit.period
    columns = [("t", times), ("theta", phases)]
    for name, curve in curves.items():
        columns += _components(_PREFIXES[name], curve, phases)
    columns += _outputs(orbit, phases)
    names, values = zip(*columns, strict=True)
    return write_csv(path, _distinct(names), (row.tolist() for row in np.array(values).T))


def _components(prefix: str, curve: Curve, phases: Array) -> Iterator[tuple[str, Array]]:
    for state, values in zip(curve.states, curve.at_phase(phases), strict=True):
        if np.iscomplexobj(values):
            yield f"{prefix}{state}_re", values.real
            yield f"{prefix}{state}_im", values.imag
        else:
            yield f"{prefix}{state}", values


def _outputs(orbit: Orbit, phases: Array) -> list[tuple[str, Array]]:
    if orbit.model is None or not orbit.model.outputs:
        return []
    return list(
        zip(orbit.model.outputs, output_values(read_orbit(orbit).cycle, phases), strict=True)
    )


def _distinct(names: tuple[str, ...]) -> list[str]:
    """A state may well be called theta, or z_x. A name that is taken gets a trailing underscore."""
    taken: dict[str, None] = {}
    for name in names:
        while name in taken:
            name += "_"
        taken[name] = None
    return list(taken)
