"""A branch of orbits and a curve of Hopf points against DDE-BifTool, and curves of orbits."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path

import mesh_search
import numpy as np
from measuring import Line, Timing, duration, fastest
from problems import ACCURACY, problem_named
from with_biftool import Biftool, Settings

import ddehb

ENTRY = "mackey_glass_branch"
RANGE = (0.3, 2.0)
MAX_STEP = 0.05
COUNT = 3  # exponents at each point
NEWTON_STEPS = 5  # at most, as by default
FINE_MESH = Settings(14, 14, adapted=False, eigmatrix="sparse")
OMEGA = np.sqrt(15)
HOPF = np.arccos(-1 / 4) / OMEGA
# The unstable orbit at tau = 2, on which harmonic balance and collocation agree.
PERIOD = 5.2489912631959
MULTIPLIER = -2.18839021
DUFFING = Path(__file__).parents[1] / "examples" / "duffing.ode"
DELAYS, FEEDBACK = (0.0, 20.0), (0.0, 0.6)


def lines(biftool: Biftool) -> Iterator[Line]:
    model = problem_named("mackey_glass").model
    ours, branch = fastest(_follow, lambda: (ddehb.hopf_points(model, "tau", RANGE)[0],))
    last = int(np.argmax(branch.values))
    error = _error(branch.periods[last], np.exp(branch.exponents[last][0] * branch.periods[last]))
    settings = Settings(**mesh_search.stored(ENTRY)["settings"])
    result = _attempt(biftool, settings, repeats=1)
    theirs = Timing(result["wall"], result["cpu"])
    # DDE-BifTool is not charged for any points that it takes beyond ours.
    ratio = theirs.wall / ours.wall * min(1, len(branch.values) / len(result["values"]))
    yield Line(
        "Mackey-Glass branch from its Hopf point to tau = 2, with stability",
        "25x DDE-BifTool",
        f"**{ratio:.3g}x**. ddehb {ours}, {_spacing(branch.values)}, error {error:.0e}, "
        f"bifurcations located: {len(branch.bifurcations)}. DDE-BifTool {theirs}, "
        f"{_spacing(result['values'])}, error {result['error']:.0e} on {settings}",
        ratio >= 25 and max(error, result["error"]) <= ACCURACY,
    )


def curve_lines(biftool: Biftool) -> Iterator[Line]:
    model = ddehb.read_ode(DUFFING).compile()
    (hopf,) = ddehb.hopf_points(model, "tau", (7, 8), equilibrium=[0, 0])

    def follow(point):
        return ddehb.continue_bifurcation(point, "b", FEEDBACK, first_bounds=DELAYS)

    ours, curve = fastest(follow, lambda: (hopf,))
    error = _hopf_error(curve.first_values, curve.values, 2 * np.pi / curve.periods)
    result = biftool.run(
        "follow_hopf",
        tau=hopf.value,
        omega=hopf.omega,
        feedback=FEEDBACK,
        delays=DELAYS,
        max_steps=[np.abs(np.diff(each)).max() for each in (curve.first_values, curve.values)],
        repeats=1,
    )
    count, their_error = len(result["b"]), _hopf_error(result["tau"], result["b"], result["omega"])
    bare, whole = (Timing(*result[part] / count) for part in ("following", "with_roots"))
    each = Timing(ours.wall / len(curve), ours.cpu / len(curve))
    yield Line(
        "Duffing's Hopf curve, per point, with the other roots",
        "30x DDE-BifTool",
        f"**{whole.wall / each.wall:.3g}x**. ddehb {each} for each of {len(curve)} points, error "
        f"{error:.0e}, with Lyapunov coefficients and {len(curve.bifurcations)} special points "
        f"located. DDE-BifTool {whole} for each of {count}, error {their_error:.0e}, with neither; "
        f"without the roots {bare}, which is {bare.wall / each.wall:.3g}x",
        whole.wall / each.wall >= 30 and max(error, their_error) <= ACCURACY,
    )
    yield from _orbit_curves("Duffing", lambda: ddehb.continue_orbit(hopf, "tau", DELAYS), follow)
    (start,) = ddehb.hopf_points(problem_named("mackey_glass").model, "tau", RANGE)
    yield from _orbit_curves(
        "Mackey-Glass",
        lambda: ddehb.continue_orbit(start, "tau", RANGE),
        lambda point: ddehb.continue_bifurcation(point, "beta", (1.8, 3)),
    )


def _orbit_curves(name: str, follow_branch, follow_curve) -> Iterator[Line]:
    timing, branch = fastest(follow_branch)
    per_orbit = timing.wall / len(branch)
    for point in {found.kind: found for found in branch.bifurcations[:3]}.values():
        timing, curve = fastest(follow_curve, lambda point=point: (point,))
        ratio = timing.wall / len(curve) / per_orbit
        yield Line(
            f"{name}'s {point.kind.replace('_', ' ')} curve, per point",
            "at most 5 points of its branch",
            f"**{ratio:.2g}**. {timing} for {len(curve)} points, error {curve.errors.max():.0e}, "
            f"against {duration(per_orbit)} for each of {len(branch)} orbits",
            ratio <= 5 and curve.errors.max() <= ACCURACY,
        )


def _hopf_error(tau: np.ndarray, b: np.ndarray, omega: np.ndarray) -> float:
    """What is left of the characteristic equation."""
    root = 1j * omega
    return float(np.abs(root**2 + 0.05 * root + 0.5 + b * (1 - np.exp(-root * tau))).max())


def search_mesh(biftool: Biftool) -> None:
    """Search on the last orbit, which is the hardest, then try the best on the whole branch."""
    samples = np.atleast_2d(_attempt(biftool, FINE_MESH, repeats=0)["samples"])
    equations = replace(problem_named("mackey_glass").equations, delays=(0.0, RANGE[1]))

    def cost_of_last(settings: Settings, repeats: int = 0) -> float:
        result = biftool.solve(equations, PERIOD, samples, settings, repeats=repeats)
        return _cost(result)

    meshes = sorted(mesh_search.coarsest_meshes(cost_of_last), key=lambda m: cost_of_last(m, 2))
    finalists = [
        replace(mesh_search.fastest_algebra(mesh, cost_of_last), newton_steps=NEWTON_STEPS)
        for adapted in (False, True)
        for mesh in [mesh for mesh in meshes if mesh.adapted == adapted][:1]
    ]
    best = min(finalists, key=lambda settings: _cost(_attempt(biftool, settings, repeats=0)))
    mesh_search.store(ENTRY, {"settings": asdict(best)})


def _cost(result: dict) -> float:
    accurate = _error(result["period"], result["multipliers"][0]) <= ACCURACY
    return result["cpu"] if accurate else np.inf


def _follow(hopf):
    return ddehb.continue_orbit(hopf, "tau", RANGE, tol=ACCURACY, max_step=MAX_STEP, count=COUNT)


def _attempt(biftool: Biftool, settings: Settings, repeats: int) -> dict:
    result = biftool.call(
        "follow_branch",
        problem_named("mackey_glass").equations,
        hopf=HOPF,
        omega=OMEGA,
        rest=1,
        last=RANGE[1],
        max_step=MAX_STEP,
        count=COUNT,
        repeats=repeats,
        **asdict(settings),
    )
    return result | {"error": _error(result["period"], result["multipliers"][0])}


def _error(period: float, multiplier: complex) -> float:
    return max(abs(period / PERIOD - 1), abs(multiplier / MULTIPLIER - 1))


def _spacing(values: np.ndarray) -> str:
    return f"{len(values)} points at most {np.abs(np.diff(values)).max():.3f} apart"
