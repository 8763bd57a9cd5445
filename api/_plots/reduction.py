"""A reduced model's curves and runs, Arnold tongues, and interaction functions."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ddehb._plots import style
from ddehb._plots.panels.curves import Clock, Panel, draw_panels
from ddehb.runtime.support.arguments import chosen_row
from ddehb.runtime.support.naming import number

if TYPE_CHECKING:
    from ddehb import (
        Entrainment,
        InteractionFunction,
        LockedState,
        ReducedTrajectory,
        Reduction,
        Trajectory,
    )

_TITLES = {"x": "State", "z": "Phase response", "q": "Amplitude response"}
_TONGUE_POINTS = 33  # along an edge, which is curved as a period
_POWERS = ("on the cycle", r"term in $\psi$", r"term in $\psi^2$")


def plot_curves(reduction: "Reduction", states: Iterable[Any] | None) -> Figure:
    rows, panels = style.chosen_rows(reduction.orbit.states, states), []
    for name, title in _TITLES.items():
        for power, curve in enumerate(getattr(reduction, name)):
            panels.append((f"{title}, {_POWERS[power]}", f"${name}_{power}$", curve))
    if reduction.x_mixed and reduction.q_mixed:
        panels.insert(3, (r"State, term in $|\psi|^2$", r"$x_\mathrm{mixed}$", reduction.x_mixed))
        title = r"Amplitude response, term in $\bar\psi$"
        panels.append((title, r"$q_\mathrm{mixed}$", reduction.q_mixed))
    figure = draw_panels([Panel(*panel) for panel in panels], rows, Clock(None))
    figure.suptitle(_title(reduction))
    return figure


def plot_run(run: "ReducedTrajectory", full: "Trajectory | None", state: Any) -> Figure:
    reduction = run._reduction
    orbit = reduction.orbit
    row = chosen_row(orbit.states, state, orbit.origin)
    figure, (top, middle, bottom) = style.new_figure(3, 1, size=(9, 6.6), sharex=True)
    look: dict[str, Any] = {"color": style.colour(0), "linewidth": style.LINE_WIDTH}
    if full is not None:
        times = run.t[run.t <= full.t[-1]]
        top.plot(times, full(times)[row], color="0.75", linewidth=4, label="full model")
    top.plot(run.t, run.x[row], label="reduced model", **look)
    top.set_ylabel(style.plain(orbit.states[row]))
    top.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False)
    middle.plot(run.t, run.phase - orbit.omega * run.t, **look)
    middle.set_ylabel(r"phase $\theta - \omega t$")
    bottom.plot(run.t, run.amplitude.real, label="real", **look)
    if np.iscomplexobj(run.amplitude):
        bottom.plot(run.t, run.amplitude.imag, label="imaginary", color=style.colour(1))
        bottom.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False)
    bottom.set(xlabel=style.with_unit("time $t$", orbit.time_unit), ylabel=r"amplitude $\psi$")
    bottom.set_xlim(0, run.t[-1])
    figure.align_ylabels()
    figure.suptitle(_title(reduction))
    return figure


def _title(reduction: "Reduction") -> str:
    exponent = number(reduction.exponent, 4).replace("-", "\N{MINUS SIGN}")
    name = style.plain(reduction.orbit.name)
    return rf"{name}:  reduction of order {reduction.order},  $\mu$ = {exponent}"


def plot_tongues(
    entrainment: "Entrainment",
    top: float,
    pairs: list[tuple[int, int]],
    periods: bool,
    ax: Axes | None,
) -> Figure:
    orbit, strengths = entrainment.orbit, np.linspace(0, top, _TONGUE_POINTS if periods else 2)
    tongues = [
        np.array(entrainment.locking_range(strengths, *pair, periods=periods))
        / (1 if periods else orbit.omega)
        for pair in pairs
    ]
    label = r"forcing frequency $\Omega / \omega$"
    if periods:
        label = style.with_unit("forcing period", orbit.time_unit)
    figure, ax = style.panel(ax)
    for index, ((n, m), edges) in enumerate(zip(pairs, tongues, strict=True)):
        colour = style.colour(index)
        ax.fill_betweenx(strengths, *edges, facecolor=(colour, 0.35), edgecolor=colour)
        place = edges[:, -1].mean(), top
        look = {"textcoords": "offset points", "ha": "center", "fontsize": "small"}
        ax.annotate(f"{n}:{m}", place, (0, 4), color=colour, annotation_clip=False, **look)  # type: ignore[arg-type]
    ax.set(xlabel=label, ylabel="strength", ylim=(0, top))
    ax.set_title(f"{style.plain(entrainment.orbit.name)}:  Arnold tongues", loc="left", pad=18)
    return figure


def plot_interaction(
    H: "InteractionFunction", states: "list[LockedState]", offset: float, ax: Axes | None
) -> Figure:
    """The `offset` is the detuning per unit strength."""
    figure, ax = style.panel(ax)
    phi = np.linspace(0, 2 * np.pi, min(max(512, 8 * H.M), 2**14) + 1)
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    look: dict[str, Any] = {"linewidth": style.LINE_WIDTH}
    ax.plot(phi, H(phi), color=style.colour(0), label=r"$H(\phi)$", **look)
    drift, colour = r"$H(-\phi) - H(\phi)$", style.colour(1)
    if H.reverse is not H:
        ax.plot(phi, H.reverse(-phi), color=style.colour(2), label=r"$H_2(-\phi)$", **look)
    if offset or H.reverse is not H:
        drift = "drift"
    ax.plot(phi, offset + H.reverse(-phi) - H(phi), color=colour, label=drift, **look)
    for stable, label in ((True, "stable"), (False, "unstable")):
        places = [state.phase_difference for state in states if state.is_stable == stable]
        places += [2 * np.pi] * (0 in places)
        if places:
            look = {"mec": colour, "mfc": colour if stable else "white", "clip_on": False}
            ax.plot(places, np.zeros(len(places)), "o", label=label, zorder=3, **look)
    style.phase_axis(ax, r"phase difference $\phi$")
    ax.set_ylabel("rate per unit strength")
    ax.set_title(f"{style.plain(H.orbit.name)}:  coupling delay {H.delay:.4g}", loc="left", pad=24)
    ax.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=5,
        frameon=False,
        fontsize="small",
        borderaxespad=0,
        handlelength=1.2,
        columnspacing=1.2,
    )
    return figure
