"""A model's named outputs along an orbit."""

import numpy as np

from ddehb.runtime.discretisation.basis import Approximation, Basis, Series
from ddehb.runtime.model.interface import Description
from ddehb.runtime.orbit.cycle import Cycle
from ddehb.runtime.orbit.outputs import aperiodic_in_time
from ddehb.runtime.orbit.resolved import LENIENCE, ResolvedOrbit
from ddehb.runtime.support.arrays import Array
from ddehb.runtime.support.errors import DomainError, InputError, warn

_MOST_RESOLUTION = 2**16  # an output with a kink or a jump never converges
_REPEATS = 1e-9  # relative: more than rounding changes an output by from one period to the next


def output_curve(orbit: ResolvedOrbit, row: int) -> Approximation:
    """Doubles the resolution until the output agrees with the refined orbit's on a finer basis."""
    checked, name = orbit.checked, orbit.system.description.outputs[row]
    if aperiodic_in_time(checked.value)[row]:
        raise DomainError(
            f"The output {name!r} depends on time in a way that does not repeat with the orbit. "
            "Read it from a simulation."
        )
    basis = checked.refined.basis
    while True:
        series = Series(basis, basis.from_samples(_sample(checked.value, row, basis)))
        basis = basis.variant(resolution=2 * basis.resolution)
        finer = _sample(checked.refined, row, basis)
        gap = np.abs(basis.samples(basis.fit(series)) - finer).max()
        error = float(gap / (np.abs(finer).max() or 1)) + checked.error
        is_largest = series.basis.resolution >= _MOST_RESOLUTION
        if error <= max(orbit.tol, LENIENCE * checked.error) or is_largest:
            break
    if error > LENIENCE * orbit.tol:
        warn(f"The output {name!r} is accurate only to {error:.1e}. Does it have a kink or a jump?")
    return Approximation(series, error)


def output_index(model: Description, name: str) -> int:
    fold = str.casefold if model.ignore_case else str
    for index, known in enumerate(model.outputs):
        if fold(known) == fold(str(name)):
            return index
    known = ", ".join(model.outputs) or "none"
    raise InputError(f"The model has no output {name!r}. Its outputs: {known}.")


def _sample(cycle: Cycle, row: int, basis: Basis) -> Array:
    system = cycle.system
    arguments = system.delays.arguments(cycle.series, cycle.omega, basis, "output_taps")
    values = system.evaluate("outputs", arguments)[row : row + 1]
    if system.winding:
        sources = system.model.table("output_taps")[0]
        turns = np.append(system.winding, 0)[np.minimum(sources, system.size)]
        turned = arguments + 2 * np.pi * turns[:, None]
        gaps = np.abs(system.evaluate("outputs", turned)[row] - values)
        if np.median(gaps) > _REPEATS * np.abs(values).max():
            raise DomainError(
                f"The output {system.description.outputs[row]!r} changes with each turn of an "
                "angle, so it is not periodic. Use the angle's sine or cosine in it."
            )
    if not np.isfinite(values).all():
        name = system.description.outputs[row]
        raise DomainError(f"The output {name!r} is not finite everywhere on the orbit.")
    return values
