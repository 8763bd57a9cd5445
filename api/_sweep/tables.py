"""A sweep as a CSV table and as an xarray Dataset."""

from collections.abc import Container
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ddehb._io.csv import write_csv
from ddehb._io.paths import PathLike
from ddehb.runtime.support.arguments import whole_number
from ddehb.runtime.support.arrays import Array
from ddehb.runtime.support.errors import Error
from ddehb.runtime.support.resources import MAX_HARMONICS, require_memory

if TYPE_CHECKING:
    from ddehb import Sweep

_EXTRA_AXES = {
    **dict.fromkeys(("periods", "errors", "is_stable", "statuses", "reasons", "warnings"), ()),
    **dict.fromkeys(("amplitudes", "minima", "maxima"), ("state",)),
    **dict.fromkeys(("exponents", "exponent_errors"), ("mode",)),
}
_CURVES = {"orbits": float, "phase_responses": float, "amplitude_responses": complex}


def write_table(sweep: "Sweep", path: PathLike) -> Path:
    places = np.meshgrid(*sweep.values.values(), indexing="ij")
    columns = _columns(sweep)
    header = [*sweep.values, *(_unused(name, sweep.values) for name in columns)]
    rows = zip(*(column.ravel().tolist() for column in (*places, *columns.values())), strict=True)
    return write_csv(path, header, ([None if x != x else x for x in row] for row in rows))


def _columns(sweep: "Sweep") -> dict[str, Array]:
    columns = {"status": sweep.statuses, "period": sweep.periods, "is_stable": sweep.is_stable}
    by_state = {"amplitude": sweep.amplitudes, "min": sweep.minima, "max": sweep.maxima}
    for name, values in by_state.items():
        columns |= {f"{name}({state})": values[..., i] for i, state in enumerate(sweep.states)}
    for j, exponents in enumerate(np.moveaxis(sweep.exponents, -1, 0), start=1):
        columns |= {f"re(mu{j})": exponents.real, f"im(mu{j})": exponents.imag}
    return columns | {"error": sweep.errors, "reason": sweep.reasons, "warnings": sweep.warnings}


def as_dataset(sweep: "Sweep", phases: int) -> Any:
    try:
        import xarray
    except ImportError:
        raise Error("This needs xarray. Install it with `pip install xarray`.") from None

    def variable(extra: tuple[str, ...], values: Array) -> tuple[list[str], Array]:
        return [*sweep.values, *(_unused(name, sweep.values) for name in extra)], values.copy()

    count = whole_number(phases, "phases", MAX_HARMONICS)
    require_memory(64 * count * sweep.minima.size, "Sampling the curves", "Ask for fewer phases.")
    theta = np.linspace(0, 2 * np.pi, count, endpoint=False)
    arrays = {name: variable(extra, getattr(sweep, name)) for name, extra in _EXTRA_AXES.items()}
    for name, kind in _CURVES.items():
        arrays[name] = variable(("state", "phase"), _sampled(sweep, name, theta, kind))
    axes = {"state": list(sweep.states), "mode": range(sweep.exponents.shape[-1]), "phase": theta}
    return xarray.Dataset(
        {_unused(name, sweep.values): values for name, values in arrays.items()},
        {**sweep.values, **{_unused(name, sweep.values): axis for name, axis in axes.items()}},
        {**sweep.parameters, _unused("model", sweep.parameters): sweep.name},
    )


def _sampled(sweep: "Sweep", name: str, theta: Array, kind: type) -> Array:
    values: Array = np.full((*sweep.minima.shape, len(theta)), np.nan, kind)
    for place, curve in np.ndenumerate(getattr(sweep, name)):
        if curve is not None:
            values[place] = curve.at_phase(theta)
    return values


def _unused(name: str, taken: Container[str]) -> str:
    """Our name gives way to a parameter that is called the same."""
    return _unused(f"{name}_", taken) if name in taken else name
