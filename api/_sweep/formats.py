"""A sweep's two files: the archive, and the journal of the points finished since it was written.

Both hold a point as a JSON entry and two runs of numbers: its curves' Fourier coefficients, and
their meshes with the values on them.
"""

import base64
import json
import os
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ddehb._io.archive import Archive, reading, write_archive
from ddehb._io.meshes import MESH_VERSION, MOST_STORED_M, mesh_parts, mesh_series
from ddehb._io.paths import PathLike
from ddehb._results.curve import Curve
from ddehb._results.packing import read_winding
from ddehb._results.timing import Timing
from ddehb._results.turning import Turning
from ddehb._sweep.plan import Plan
from ddehb._sweep.points import CYCLE, STATUSES, Point
from ddehb.runtime.discretisation.mesh.element import POINTS
from ddehb.runtime.support.arrays import Array
from ddehb.runtime.support.errors import FileFormatError
from ddehb.runtime.support.resources import require_memory

KIND = "sweep"
_JOURNAL = "ddehb sweep journal"
_CURVES = ("orbit", "phase_response", "amplitude_response")
_PLAIN = ("index", "status", "reason", "warnings", "origin", "is_stable", "minima", "maxima")
_RUNS = {"coefficients": np.dtype("<c16"), "meshes": np.dtype("<f8")}
_MOST_CONVERTED = 2**26  # Fourier coefficients of mesh curves in one archive: a gigabyte


def write_sweep(path: PathLike, plan: Plan, points: Iterable[Point]) -> Path:
    ordered = sorted(points, key=lambda point: point.index)
    meshed = [c for point in ordered for c in _curves(point).values() if c._is_meshed]
    converted = sum(2 * c.M * len(c.states) for c in meshed if c.M <= MOST_STORED_M)
    entries, arrays = _packed(ordered, MOST_STORED_M if converted <= _MOST_CONVERTED else 0)
    arrays["points"] = np.frombuffer(json.dumps(entries).encode(), np.uint8)
    winds = any(p.turning or p.timing.multiple or (p.orbit and p.orbit._winding) for p in ordered)
    at_output = plan.settings["origin"] not in plan.states
    return write_archive(
        path, KIND, MESH_VERSION if meshed or winds or at_output else 1, plan.to_entry(), arrays
    )


def unpack_sweep(archive: Archive) -> tuple[Plan, dict[int, Point]]:
    archive.require_version(MESH_VERSION)
    plan = Plan.from_entry(archive.header)
    require_memory(100 * plan.grid.size, f"Reading {archive.path}", "Open it on a larger machine.")
    entries = json.loads(archive.array("points", np.uint8, (None,)).tobytes())
    runs = {"coefficients": archive.array("coefficients", complex, (None,)), "meshes": np.zeros(0)}
    if archive.version >= MESH_VERSION:
        runs["meshes"] = archive.array("meshes", float, (None,))
    points = _points(plan, entries, runs)
    return plan, {point.index: point for point in points}


def journal_path(path: Path) -> Path:
    return Path(f"{os.path.realpath(path)}.journal")


def plan_line(plan: Plan) -> bytes:
    """The journal's first line."""
    return _line({"format": _JOURNAL, "version": MESH_VERSION, "plan": plan.to_entry()})


def point_line(point: Point) -> bytes:
    (entry,), runs = _packed([point], most_M=0)
    return _line(entry | {name: base64.b64encode(run.data).decode() for name, run in runs.items()})


def read_journal(path: Path, lines: Iterable[bytes]) -> tuple[Plan | None, dict[int, Point]]:
    """The plan and the points on the lines that are whole. Without a plan there are no points."""
    entries = _whole_entries(lines)
    with reading(path):
        first: dict[str, Any] = next(entries, {})
        if first.get("format") != _JOURNAL:
            return None, {}
        if first["version"] > MESH_VERSION:
            raise FileFormatError(f"{path} was written by a later release. Upgrade ddehb.")
        plan = Plan.from_entry(first["plan"])
        points: dict[int, Point] = {}
        for entry in entries:
            runs = {
                name: np.frombuffer(base64.b64decode(entry.get(name, "")), dtype)
                for name, dtype in _RUNS.items()
            }
            points |= {point.index: point for point in _points(plan, [entry], runs)}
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


def _packed(points: list[Point], most_M: int) -> tuple[list[dict[str, Any]], dict[str, Array]]:
    """The entries and the runs. A mesh curve has coefficients too if it needs at most `most_M`."""
    entries, runs = [], {name: [np.empty(0, dtype)] for name, dtype in _RUNS.items()}
    for point in points:
        entry = {name: getattr(point, name) for name in _PLAIN}
        entry |= {"totals": point.totals} if point.totals else {}
        entry |= point.turning.as_entry() if point.turning else {}
        entry |= point.timing.as_entry()
        modes = zip(point.exponents, point.exponent_errors, strict=True)
        entry["exponents"] = [[mu.real, mu.imag, error] for mu, error in modes]
        for name, curve in _curves(point).items():
            entry[name] = {"period": curve.period, "error": curve.error}
            if curve._winding:
                entry[name]["winding"] = curve._winding
            if curve._is_meshed:
                mesh, edges, values = mesh_parts(curve._series)
                shape = {"intervals": len(edges) - 1, "is_complex": np.iscomplexobj(values)}
                entry[name]["mesh"] = mesh | shape
                runs["meshes"] += [edges, values.ravel().view(float)]
            if not curve._is_meshed or (most_M and most_M >= curve.M):
                entry[name]["M"] = curve.M
                runs["coefficients"].append(curve._terms().ravel())
        entries.append(entry)
    return entries, {name: np.concatenate(run, dtype=_RUNS[name]) for name, run in runs.items()}


def _points(plan: Plan, entries: list[Any], runs: dict[str, Array]) -> Iterator[Point]:
    def take(name: str, count: int) -> Array:
        taken, runs[name] = np.split(runs[name], [count])
        return taken

    for entry in entries:
        names = filter(entry.__contains__, _CURVES)
        curves = {name: _curve(entry[name], plan.states, take) for name in names}
        if turns := entry.get("orbit", {}).get("winding"):
            curves["orbit"] = replace(curves["orbit"], _winding=read_winding(turns, plan.states))
        yield _checked(_point(entry, curves), plan)
    if any(map(len, runs.values())):
        raise ValueError("it has more coefficients than curves")


def _curve(entry: Any, states: tuple[str, ...], take: Callable[[str, int], Array]) -> Curve:
    m, period, mesh = len(states), float(entry["period"]), entry.get("mesh")
    width = 0 if mesh and "M" not in entry else 2 * entry["M"] + 1
    terms = take("coefficients", m * width).reshape(m, width)
    if not ((mesh or width > 0) and 0 < period < np.inf and np.isfinite(terms).all()):
        raise ValueError("a curve is not a Fourier series")
    if not mesh:
        return Curve(terms, period, float(entry["error"]), states)
    count, kind = mesh["intervals"], complex if mesh["is_complex"] else float
    edges, values = (
        take("meshes", count + 1),
        take("meshes", m * count * POINTS * (1 + (kind is complex))),
    )
    series = mesh_series(mesh, edges.copy(), values.view(kind).reshape(m, count, POINTS).copy())
    return Curve(series, period, float(entry["error"]), states)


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
        totals={name: float(total) for name, total in entry.get("totals", {}).items()},
        turning=Turning.read(entry, len(entry["minima"])),
        timing=Timing.read(entry),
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
        and point.origin in ((*plan.states, plan.settings["origin"]) if has_cycle else ("",))
    ):
        raise ValueError(f"the point {point.index!r} does not fit the sweep")
    return point
