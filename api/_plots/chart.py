"""Curves of bifurcations in the plane of two parameters."""

from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from ddehb._plots import style
from ddehb._plots.labels import Labels, merged_legend
from ddehb.runtime.support.arrays import Array
from ddehb.runtime.support.errors import InputError

if TYPE_CHECKING:
    from ddehb import Sweep
    from ddehb._results.bifurcations.curve import BifurcationCurve

_SIZE = (7.2, 5.8)  # inches
_BELOW = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.11), "ncols": 3}
_LINES = {  # by kind, and whether it is one of orbits: the label and the colour
    ("hopf", False): ("Hopf", 0),
    ("fold", False): ("fold of equilibria", 6),
    ("branch_point", False): ("branch point of equilibria", 5),
    ("fold", True): ("fold of orbits", 1),
    ("period_doubling", True): ("period doubling", 2),
    ("torus", True): ("torus", 3),
    ("branch_point", True): ("branch point of orbits", 4),
}
_POINTS = {  # the label, what it stands for, and the marker
    "generalised_hopf": ("GH", "generalised Hopf", "s"),
    "double_hopf": ("HH", "double Hopf", "o"),
    "zero_hopf": ("ZH", "zero-Hopf", "D"),
    "bogdanov_takens": ("BT", "Bogdanov-Takens", "*"),
    "double_zero": ("ZZ", "double zero", "X"),
    "cusp": ("CP", "cusp", "^"),
    "resonance_1_1": ("1:1", "strong resonance", "v"),
    "resonance_1_2": ("1:2", "strong resonance", "v"),
    "resonance_1_3": ("1:3", "strong resonance", "v"),
    "resonance_1_4": ("1:4", "strong resonance", "v"),
    "fold_flip": ("FF", "fold-flip", "<"),
    "fold_torus": ("FT", "fold-torus", ">"),
    "flip_torus": ("PT", "flip-torus", "p"),
    "double_torus": ("TT", "double torus", "h"),
    "generalised_period_doubling": ("GPD", "generalised doubling", "P"),
}
_THIN = 0.8
_TAIL = 0.03  # of a curve's height: what is left of it along an asymptote that the view cuts off


class _Vertex(NamedTuple):
    """A corner of the drawn line. A special point has neither flag."""

    place: tuple[float, float]
    is_stable: bool | None = None
    is_subcritical: bool | None = None


def draw_chart(
    curves: Sequence["BifurcationCurve"], ax: Axes | None, sweep: "Sweep | None" = None
) -> Figure:
    names = [curves[0].first_parameter, curves[0].parameter]
    if others := [c for c in curves if {c.first_parameter, c.parameter} != set(names)]:
        raise InputError(
            f"One curve lies in {' and '.join(names)}, and another in {others[0].first_parameter} "
            f"and {others[0].parameter}. A chart has one pair of parameters."
        )
    if ax is None:
        figure, (ax,) = style.new_figure(size=_SIZE)
        ax.set_title(style.plain(curves[0].name))
        Labels.of(ax).has_room_below = True
    figure, ax = style.panel(ax)
    if sweep is not None:
        _draw_map(ax, sweep, curves[0], names)
    if [ax.get_ylabel(), ax.get_xlabel()] == [style.plain(name) for name in names]:
        names.reverse()
    is_over_map = any(isinstance(each, QuadMesh) for each in ax.collections)
    if is_over_map:
        ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
    extra: dict[str, Line2D] = {}
    for curve in curves:
        extra |= _draw(ax, curve, names, is_over_map)
    ax.autoscale_view()
    ax.set_xlabel(ax.get_xlabel() or style.plain(names[0]))
    ax.set_ylabel(ax.get_ylabel() or style.plain(names[1]))
    place = _BELOW if Labels.of(ax).has_room_below else {}
    merged_legend(ax, extra=extra, framealpha=0.9, edgecolor="none", **place)
    Labels.of(ax).arrange()
    return figure


def _draw_map(ax: Axes, sweep: "Sweep", curve: "BifurcationCurve", names: list[str]) -> None:
    swept = getattr(sweep, "values", None)
    if not hasattr(sweep, "statuses") or not all(name in (swept or ()) for name in names):
        raise InputError(f"sweep must be a Sweep over both {' and '.join(names)}.")
    fixed = curve.points[0].parameters
    sweep.plot(at={n: fixed[n] for n in sweep.values if n in fixed and n not in names}, ax=ax)


def _draw(ax: Axes, curve: "BifurcationCurve", names: list[str], halo: bool) -> dict[str, Line2D]:
    """Returns the legend's entries."""
    name, colour = _LINES[curve.kind, curve._is_of_orbits]
    vertices, entries, before = _vertices(curve, names), {}, ax.dataLim.frozen()
    for (is_stable, is_subcritical), corners in _runs(vertices):
        options: dict[str, Any] = {"color": style.colour(colour), "linewidth": style.LINE_WIDTH}
        options["linestyle"] = "--" if is_subcritical else "-"
        label = f"{name}, subcritical" if is_subcritical else name
        entries[label] = Line2D([], [], **options)
        if not is_stable:
            options["linewidth"] = _THIN
            entries["thin: already unstable"] = Line2D([], [], color=style.GREY, linewidth=_THIN)
        if halo:
            options["path_effects"] = [
                withStroke(linewidth=options["linewidth"] + 1.4, foreground="w")
            ]
        ax.plot(*corners.T, label=label, marker="." if len(corners) == 1 else None, **options)
    labels = Labels.of(ax)
    for found in curve.bifurcations:
        (text, meaning, marker), place = _POINTS[found.kind], _place(found, names)
        label = meaning if ":" in text else f"{text}: {meaning}"
        size, colours = 8 if marker == "*" else 5, {"mfc": "white", "mec": "black", "mew": 0.9}
        (entries[label],) = ax.plot(*place, marker, label=label, ms=size, zorder=5, **colours)  # type: ignore[arg-type]
        labels.add(text, place)
    ax.dataLim.set(before)
    ax.ignore_existing_data_limits = not np.isfinite(before.extents).all()
    ax.update_datalim(_in_view(curve, vertices, names))
    return entries


def _place(point: Any, names: list[str]) -> tuple[float, float]:
    return point.parameters[names[0]], point.parameters[names[1]]


def _vertices(curve: "BifurcationCurve", names: list[str]) -> list[_Vertex]:
    columns = curve.points, curve.is_stable.tolist(), curve.lyapunov_coefficients.tolist()
    vertices = [
        _Vertex(_place(point, names), is_stable, coefficient > 0)
        for point, is_stable, coefficient in zip(*columns, strict=True)
    ]
    for found in reversed(curve.bifurcations):
        vertices.insert(found.index, _Vertex(_place(found, names)))
    return vertices


def _runs(vertices: list[_Vertex]) -> Iterator[tuple[tuple[bool, bool], Array]]:
    """Stretches of one look. Between two special points, a curve counts as unstable."""
    pieces, flags = [], (False, False)
    for left, right in pairwise(vertices if len(vertices) > 1 else vertices * 2):
        known = [vertex for vertex in (left, right) if vertex.is_stable is not None]
        is_subcritical = bool(known[0].is_subcritical) if known else flags[1]
        flags = bool(known) and all(vertex.is_stable for vertex in known), is_subcritical
        pieces.append((flags, left.place, right.place))
    for look, group in groupby(pieces, key=lambda piece: piece[0]):
        run = list(group)
        yield look, np.array([run[0][1], *(piece[2] for piece in run)][: len(vertices)])


def _in_view(curve: "BifurcationCurve", vertices: list[_Vertex], names: list[str]) -> Array:
    """The corners, but for the far part of any asymptote."""
    corners = np.array([vertex.place for vertex in vertices])
    second = corners[:, names.index(curve.parameter)]
    is_shown = np.ones(len(corners), bool)
    for end, order in zip(curve.ends, (slice(None), slice(None, None, -1)), strict=True):
        if end.kind == "unbounded":
            is_near = np.abs(second[order] - second[order][0]) < _TAIL * np.ptp(second)
            is_shown[order] &= ~np.logical_and.accumulate(is_near)
    return corners[is_shown] if is_shown.any() else corners
