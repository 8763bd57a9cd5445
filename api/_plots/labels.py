"""Labels and a legend that keep clear of each other, wherever the view moves."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke
from matplotlib.text import Annotation
from matplotlib.transforms import Bbox

from ddehb.runtime.support.arrays import Array

_GAPS = (5.0, 13.0, 22.0)  # points, from a marker's centre to its label
_WAYS = ((1, 1), (-1, 1), (1, -1), (-1, -1), (0, 1), (0, -1), (1, 0), (-1, 0))
_MARKER = 3.5  # points: the half-width that a label leaves free around each marker
_LEGEND_PLACES = (1, 2, 4, 3, 7, 6, 9, 8)  # Matplotlib's codes: the corners, and then the sides
_SAMPLES = 8  # along each piece of a line, to see what it passes under
_MARKER_WEIGHT = 30  # samples of a line that count as much as hiding one marker


class Labels(Artist):
    """Places its labels anew before the axes are drawn. One that finds no room is hidden."""

    zorder = -1.0

    def __init__(self) -> None:
        super().__init__()
        self._labels: list[Annotation] = []
        self.has_room_below = False  # for the legend, which then stays there
        self.set_in_layout(False)

    @classmethod
    def of(cls, ax: Axes) -> "Labels":
        for artist in ax.artists:
            if isinstance(artist, cls):
                return artist
        ax.add_artist(labels := cls())
        return labels

    def add(self, text: str, xy: tuple[float, float]) -> None:
        """A point that two curves share gets one label."""
        assert isinstance(self.axes, Axes)
        if any(
            text == old.get_text() and np.allclose(xy, old.xy, 1e-5, 1e-9) for old in self._labels
        ):
            return
        halo = [withStroke(linewidth=2, foreground="white")]
        label = self.axes.annotate(
            text, xy, (0, 0), textcoords="offset points", size="small", path_effects=halo, zorder=6
        )
        label.set(horizontalalignment="center", verticalalignment="center", in_layout=False)
        self._labels.append(label)

    def draw(self, renderer: Any) -> None:
        self.arrange(renderer)

    def arrange(self, renderer: Any = None) -> None:
        ax = self.axes
        assert isinstance(ax, Axes)
        ax.get_xlim(), ax.get_ylim()  # settles any pending autoscaling
        pixels, ink = ax.figure.dpi / 72, _ink(ax)
        centres = ax.transData.transform(np.reshape([label.xy for label in self._labels], (-1, 2)))
        taken = [Bbox([xy - _MARKER * pixels, xy + _MARKER * pixels]) for xy in centres]
        if (legend := ax.get_legend()) and not self.has_room_below:
            covered = {}
            for place in _LEGEND_PLACES:
                legend.set_loc(place)
                box = legend.get_window_extent(renderer)
                covered[place] = _inside(box, ink) + _MARKER_WEIGHT * _inside(box, centres)
            legend.set_loc(min(_LEGEND_PLACES, key=lambda place: covered[place]))
            taken.append(legend.get_window_extent(renderer))
        for label, centre in zip(self._labels, centres, strict=True):
            label.set(visible=True, position=(0, 0))
            size = np.add(label.get_window_extent(renderer).size, pixels)
            free = [
                (_inside(box, ink) + rank, rank, box)
                for rank, box in enumerate(_boxes(centre, size, pixels))
                if ax.bbox.count_contains(box.corners()) == 4 and not box.count_overlaps(taken)
            ]
            label.set_visible(bool(free) and ax.bbox.padded(pixels).contains(*centre))
            if label.get_visible():
                taken.append(box := min(free)[-1])
                label.set_position(tuple((box.min + size / 2 - centre) / pixels))


def merged_legend(ax: Axes, **options: Any) -> None:
    """One entry for each label, with those that the legend had before. Markers come last."""
    entries: dict[str, Any] = {}
    if old := ax.get_legend():
        entries = {
            t.get_text(): h for t, h in zip(old.get_texts(), old.legend_handles, strict=True)
        }
    for handle, label in zip(*ax.get_legend_handles_labels(), strict=True):
        entries.setdefault(label, handle)
    entries |= options.pop("extra", {})
    labels = sorted(
        entries, key=lambda label: getattr(entries[label], "get_marker", str)() not in ("None", "")
    )
    ax.legend([entries[label] for label in labels], labels, fontsize="small", **options)


def _boxes(centre: Array, size: Array, pixels: float) -> Iterator[Bbox]:
    for gap in _GAPS:
        for way in np.array(_WAYS):
            middle = centre + way * (
                gap * pixels * (1 if way.all() else 1.2) + size / 2 - way.all() * pixels
            )
            yield Bbox([middle - size / 2, middle + size / 2])


def _ink(ax: Axes) -> Array:
    """Points (n, 2) on the screen, along all lines."""
    shares, samples = np.linspace(0, 1, _SAMPLES, endpoint=False)[:, None, None], [np.zeros((0, 2))]
    for line in ax.lines:
        corners = line.get_transform().transform(np.asarray(line.get_xydata()))
        if line.get_linestyle() != "None":
            corners = corners[:-1] + shares * np.diff(corners, axis=0)
        samples.append(corners.reshape(-1, 2))
    return np.concatenate(samples)


def _inside(box: Bbox, points: Array) -> int:
    return int(((points > box.min) & (points < box.max)).all(axis=1).sum())
