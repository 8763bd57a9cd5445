"""The responses to parameters: a row of panels for each."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from matplotlib.figure import Figure

from ddehb._plots import style
from ddehb._plots.panels.curves import Clock, draw_curve

if TYPE_CHECKING:
    from ddehb import Curve, Orbit

_TITLES = {"z": "Phase response", "q": "Amplitude response"}
_MOST_ROWS = 8
_PANEL_HEIGHT, _MARGINS = 2.2, 1.3  # inches


def plot_responses(
    orbit: "Orbit", curves: Mapping[str, Mapping[str, "Curve"]], against: str
) -> Figure:
    """`curves` holds "z" or "q" or both, each with the same parameters."""
    names = list(next(iter(curves.values())))
    shown, clock = names[:_MOST_ROWS], Clock.of(against, orbit.period, orbit.time_unit)
    size = style.PANEL_SIZE[0] * len(curves) + 1.6, _MARGINS + _PANEL_HEIGHT * len(shown)
    figure, axes = style.new_figure(len(shown), len(curves), size=size, sharex=True)
    for ax, (name, symbol) in zip(axes, ((n, s) for n in shown for s in curves), strict=True):
        ax.axhline(0, color=style.GREY, linewidth=0.6)
        draw_curve(ax, curves[symbol][name], [0], clock.end)
        if name == shown[0]:
            ax.set_title(_TITLES[symbol], loc="left")
        if name == shown[-1]:
            clock.label(ax)
        ax.set(ylabel=f"${symbol}$", xlim=(0, clock.end))
    cut = f",  {len(shown)} of {len(names)} parameters" * (len(shown) < len(names))
    figure.suptitle(f"{style.plain(orbit.name)}:  period $T$ = {orbit.period:.6g}{cut}")
    return figure
