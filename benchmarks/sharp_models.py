"""Spikes, relaxation, troughs, kinks and jumps: the whole analysis, and against DDE-BifTool."""

from collections.abc import Iterator

import mesh_search
from measuring import Line, Timing, fastest, in_own_process
from problems import ACCURACY, problem_named
from small_models import solve_from_guess
from with_biftool import Biftool, Settings

import ddehb

WITH_CURVES = ["oregonator", "rectified_rates", "van_der_pol_100", "wang_buzsaki_slow"]
WITH_PERIODS = [
    "fractional_hill",
    "guess_past_a_pole",
    "saturated_removal",
    "deep_trough",
    "stiff_signalling",
    "relaxation",
    "square_wave",
    "gate_jump",
]
VARIANTS = [("relaxation", {"mu": 200}, 323.916), ("van_der_pol_100", {"mu": 1000}, 2016.6018)]
MB = 1e6


def without_guess() -> Iterator[Line]:
    plain = [(name, {}, problem_named(name).period) for name in WITH_CURVES + WITH_PERIODS]
    for name, parameters, expected in plain + VARIANTS:
        _ = problem_named(name).model  # built here, so that the compiler's memory does not count
        (timing, period, facts), memory = in_own_process(_analysis, name, parameters)
        last_digit = 10.0 ** -len(str(expected).partition(".")[2])
        is_right = abs(period - expected) <= max(1e-9 * expected, 2 * last_digit)
        yield Line(
            f"`analyze` with no guess: {name}"
            + "".join(f", {k} = {v}" for k, v in parameters.items()),
            "under 1 s and 300 MB",
            f"**{timing}**, {memory / MB:.0f} MB, period {period:.12g}, {facts}",
            timing.wall < 1 and memory < 300 * MB and is_right,
        )


def _analysis(name: str, parameters: dict) -> tuple[Timing, float, str]:
    model = problem_named(name).model
    timing, result = fastest(lambda: ddehb.analyze(model, parameters))
    curves = result.orbit, result.phase_response, result.amplitude_response
    errors = ", ".join(f"{curve.error:.0e}" if curve else "none" for curve in curves)
    return timing, result.orbit.period, f"{len(result.spectrum)} exponents, stated errors {errors}"


def search_meshes(biftool: Biftool) -> None:
    for name in WITH_CURVES:
        mesh_search.store(name, mesh_search.search(biftool, problem_named(name)))


def from_guess(biftool: Biftool) -> Iterator[Line]:
    """DDE-BifTool has to reach the accuracy in the orbit alone, as its multipliers may be lost."""
    for problem in map(problem_named, WITH_CURVES):
        ours, (orbit, spectrum) = solve_from_guess(problem)
        error = problem.orbit_error(orbit.period, orbit.at_phase(problem.phases))
        settings = Settings(**mesh_search.stored(problem.name)["settings"])
        result = mesh_search.attempt(biftool, problem, settings, [], repeats=3)
        theirs = Timing(result["wall"], result["cpu"])
        ratio, leading = theirs.wall / ours.wall, spectrum.exponents[0].real
        yield Line(
            f"Orbit and six exponents from a guess: {problem.name}",
            "10x DDE-BifTool",
            f"**{ratio:.3g}x**. ddehb {ours}, orbit error {error:.0e}, {len(spectrum)} exponents, "
            f"leading {leading:.4g}. DDE-BifTool {theirs}, orbit error {result['error']:.0e} on "
            f"{settings}, leading {result['exponents'][0].real:.4g}",
            ratio >= 10 and max(error, result["error"]) <= ACCURACY,
        )
