"""sweep: check the arguments, get the points analysed, and say what went wrong."""

from collections.abc import Mapping
from contextlib import nullcontext
from typing import Any

from ddehb._io.paths import PathLike
from ddehb._models import Parameters, resolve_model
from ddehb._sweep.executors import dispatch
from ddehb._sweep.grid import read_grid
from ddehb._sweep.plan import Plan
from ddehb._sweep.points import FAILED, LOST, Job, Point
from ddehb._sweep.result import Sweep
from ddehb._sweep.store import Store, opened
from ddehb.runtime.floquet.modes import read_count
from ddehb.runtime.orbit.guess import Method, read_method
from ddehb.runtime.orbit.origin import origin_name, read_origin
from ddehb.runtime.support.arguments import tolerance, whole_number
from ddehb.runtime.support.defaults import DEFAULT_COUNT
from ddehb.runtime.support.errors import Error, InputError, warn
from ddehb.runtime.support.progress import progress, stage
from ddehb.runtime.support.resources import MAX_HARMONICS

_MOST_WORKERS = 1024  # each holds two of the process's file descriptors


@stage("sweep")
def sweep(
    model: Any,
    grid: Mapping[Any, Any],
    parameters: Parameters = None,
    *,
    executor: Any = None,
    workers: int | None = None,
    out: PathLike | None = None,
    M: int | None = None,
    tol: float = 1e-10,
    method: Method = "auto",
    count: int = DEFAULT_COUNT,
    history: Any = None,
    origin: Any = None,
    warm_start: bool = True,
) -> Sweep:
    """Find the stable cycle, its exponents and its responses at every point of a grid.

    model       a DDE, a compiled model or its module, or the path of an .ode file or a module
    grid        the values of each swept parameter, as in {"tau": [...], "beta": [...]}
    parameters  changes to the other parameters
    executor    a `concurrent.futures` executor or a Dask Client; by default, this machine's cores
    workers     without an executor, the most processes to use; 1 keeps the work in this one
    out         a file that receives each point as it is finished; the same call resumes from it
    count       the number of leading exponents
    warm_start  whether a point may start from its neighbours' orbits instead of being searched for
    M, tol, method, history and origin are as in `find_orbit`.

    A point with no cycle is recorded with its reason. Ctrl-C returns the points finished so far.
    The numbers do not depend on the executor, or on where the sweep was resumed.
    """
    dispatch.check_executor(executor)
    if workers is not None and executor is not None:
        raise InputError("Give workers or an executor, not both: an executor has its own workers.")
    workers = None if workers is None else whole_number(workers, "workers", _MOST_WORKERS)
    model, parameters = resolve_model(model, parameters)
    axes = read_grid(model, grid)
    values = zip(model.parameters, model.parameter_values(parameters).tolist(), strict=True)
    job = Job(
        model,
        parameters={name: value for name, value in values if name not in axes.values},
        M=None if M is None else whole_number(M, "M", MAX_HARMONICS),
        tol=tolerance(tol),
        method=read_method(method, M),
        count=read_count(count),
        history=history,
        origin=origin_name(model, read_origin(model, origin)),
    )
    plan = Plan.of(job, axes, bool(warm_start))
    with nullcontext() if out is None else opened(out, plan) as store:
        points, notes = _run(job, plan, store, executor, workers)
    for note in notes:
        warn(note, UserWarning)
    if doubts := _doubts(plan, points, has_out=out is not None):
        warn(" ".join(doubts))
    return Sweep(plan, points)


def _run(
    job: Job, plan: Plan, store: Store | None, executor: Any, workers: int | None
) -> tuple[dict[int, Point], list[str]]:
    """The points, once all are there or the user interrupts, and notes on the executor."""
    points = store.points if store else {}
    notes: list[str] = []
    with progress("sweep", total=plan.grid.size) as bar:
        bar.update(len(points))

        def keep(point: Point) -> None:
            if store:
                store.keep(point)
            bar.update()

        schedule = dispatch.Schedule(plan.grid, points, plan.settings["warm_start"], keep)
        try:
            if executor is None:
                dispatch.run_locally(job, schedule, workers)
            else:
                dispatch.run_on_executor(job, schedule, executor, notes)
        except KeyboardInterrupt:
            pass  # the caller sees, and says, that points are missing
        except Error as error:
            vars(error)["sweep"] = Sweep(plan, points)
            error.add_note(f"This error's `sweep` holds the {len(points)} finished points.")
            raise
    return points, notes


def _doubts(plan: Plan, points: dict[int, Point], has_out: bool) -> list[str]:
    """One warning's sentences. A point that simply has no cycle is a result, and no doubt."""
    size, sentences = plan.grid.size, []
    if len(points) < size:
        sentences.append(f"The sweep was interrupted after {len(points)} of {size} points.")
        sentences += ["Run it again to finish it."] if has_out else []
    failed = {i: point.reason for i, point in points.items() if point.status in (FAILED, LOST)}
    doubted = {i: point.warnings[0] for i, point in points.items() if point.warnings}
    kinds = {"failed (see `reasons`)": failed, "gave warnings (see `warnings`)": doubted}
    for what, texts in kinds.items():
        if texts:
            first = min(texts)
            where = plan.grid.label(first)
            sentences.append(f"{len(texts)} of {size} points {what}. At {where}: {texts[first]}")
    return sentences
