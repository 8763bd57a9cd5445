"""An interaction function, and where it locks a pair."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ddehb._plots import style

if TYPE_CHECKING:
    from ddehb import InteractionFunction, LockedState


def plot_interaction(
    H: "InteractionFunction", states: "list[LockedState]", ax: Axes | None
) -> Figure:
    figure, ax = style.panel(ax)
    phi = np.linspace(0, 2 * np.pi, min(max(512, 8 * H.M), 2**14) + 1)
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    ax.plot(phi, H(phi), color=style.colour(0), linewidth=style.LINE_WIDTH, label=r"$H(\phi)$")
    drift, colour = r"$H(-\phi) - H(\phi)$", style.colour(1)
    ax.plot(phi, H(-phi) - H(phi), color=colour, linewidth=style.LINE_WIDTH, label=drift)
    for stable, label in ((True, "stable"), (False, "unstable")):
        places = [state.phase_difference for state in states if state.is_stable == stable]
        places += [2 * np.pi] * (0 in places)
        if places:
            look = {"mec": colour, "mfc": colour if stable else "white", "clip_on": False}
            ax.plot(places, np.zeros(len(places)), "o", label=label, zorder=3, **look)  # type: ignore[arg-type]
    style.phase_axis(ax, r"phase difference $\phi$")
    ax.set_ylabel("rate per unit strength")
    ax.set_title(f"{style.plain(H.orbit.name)}:  coupling delay {H.delay:.4g}", loc="left", pad=24)
    ax.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=4,
        frameon=False,
        fontsize="small",
        borderaxespad=0,
        handlelength=1.2,
        columnspacing=1.2,
    )
    return figure
