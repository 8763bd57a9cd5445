"""Find DDE-BifTool's cheapest settings that reach the accuracy, and keep them in meshes.json.

The search covers the degree, the number of intervals, a uniform or an adapted mesh, the number of
Newton steps, and sparse or full algebra. Where a multiplier is lost in rounding, only the orbit
has to reach the accuracy.
"""

import json
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import asdict, replace
from itertools import product
from pathlib import Path

import numpy as np
from problems import ACCURACY, Problem, exponent_error
from with_biftool import Biftool, Settings

MESHES = Path(__file__).with_name("meshes.json")
VERSION = 1
DEGREES = (14, 20, 10, 6, 4)  # the likeliest first, as it bounds the search of the others
INTERVALS = sorted({round(2 * 1.12**k) for k in range(50)})
MOST_POINTS = 4000
FINALISTS = 2


def stored(name: str) -> dict:
    return json.loads(MESHES.read_text())[name]


def store(name: str, entry: dict) -> None:
    entries = json.loads(MESHES.read_text()) if MESHES.exists() else {"version": VERSION}
    lines = (
        f" {json.dumps(key)}: {json.dumps(value)}"
        for key, value in (entries | {name: entry}).items()
    )
    MESHES.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def six_exponents(problem: Problem, entry: dict) -> list[complex]:
    """The reference's five, and a sixth from a fine collocation mesh. Empty if there are none."""
    return [*problem.exponents, complex(*entry["sixth_exponent"])] if problem.exponents else []


def attempt(
    biftool: Biftool, problem: Problem, settings: Settings, exponents: list[complex], repeats: int
) -> dict:
    """Solve from the spoilt guess. Adds the `error` of the orbit and of `exponents`."""
    result = biftool.solve(
        problem.equations,
        problem.period,
        problem.samples(per_harmonic=8, at_least=2048),
        settings,
        amplitude_factor=problem.amplitude_factor,
        period_factor=problem.period_factor,
        passes=problem.passes,
        targets=problem.reference["orbit"],
        repeats=repeats,
    )
    errors = (
        problem.orbit_error(result["period"], result["samples"]),
        exponent_error(result["exponents"], exponents),
    )
    return result | {"error": float(np.max(errors))}


def search(biftool: Biftool, problem: Problem) -> dict:
    """An entry of meshes.json."""
    intervals = min(200, 20 + problem.harmonics // 2)
    fine = attempt(biftool, problem, Settings(14, intervals, eigmatrix="sparse"), [], 0)
    sixth = fine["exponents"][5]
    entry = (
        {"sixth_exponent": [sixth.real, sixth.imag]}
        if problem.exponents
        else {"leading_real_part_on_fine_mesh": fine["exponents"][0].real}
    )

    def cost(settings: Settings, repeats: int = 0) -> float:
        try:
            result = attempt(biftool, problem, settings, six_exponents(problem, entry), repeats)
        except RuntimeError:  # Newton's method diverged on a mesh that is too coarse
            return np.inf
        return result["cpu"] if result["error"] <= ACCURACY else np.inf

    meshes = sorted(coarsest_meshes(cost), key=cost)
    tuned = [_tuned(settings, cost) for settings in meshes[:FINALISTS]]
    return {"settings": asdict(min(tuned, key=lambda settings: cost(settings, 3))), **entry}


def coarsest_meshes(cost: Callable[..., float]) -> list[Settings]:
    """For each degree and kind of mesh, the fewest intervals that are accurate enough."""
    found: list[Settings] = []
    for degree, adapted in product(DEGREES, (True, False)):
        # With twice the points of another mesh, a lower degree no longer pays.
        points = min([MOST_POINTS, *(2 * mesh.degree * mesh.intervals for mesh in found)])
        meshes = [
            Settings(degree, n, adapted, 4, eigmatrix="full" if degree * n < 300 else "sparse")
            for n in INTERVALS
            if degree * n <= points
        ]
        if meshes and cost(meshes[-1]) < np.inf:
            first = bisect_left(meshes, True, hi=len(meshes) - 1, key=lambda m: cost(m) < np.inf)
            found.append(meshes[first])
    return found


def _tuned(settings: Settings, cost: Callable[..., float]) -> Settings:
    """The fewest Newton steps on this mesh, then the fastest algebra."""
    while cost(fewer := replace(settings, newton_steps=settings.newton_steps - 1)) < np.inf:
        settings = fewer
    return fastest_algebra(settings, cost)


def fastest_algebra(settings: Settings, cost: Callable[..., float]) -> Settings:
    kinds = product(("sparse", "full"), repeat=2)
    choices = [replace(settings, matrix=matrix, eigmatrix=eig) for matrix, eig in kinds]
    return min(choices, key=lambda choice: cost(choice, 1))
