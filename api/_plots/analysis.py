"""The four curves of an analysis, or one of them."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ddehb._io.sampling import resolving_phases
from ddehb._plots import style
from ddehb._plots.panels.curves import Clock, Panel, draw_curve, draw_panels
from ddehb._plots.panels.portraits import Path, is_clock, plot_portraits
from ddehb.runtime.support.naming import number

if TYPE_CHECKING:
    from ddehb import Curve, Result

_PANELS = {
    "orbit": ("A  Periodic orbit", "state"),
    "phase_response": ("B  Phase response", "$z$"),
    "eigenfunction": ("C  Floquet eigenfunction", r"$\rho$"),
    "amplitude_response": ("D  Amplitude response", "$q$"),
}


def plot_analysis(result: "Result", against: str, states: Iterable[Any] | None) -> Figure:
    orbit, rows = result.orbit, style.chosen_rows(result.orbit.states, states)
    clock = Clock.of(against, orbit.period, orbit.time_unit)
    panels = [Panel(*_PANELS[name], curve) for name, curve in result._curves.items()]
    figure = draw_panels(panels, rows, clock)
    figure.suptitle(_title(result, len(rows)))
    return figure


def plot_curve(curve: "Curve", against: Any, states: Any, lag: float, ax: Axes | None) -> Figure:
    unit, name = getattr(curve, "time_unit", ""), getattr(curve, "name", "")
    if not is_clock(against, lag):
        phases = resolving_phases([curve._series])
        path = Path(curve.states, curve, phases * (curve.period / (2 * np.pi)), unit, curve.period)
        figure = plot_portraits(path, against, states, lag, ax)
    else:
        rows, clock = style.chosen_rows(curve.states, states), Clock.of(against, curve.period, unit)
        if ax is None:
            figure = draw_panels([Panel("", "", curve)], rows, clock)
        else:
            figure, _ = style.panel(ax)
            draw_curve(ax, curve, rows, clock.end)
            clock.label(ax)
    if ax is None and name:
        figure.suptitle(style.plain(name))
    return figure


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
