"""The four-panel figure of an analysis."""

import textwrap
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ddehb._plots import style
from ddehb._plots.curves import draw_curve
from ddehb.runtime.support.errors import InputError
from ddehb.runtime.support.naming import number

if TYPE_CHECKING:
    from ddehb._results.result import Result

_PANELS = {
    "orbit": ("A  Periodic orbit", "state"),
    "phase_response": ("B  Phase response", "$z$"),
    "eigenfunction": ("C  Floquet eigenfunction", r"$\rho$"),
    "amplitude_response": ("D  Amplitude response", "$q$"),
}
_MARGIN = 0.015  # of a period: a spike at t = 0 must not hide behind the axis
_LETTER_WIDTH = 0.075  # inches, in a legend


def plot_analysis(result: "Result", against: str, states: Iterable[Any] | None) -> Figure:
    if against not in ("time", "phase"):
        raise InputError(f"against must be 'time' or 'phase', not {against!r}.")
    orbit, rows = result.orbit, style.chosen_rows(result.orbit.states, states)
    longest = max(len(style.plain(orbit.states[row])) for row in rows)
    figure, axes = style.new_figure(2, 2, size=(10.6 + 2 * _LETTER_WIDTH * longest, 6.6))
    end = orbit.period if against == "time" else 2 * np.pi
    for ax, (name, curve) in zip(axes, result._curves.items(), strict=True):
        title, symbol = _PANELS[name]
        ax.set_title(title, loc="left")
        if isinstance(curve, str):
            _explain(ax, curve)
            continue
        draw_curve(ax, curve, rows, end)
        if against == "phase":
            style.phase_axis(ax)
        else:
            ax.set_xlabel(style.with_unit("time $t$", orbit.time_unit))
        ax.set(ylabel=symbol, xlim=(-_MARGIN * end, (1 + _MARGIN) * end))
    figure.suptitle(_title(result, len(rows)))
    return figure


def _explain(ax: Axes, reason: str) -> None:
    ax.set_axis_off()
    text = textwrap.fill(textwrap.shorten(reason, 400), 52)
    ax.text(0.5, 0.5, text, ha="center", va="center", color="0.3", parse_math=False, usetex=False)


def _title(result: "Result", shown: int) -> str:
    orbit, spectrum = result.orbit, result.spectrum
    unit = style.plain(orbit.time_unit)
    facts = [f"period $T$ = {orbit.period:.6g} {unit}".rstrip()]
    if spectrum:
        exponent = number(spectrum[0].exponent, 4).replace("-", "\N{MINUS SIGN}")
        facts.append(rf"leading exponent $\mu$ = {exponent}" + f" per {unit}" * bool(unit))
    if not spectrum.is_stable:
        facts.append("unstable")
    if shown < len(orbit.states):
        facts.append(f"{shown} of {len(orbit.states)} states")
    return f"{style.plain(orbit.name)}:  {',  '.join(facts)}"
