"""Time ddehb beside its peers, check every answer, and print a Markdown table.

    python benchmarks/run.py [--biftool DIR] [--only ROW ...] [--search-meshes]

Ratios are of wall times, each the best of several runs unless one run is long. Errors are relative,
and a line with too large an error is not met, however fast. Use a quiet machine.
"""

import argparse
import os
import platform
import subprocess
import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import nullcontext
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

from measuring import GB, Line

# Imported on use, so that the processes whose memory is measured load only their own row.
ROWS = {
    "guess": "small_models.from_guess",
    "analyze": "small_models.without_guess",
    "response": "direct_perturbation.lines",
    "large": "high_resolution.forced_resolution",
    "stiff": "high_resolution.stiff",
    "sharp": "sharp_models.without_guess",
    "sharp-guess": "sharp_models.from_guess",
    "varying": "kinds_of_delay.from_guess",
    "kinds": "kinds_of_delay.growth",
    "survey": "survey.draws.lines",
    "ring": "ring.lines",
    "networks": "networks.lines",
    "sweep": "sweeping.lines",
    "pulses": "pulses.lines",
    "build": "build.lines",
    "startup": "start_up.lines",
    "kernels": "kernels.lines",
    "continuation": "continuation.lines",
    "curves": "continuation.curve_lines",
}
NEED_BIFTOOL = {"guess", "sharp-guess", "varying", "analyze", "continuation", "curves"}
PACKAGES = ("ddehb", "numpy", "scipy", "sympy", "cython", "jitcdde")


def row_lines(row: str, biftool) -> Iterator[Line]:
    """A row's lines, then one for each doubt that ddehb raised. A failure ends only its own row."""
    if row in NEED_BIFTOOL and not biftool:
        yield Line(row, "", "skipped: needs `--biftool DIR`")
        return
    module, function = ROWS[row].rsplit(".", 1)
    with warnings.catch_warnings(record=True) as doubts:
        try:
            measure = getattr(import_module(module), function)
            yield from measure(biftool) if row in NEED_BIFTOOL else measure()
        except Exception as failure:
            traceback.print_exc()
            yield Line(row, "", f"failed: {failure!r}", False)
    for message in dict.fromkeys(str(doubt.message) for doubt in doubts):
        yield Line(row, "", f"warning: {message}")


def print_line(*cells: str) -> None:
    print("|", " | ".join(" ".join(cell.split()).replace("|", r"\|") for cell in cells), "|")
    sys.stdout.flush()


def machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    facts = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    names = (fact.partition(":")[2].strip() for fact in facts if fact.startswith("model name"))
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return (
        f"{next(names, platform.machine())}, {os.cpu_count()} cores, {memory / GB:.0f} GB, "
        f"{platform.system()}"
    )


def software(folder: Path | None) -> str:
    parts = [f"Python {platform.python_version()}", *(f"{p} {version(p)}" for p in PACKAGES)]
    parts.append(_first_line(*os.environ.get("CC", "cc").split(), "--version"))
    if folder:
        commit = _first_line("git", "-C", str(folder), "rev-parse", "--short", "HEAD")
        octave = _first_line("octave-cli", "--version")
        blas = _first_line("octave-cli", "--norc", "--eval", "disp(strtok(version('-blas')))")
        parts.append(f"DDE-BifTool {commit} under {octave} with {blas}, not MATLAB")
    return ", ".join(parts)


def _first_line(*command: str) -> str:
    try:
        output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return "(version unknown)"
    return output.partition("\n")[0]


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--biftool", type=Path, metavar="DIR", help="your copy of DDE-BifTool")
    parser.add_argument("--only", nargs="+", choices=ROWS, default=list(ROWS), help="rows to run")
    parser.add_argument(
        "--search-meshes",
        action="store_true",
        help="first search again for DDE-BifTool's cheapest meshes, and rewrite meshes.json (slow)",
    )
    options = parser.parse_args()
    if options.search_meshes and not options.biftool:
        parser.error("--search-meshes needs --biftool")
    return options


def main() -> None:
    options = arguments()
    session = options.biftool and import_module("with_biftool").started(options.biftool)
    with session or nullcontext() as biftool:
        if options.search_meshes and {"guess", "analyze"} & set(options.only):
            import_module("small_models").search_meshes(biftool)
        if options.search_meshes and "sharp-guess" in options.only:
            import_module("sharp_models").search_meshes(biftool)
        if options.search_meshes and "varying" in options.only:
            import_module("kinds_of_delay").search_meshes(biftool)
        if options.search_meshes and "continuation" in options.only:
            import_module("continuation").search_mesh(biftool)
        print(f"Hardware: {machine()}.\n\nSoftware: {software(options.biftool)}.\n")
        print_line("work", "target", "measured", "met")
        print_line(*["---"] * 4)
        for row in options.only:
            for line in row_lines(row, biftool):
                verdict = "" if line.met is None else "yes" if line.met else "**no**"
                print_line(line.work, line.target, line.measured, verdict)


if __name__ == "__main__":
    main()
