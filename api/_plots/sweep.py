"""A sweep as curves over one parameter, or as maps over two."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from ddehb._plots import style
from ddehb.runtime.support.arguments import chosen_name, chosen_row, finite_number
from ddehb.runtime.support.arrays import Array, Indices
from ddehb.runtime.support.errors import InputError

if TYPE_CHECKING:
    from ddehb import Sweep

_QUANTITIES = ("period", "amplitude", "exponent")
# Greys and pale reds, which the colour map of the numbers does not have.
_NO_CYCLE = {
    "equilibrium": ("equilibrium", "#DDDDDD"),
    "not_periodic": ("not periodic", "#F4B6A0"),
    "blow_up": ("unbounded", "#C9A98C"),
    "domain": ("leaves its domain", "#E8D5B0"),
    "not_isolated": ("not isolated", "#D9C4E8"),
    "bad_parameters": ("bad parameters", "#A0A0A0"),
    "failed": ("failed", "#F08080"),
    "lost": ("lost", "#F7C8E0"),
    "pending": ("pending", "#F6F6F6"),
}
_PANEL_SIZE = (4.1, 3.5)  # inches
_MOST_MARKERS = 80  # more would touch
_WIDE = 8  # a ratio of periods that calls for logarithmic colours


class _View(NamedTuple):
    """The part of a sweep that is drawn."""

    axes: dict[str, Array]  # one or two, each sorted
    held: dict[str, float]
    places: tuple[Indices, ...]

    def of(self, values: Array) -> Array:
        return values[self.places].reshape([len(axis) for axis in self.axes.values()])


def plot_sweep(
    sweep: "Sweep", quantity: str | None, state: Any, at: Any, ax: Axes | None
) -> Figure:
    if quantity not in (None, *_QUANTITIES):
        raise InputError(f"quantity must be one of {_QUANTITIES}, but it is {quantity!r:.40}.")
    view = _view(sweep, {} if at is None else at)
    row = chosen_row(sweep.states, state, sweep._plan.settings["origin"])
    quantities = {
        "period": ("period", sweep.periods),
        "amplitude": (f"amplitude of {style.plain(sweep.states[row])}", sweep.amplitudes[..., row]),
        "exponent": (r"leading exponent, Re $\mu$", sweep.exponents[..., 0].real),
    }
    if quantity is None and ax is None:
        figure, axes = style.new_figure(1, 3, size=(3 * _PANEL_SIZE[0], _PANEL_SIZE[1]))
        panels = dict(zip(_QUANTITIES, axes, strict=True))
    else:
        figure, panel = style.panel(ax)
        panels = {quantity or "period": panel}
    draw = _curve if len(view.axes) == 1 else _map
    for name, panel in panels.items():
        label, values = quantities[name]
        draw(panel, view, view.of(values), label)
        shades = _shade(panel, view, view.of(sweep.statuses))
    held = [f"{style.plain(name)} = {value:.6g}" for name, value in view.held.items()]
    title = ", ".join([style.plain(sweep.name), *held])
    figure.suptitle(title) if ax is None else ax.set_title(title)
    if shades and ax is None:
        figure.legend(handles=shades, loc="outside lower center", ncols=4, frameon=False)
    elif shades and ax is not None:
        ax.legend(handles=shades, fontsize="small")
    return figure


def _view(sweep: "Sweep", at: Any) -> _View:
    if not isinstance(at, Mapping):
        raise InputError(f"at must be a mapping such as {{'tau': 2.0}}, but it is {at!r:.40}.")
    names = tuple(sweep.values)
    wanted = {
        chosen_name(names, key, "swept parameter"): finite_number(value, "A value in `at`")
        for key, value in at.items()
    }
    free = [name for name in sweep.values if name not in wanted]
    drawn = [name for name in free if np.ptp(sweep.values[name])][:2] or free[:1]
    if not drawn:
        raise InputError("`at` holds every swept parameter. Leave one or two to draw.")
    axes, held, places = {}, {}, []
    for name, values in sweep.values.items():
        axis, place = np.unique(values, return_index=True)
        if name in drawn:
            axes[name] = axis
        else:
            nearest = np.abs(axis - wanted.get(name, axis[len(axis) // 2])).argmin()
            held[name], place = float(axis[nearest]), place[[nearest]]
        places.append(place)
    return _View(axes, held, np.ix_(*places))


def _curve(ax: Axes, view: _View, values: Array, label: str) -> None:
    ((name, x),) = view.axes.items()
    size = 3.5 if len(x) <= _MOST_MARKERS else 1.5
    ax.plot(x, values, "o-", color=style.colour(0), linewidth=1, markersize=size)
    ax.set(xlabel=style.plain(name), ylabel=label, xscale=_scale(x), xlim=_edges(x)[[0, -1]])


def _map(ax: Axes, view: _View, values: Array, label: str) -> None:
    (x_name, x), (y_name, y) = view.axes.items()
    ax.set(xlabel=style.plain(x_name), ylabel=style.plain(y_name))
    ax.set(xscale=_scale(x), yscale=_scale(y))
    ax.grid(visible=False)
    cells = ax.pcolormesh(_edges(x), _edges(y), values.T, cmap="viridis", rasterized=True)
    if not np.isfinite(values).any():
        return
    bar = ax.figure.colorbar(cells, ax=ax, label=label)
    if label == "period" and np.nanmax(values) > _WIDE * np.nanmin(values):
        cells.set_norm("log")  # or a few doubled periods would take all the colours
        bar.set_ticks(LogLocator(subs=(1, 2, 5)))
        bar.formatter, bar.minorformatter = StrMethodFormatter("{x:g}"), NullFormatter()


def _shade(ax: Axes, view: _View, statuses: Array) -> list[Patch]:
    """Colour the cells that have no cycle by their reason, and give the legend's entries."""
    present = [status for status in _NO_CYCLE if (statuses == status).any()]
    if not present:
        return []
    codes = np.select([statuses == status for status in present], range(len(present)), -1)
    options: dict[str, Any] = {"vmin": -0.5, "vmax": len(present) - 0.5, "zorder": 0}
    options["cmap"] = ListedColormap([_NO_CYCLE[status][1] for status in present])
    edges, limits = [_edges(axis) for axis in view.axes.values()], ax.get_ylim()
    if len(edges) == 1:  # bands of the panel's full height
        edges, codes = [*edges, np.arange(2.0)], codes[:, None]
        options["transform"] = ax.get_xaxis_transform()
    ax.pcolormesh(*edges, np.ma.masked_less(codes.T, 0), rasterized=True, **options)
    ax.set_ylim(limits)
    return [
        Patch(label=label, facecolor=colour, edgecolor=style.GREY, linewidth=0.5)
        for label, colour in map(_NO_CYCLE.__getitem__, present)
    ]


def _scale(axis: Array) -> str:
    """Logarithmic for values that rise by a fixed ratio, over at least a decade."""
    if len(axis) < 3 or axis[0] <= 0 or axis[-1] < 10 * axis[0]:
        return "linear"
    steps = np.diff(np.log(axis))
    return "log" if steps.max() < 1.5 * steps.min() else "linear"


def _edges(axis: Array) -> Array:
    """The borders of the cells around sorted values."""
    if len(axis) == 1:
        return np.add(axis, np.array([-0.05, 0.05]) * (abs(axis[0]) or 1))  # type: ignore[no-any-return]
    is_log = _scale(axis) == "log"
    padded = np.pad(np.log(axis) if is_log else axis, 1, "reflect", reflect_type="odd")
    edges: Array = (padded[1:] + padded[:-1]) / 2
    return np.exp(edges) if is_log else edges
