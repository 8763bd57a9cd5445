"""One panel with some components of a curve, and its legend."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ddehb._io.sampling import resolving_phases
from ddehb._plots import style
from ddehb.runtime.support.arrays import Array

if TYPE_CHECKING:
    from ddehb import Curve

_MOST_NAMED = len(style.COLOURS)
_IMAGINARY = (0, (3, 1.5))  # dashes
_VISIBLE = 1 / 20  # of a panel's height: a smaller swing looks like a flat line
_NOISE = 1e-11  # relative: below this a swing is rounding error, and should look flat


def draw_curve(ax: Axes, curve: "Curve", rows: Sequence[int], end: float) -> None:
    """One period, stretched over the horizontal axis from 0 to `end`."""
    phases = resolving_phases([curve._series], rows)
    places = phases * (end / (2 * np.pi))
    names = [style.plain(curve.states[row]) for row in rows]
    shown, labels = _fitted(curve.at_phase(phases)[rows], names)
    colours: Sequence[Any] = style.COLOURS[: len(rows)]
    if len(rows) > _MOST_NAMED:
        colours = list(matplotlib.colormaps["viridis"](np.linspace(0, 0.9, len(rows))))
    lines = []
    for values, label, colour in zip(shown, labels, colours, strict=True):
        look = {"color": colour, "linewidth": style.LINE_WIDTH}
        lines += ax.plot(places, values.real, label=label, **look)
        if np.iscomplexobj(values):
            ax.plot(places, values.imag, linestyle=_IMAGINARY, **look)
    ax.ticklabel_format(scilimits=(-3, 5), useMathText=True)
    _add_legend(ax, lines, np.iscomplexobj(shown))


def _add_legend(ax: Axes, lines: list[Line2D], is_complex: bool) -> None:
    """Beside the panel, where it hides nothing. Of many lines, it names a few along the colours."""
    named = np.unique(np.linspace(0, len(lines) - 1, _MOST_NAMED).round().astype(int))
    handles = [lines[index] for index in named]
    if is_complex:
        handles += [
            Line2D([], [], color=style.GREY, label="real"),
            Line2D([], [], color=style.GREY, label="imaginary", linestyle=_IMAGINARY),
        ]
    legend = ax.legend(
        handles,
        ["."] * len(handles),  # some releases of Matplotlib drop a label that starts with "_"
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        handlelength=1.4,
        fontsize="small",
    )
    for text, handle in zip(legend.get_texts(), handles, strict=True):
        text.set_text(handle.get_label())


def _fitted(values: Array, names: Sequence[str]) -> tuple[Array, list[str]]:
    """Rows (components, n) shifted and scaled to show on one axis, with labels that say how."""
    if not 1 < len(values) <= _MOST_NAMED:  # with more, the legend could not explain them all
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
