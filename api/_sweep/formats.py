"""A sweep's two files: the archive, and the journal of the points finished since it was written.

Both hold a point as a JSON entry and a run of complex numbers, its curves' coefficients.
"""

import base64
import json
import os
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ddehb._io.archive import Archive, reading, write_archive
from ddehb._io.paths import PathLike
from ddehb._results.curve import Curve
from ddehb._sweep.plan import Plan
from ddehb._sweep.points import CYCLE, STATUSES, Point
from ddehb.runtime.support.arrays import Array
from ddehb.runtime.support.errors import FileFormatError
from ddehb.runtime.support.resources import require_memory

KIND, VERSION = "sweep", 1
_JOURNAL = "ddehb sweep journal"
_CURVES = ("orbit", "phase_response", "amplitude_response")
_PLAIN = ("index", "status", "reason", "warnings", "origin", "is_stable", "minima", "maxima")
_COMPLEX = np.dtype("<c16")


def write_sweep(path: PathLike, plan: Plan, points: Iterable[Point]) -> Path:
    ordered = sorted(points, key=lambda point: point.index)
    arrays = {
        "points": np.frombuffer(json.dumps(list(map(_entry, ordered))).encode(), np.uint8),
        "coefficients": _coefficients(ordered),
    }
    return write_archive(path, KIND, VERSION, plan.to_entry(), arrays)


def unpack_sweep(archive: Archive) -> tuple[Plan, dict[int, Point]]:
    archive.require_version(VERSION)
    plan = Plan.from_entry(archive.header)
    require_memory(100 * plan.grid.size, f"Reading {archive.path}", "Open it on a larger machine.")
    entries = json.loads(archive.array("points", np.uint8, (None,)).tobytes())
    points = _points(plan, entries, archive.array("coefficients", complex, (None,)))
    return plan, {point.index: point for point in points}


def journal_path(path: Path) -> Path:
    return Path(f"{os.path.realpath(path)}.journal")


def plan_line(plan: Plan) -> bytes:
    """The journal's first line."""
    return _line({"format": _JOURNAL, "version": VERSION, "plan": plan.to_entry()})


def point_line(point: Point) -> bytes:
    coefficients = base64.b64encode(_coefficients([point]).tobytes()).decode()
    return _line(_entry(point) | {"coefficients": coefficients})


def read_journal(path: Path, lines: Iterable[bytes]) -> tuple[Plan | None, dict[int, Point]]:
    """The plan and the points on the lines that are whole. Without a plan there are no points."""
    entries = _whole_entries(lines)
    with reading(path):
        first: dict[str, Any] = next(entries, {})
        if first.get("format") != _JOURNAL:
            return None, {}
        if first["version"] > VERSION:
            raise FileFormatError(f"{path} was written by a later release. Upgrade ddehb.")
        plan = Plan.from_entry(first["plan"])
        points: dict[int, Point] = {}
        for entry in entries:
            coefficients = np.frombuffer(base64.b64decode(entry["coefficients"]), _COMPLEX)
            points |= {point.index: point for point in _points(plan, [entry], coefficients)}
    return plan, points


def _line(entry: dict[str, Any]) -> bytes:
    text = json.dumps(entry).encode()
    return b"%08x %s\n" % (zlib.crc32(text), text)


def _whole_entries(lines: Iterable[bytes]) -> Iterator[Any]:
    for line in lines:
        checksum, _, text = line.rstrip(b"\r\n").partition(b" ")
        if text and checksum == b"%08x" % zlib.crc32(text):
            yield json.loads(text)


def _curves(point: Point) -> dict[str, Curve]:
    return {name: curve for name in _CURVES if (curve := getattr(point, name)) is not None}


def _coefficients(points: list[Point]) -> Array:
    runs = [curve.coefficients.ravel() for point in points for curve in _curves(point).values()]
    return np.concatenate([np.empty(0, _COMPLEX), *runs], dtype=_COMPLEX)


def _entry(point: Point) -> dict[str, Any]:
    entry = {name: getattr(point, name) for name in _PLAIN}
    modes = zip(point.exponents, point.exponent_errors, strict=True)
    entry["exponents"] = [[mu.real, mu.imag, error] for mu, error in modes]
    for name, curve in _curves(point).items():
        entry[name] = {"M": curve.M, "period": curve.period, "error": curve.error}
    return entry


def _points(plan: Plan, entries: list[Any], coefficients: Array) -> Iterator[Point]:
    for entry in entries:
        curves = {}
        for name in filter(entry.__contains__, _CURVES):
            curves[name] = _curve(entry[name], plan.states, coefficients)
            coefficients = coefficients[curves[name].coefficients.size :]
        yield _checked(_point(entry, curves), plan)
    if len(coefficients):
        raise ValueError("it has more coefficients than curves")


def _curve(entry: dict[str, Any], states: tuple[str, ...], coefficients: Array) -> Curve:
    m, width, period = len(states), 2 * entry["M"] + 1, float(entry["period"])
    own = coefficients[: m * width].reshape(m, width)
    if not (width > 0 and 0 < period < np.inf and np.isfinite(own).all()):
        raise ValueError("a curve is not a Fourier series")
    return Curve(own, period, float(entry["error"]), states)


def _point(entry: dict[str, Any], curves: dict[str, Curve]) -> Point:
    return Point(
        index=entry["index"],
        status=entry["status"],
        reason=str(entry["reason"]),
        warnings=tuple(map(str, entry["warnings"])),
        origin=entry["origin"],
        is_stable=entry["is_stable"] is True,
        minima=tuple(map(float, entry["minima"])),
        maxima=tuple(map(float, entry["maxima"])),
        exponents=tuple(complex(real, imaginary) for real, imaginary, _ in entry["exponents"]),
        exponent_errors=tuple(float(error) for _, _, error in entry["exponents"]),
        **curves,
    )


def _checked(point: Point, plan: Plan) -> Point:
    has_cycle = point.status == CYCLE
    if not (
        type(point.index) is int
        and 0 <= point.index < plan.grid.size
        and point.status in STATUSES
        and has_cycle == (point.orbit is not None)
        and len(point.minima) == len(point.maxima) == has_cycle * len(plan.states)
        and point.origin in (plan.states if has_cycle else ("",))
    ):
        raise ValueError(f"the point {point.index!r} does not fit the sweep")
    return point
