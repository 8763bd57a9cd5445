"""A simulation against time, or against one of its states."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from ddehb._plots import style
from ddehb._plots.panels.portraits import Path, is_clock, plot_portraits
from ddehb.runtime.support.arrays import Array
from ddehb.runtime.support.errors import InputError

if TYPE_CHECKING:
    from ddehb._results.trajectory import Trajectory

_WIDTH, _PANEL_HEIGHT, _MARGINS = 9.0, 1.5, 1.6  # inches
_MOST_PANELS = 40  # more would not fit in an image
_SMOOTH = 2**14  # points, to which fewer are filled in: steps are too long for straight lines


def plot_trajectory(run: "Trajectory", against: Any, states: Any, lag: float) -> Figure:
    if against == "phase":
        raise InputError("A trajectory has no phase. Plot it against 'time', or against a state.")
    if is_clock(against, lag):
        return _time_courses(run, states)
    path = Path(run.model.states, run, _filled(run.t), run.model.description.time_unit)
    figure = plot_portraits(path, against, states, lag, None)
    figure.suptitle(style.plain(run.model.name))
    return figure


def _time_courses(run: "Trajectory", states: Iterable[Any] | None) -> Figure:
    model = run.model
    names, rows = model.states + model.outputs, _drawn_rows(model.states, model.outputs, states)
    times = _filled(run.t)
    values = run(times)
    if max(rows) >= len(values):
        values = np.vstack([values, run._outputs(times)])
    size = _WIDTH, _MARGINS + _PANEL_HEIGHT * len(rows)
    figure, axes = style.new_figure(len(rows), size=size, sharex=True)
    for index, (ax, row) in enumerate(zip(axes, rows, strict=True)):
        ax.plot(times, values[row], color=style.colour(index), linewidth=1.1)
        ax.set_ylabel(style.plain(names[row]))
        ax.ticklabel_format(scilimits=(-3, 5), useMathText=True)
        ax.margins(x=0)
    axes[-1].set_xlabel(style.with_unit("time $t$", model.description.time_unit))
    figure.align_ylabels(axes)
    is_cut = states is None and len(rows) < len(model.states)
    figure.suptitle(style.plain(model.name) + f":  {len(rows)} of {len(values)} states" * is_cut)
    return figure


def _drawn_rows(states: tuple[str, ...], outputs: tuple[str, ...], chosen: Any) -> list[int]:
    rows = style.chosen_rows(states if chosen is None else states + outputs, chosen)
    if len(rows) > _MOST_PANELS:
        raise InputError(f"A figure holds at most {_MOST_PANELS} states. Choose fewer.")
    return rows


def _filled(times: Array) -> Array:
    places = np.arange(len(times))
    count = (len(times) - 1) * max(_SMOOTH // len(times), 1) + 1
    filled: Array = np.interp(np.linspace(0, places[-1], count), places, times)
    return filled
