"""Arnold tongues."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ddehb._plots import style

if TYPE_CHECKING:
    from ddehb import Entrainment


def plot_tongues(
    entrainment: "Entrainment", top: float, pairs: list[tuple[int, int]], ax: Axes | None
) -> Figure:
    strengths, omega = np.array([0, top]), entrainment.orbit.omega
    tongues = [np.array(entrainment.locking_range(strengths, *pair)) / omega for pair in pairs]
    figure, ax = style.panel(ax)
    for index, ((n, m), edges) in enumerate(zip(pairs, tongues, strict=True)):
        colour = style.colour(index)
        ax.fill_betweenx(strengths, *edges, facecolor=(colour, 0.35), edgecolor=colour)
        place = edges[:, 1].mean(), top
        look = {"textcoords": "offset points", "ha": "center", "fontsize": "small"}
        ax.annotate(f"{n}:{m}", place, (0, 4), color=colour, annotation_clip=False, **look)  # type: ignore[arg-type]
    ax.set(xlabel=r"forcing frequency $\Omega / \omega$", ylabel="strength", ylim=(0, top))
    ax.set_title(f"{style.plain(entrainment.orbit.name)}:  Arnold tongues", loc="left", pad=18)
    return figure
