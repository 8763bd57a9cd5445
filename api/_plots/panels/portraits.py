"""Phase portraits: states against one of them, coloured by phase or by time."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from ddehb._plots import style
from ddehb.runtime.support.arguments import chosen_row, finite_number
from ddehb.runtime.support.arrays import Array
from ddehb.runtime.support.errors import InputError

_MOST_PANELS, _COLUMNS = 24, 3
_PANEL = (3.9, 3.4)  # inches


class Path(NamedTuple):
    """Functions of time, which `values` gives as (names, times)."""

    names: Sequence[str]
    values: Callable[[Array], Array]
    times: Array
    unit: str
    period: float | None = None


def is_clock(against: Any, lag: float) -> bool:
    """Whether a user's `against` asks for a time course, and not for a portrait."""
    if (found := isinstance(against, str) and against in ("time", "phase")) and lag:
        raise InputError("`lag` is for a portrait. Name the state to delay in `against`.")
    return found


def plot_portraits(path: Path, against: Any, states: Any, lag: float, ax: Axes | None) -> Figure:
    across, lag = chosen_row(path.names, against), finite_number(lag, "`lag`")
    if lag < 0:
        raise InputError(f"`lag` cannot be negative, but it is {lag:g}.")
    rows = style.chosen_rows(path.names, states)
    if states is None:
        rows = [across] if lag else [row for row in rows if row != across]
    if not rows:
        raise InputError(
            "A portrait of one state needs its past too. Give `lag`, such as the delay."
        )
    if len(rows) > (_MOST_PANELS if ax is None else 1):
        most = (
            f"A figure holds at most {_MOST_PANELS} portraits" if ax is None else "`ax` holds one"
        )
        raise InputError(f"{most}. Choose fewer `states`.")
    values = path.values(path.times)
    horizontal = (path.values(path.times - lag) if lag else values)[across]
    if np.iscomplexobj(values):
        raise InputError("A complex curve has no phase portrait. Plot it against time or phase.")
    figure, axes = _axes(len(rows), ax)
    for own, row in zip(axes, rows, strict=True):
        line = _draw(own, path, horizontal, values[row])
        name = style.plain(path.names[across])
        own.set_xlabel(f"{name} at $t - {lag:g}$" if lag else name)
        own.set_ylabel(style.plain(path.names[row]))
    bar = figure.colorbar(line, ax=axes, aspect=14 + 8 * -(-len(rows) // _COLUMNS))
    bar.set_label(r"phase $\theta$" if path.period else style.with_unit("time $t$", path.unit))
    if path.period:
        bar.set_ticks(np.linspace(0, 2 * np.pi, 3).tolist(), labels=["0", r"$\pi$", r"$2\pi$"])
    return figure


def _axes(count: int, ax: Axes | None) -> tuple[Figure, list[Axes]]:
    if ax is not None:
        figure, ax = style.panel(ax)
        return figure, [ax]
    columns, lines = min(count, _COLUMNS), -(-count // _COLUMNS)
    size = _PANEL[0] * columns + 1.1, _PANEL[1] * lines + 0.5
    figure, axes = style.new_figure(lines, columns, size=size)
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def _draw(ax: Axes, path: Path, horizontal: Array, vertical: Array) -> LineCollection:
    points = np.column_stack([horizontal, vertical])
    levels = path.times * (2 * np.pi / path.period if path.period else 1)
    line = LineCollection(
        list(np.stack([points[:-1], points[1:]], axis=1)),
        array=(levels[:-1] + levels[1:]) / 2,
        norm=Normalize(levels[0], levels[-1]),
        cmap="twilight_shifted" if path.period else "viridis",
        linewidth=2.4 if path.period else 1.0,
        capstyle="round",
    )
    if path.period:  # the middle of a cyclic map is nearly white
        ax.plot(horizontal, vertical, color="0.45", linewidth=3.4, zorder=1)
    ax.add_collection(line)
    ax.autoscale_view()
    ax.ticklabel_format(scilimits=(-3, 5), useMathText=True)
    return line
