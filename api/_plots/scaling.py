"""Make components of very different sizes visible on one axis, and say how in their labels."""

import math
from collections.abc import Sequence

import numpy as np

from ddehb._plots.style import COLOURS
from ddehb.runtime.support.arrays import Array

_VISIBLE = 1 / 20  # of a panel's height: a smaller swing looks like a flat line
_NOISE = 1e-11  # relative: below this a swing is rounding error, and should look flat


def fitted(values: Array, names: Sequence[str]) -> tuple[Array, list[str]]:
    """Rows (components, n) shifted and scaled where that is needed, and a label for each."""
    if not 1 < len(values) <= len(COLOURS):  # with more, the legend could not explain them all
        return values, list(names)
    offsets = np.array([_offset(row) for row in values])
    shifted = values - offsets[:, None]
    sizes = np.abs(shifted).max(axis=1)
    powers = np.array([_power(size, sizes.max()) for size in sizes])
    return shifted * 10.0 ** powers[:, None], list(map(_label, names, offsets, powers))


def _offset(row: Array) -> float:
    """A round number near the middle of a row that only ripples about it, or else zero."""
    middle, swing = float(row.real.max() + row.real.min()) / 2, float(np.ptp(row.real))
    if np.iscomplexobj(row) or not _NOISE * abs(middle) < swing < _VISIBLE * abs(middle):
        return 0.0
    return round(middle, -math.floor(math.log10(swing)))


def _power(size: float, largest: float) -> int:
    if not _NOISE * largest < size < _VISIBLE * largest:
        return 0
    return math.floor(math.log10(2 * largest / size))


def _label(name: str, offset: float, power: int) -> str:
    if offset:
        sign = "\N{MINUS SIGN}" if offset > 0 else "+"
        name = f"{name} {sign} {abs(offset):.12g}"
    if not power:
        return name
    factor = "10" if power == 1 else f"10^{{{power}}}"
    return rf"${factor} \times$({name})" if offset else rf"${factor} \times${name}"
