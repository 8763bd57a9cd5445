"""One panel with some components of a curve, and its legend."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ddehb._io.sampling import resolving_phases
from ddehb._plots import style
from ddehb._plots.scaling import fitted

if TYPE_CHECKING:
    from ddehb import Curve

_MOST_NAMED = len(style.COLOURS)
_IMAGINARY = (0, (3, 1.5))  # dashes


def draw_curve(ax: Axes, curve: "Curve", rows: Sequence[int], end: float) -> None:
    """One period, stretched over the horizontal axis from 0 to `end`."""
    phases = resolving_phases([curve._series], rows)
    places = phases * (end / (2 * np.pi))
    names = [style.plain(curve.states[row]) for row in rows]
    shown, labels = fitted(curve.at_phase(phases)[rows], names)
    lines = []
    for values, label, colour in zip(shown, labels, _colours(len(rows)), strict=True):
        look = {"color": colour, "linewidth": style.LINE_WIDTH}
        lines += ax.plot(places, values.real, label=label, **look)
        if np.iscomplexobj(values):
            ax.plot(places, values.imag, linestyle=_IMAGINARY, **look)
    ax.ticklabel_format(scilimits=(-3, 5), useMathText=True)
    _add_legend(ax, lines, np.iscomplexobj(shown))


def _colours(count: int) -> list[Any]:
    if count <= _MOST_NAMED:
        return list(style.COLOURS[:count])
    return list(matplotlib.colormaps["viridis"](np.linspace(0, 0.9, count)))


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
