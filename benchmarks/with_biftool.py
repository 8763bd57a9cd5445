"""Drive the user's copy of DDE-BifTool in one long-lived Octave, so start-up is never timed."""

import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import sympy as sp
from scipy.io import loadmat, savemat
from symbolic import Equations
from sympy.printing.octave import OctaveCodePrinter

DRIVERS = Path(__file__).parent / "octave"
SOLVE_DEFAULTS = {
    "amplitude_factor": 1,
    "period_factor": 1,
    "repeats": 0,
    "count": 6,
    "corners": [],
    "passes": 3,
}


@dataclass(frozen=True)
class Settings:
    """A collocation mesh, and the choices that decide DDE-BifTool's speed on it."""

    degree: int
    intervals: int
    adapted: bool = True  # for a single orbit, fitted to the true one beforehand and untimed
    newton_steps: int = 8
    matrix: str = "sparse"  # for Newton's method: "sparse" or "full"
    eigmatrix: str = "full"  # "full" is eig and "sparse" is eigs

    def __str__(self) -> str:
        kind = "adapted" if self.adapted else "uniform"
        return f"{self.intervals} {kind} intervals of degree {self.degree}"


class Biftool:
    """A running Octave with DDE-BifTool and our drivers on its path; see `started`."""

    def __init__(self, process: subprocess.Popen[str], scratch: Path) -> None:
        self._process = process
        self._scratch = scratch
        self._names: dict[Equations, str] = {}

    def call(self, driver: str, equations: Equations, **job: Any) -> dict[str, Any]:
        """As `run`, for a driver that is handed the equations."""
        return self.run(driver, **job, model=self._declare(equations), delays=equations.delays[1:])

    def run(self, driver: str, **job: Any) -> dict[str, Any]:
        """Run one of octave/*.m on a structure of inputs, giving its structure of outputs."""
        savemat(self._scratch / "job.mat", {key: _octave_value(job[key]) for key in job})
        self._process.stdin.write(f"serve(@{driver})\n")
        self._process.stdin.flush()
        for line in self._process.stdout:
            if line.startswith("@done"):
                return loadmat(self._scratch / "result.mat", simplify_cells=True)["result"]
            if line.startswith("@failed"):
                raise RuntimeError(f"DDE-BifTool {line[1:].strip()}")
        raise RuntimeError("Octave stopped unexpectedly")

    def solve(
        self, equations: Equations, period: float, samples: np.ndarray, settings: Settings, **job
    ) -> dict[str, Any]:
        """The orbit near `samples` (m, n) and its `exponents`; see octave/solve_orbit.m."""
        job = SOLVE_DEFAULTS | job
        result = self.call(
            "solve_orbit", equations, period=period, samples=samples, **asdict(settings), **job
        )
        if not np.size(result["multipliers"]):
            raise RuntimeError("DDE-BifTool found no multipliers")
        return result | {"exponents": exponents(result["multipliers"], result["period"])}

    def _declare(self, equations: Equations) -> str:
        if equations not in self._names:
            name = self._names[equations] = f"model{len(self._names)}"
            (self._scratch / f"{name}_rhs.m").write_text(_rhs_source(name, equations))
            (self._scratch / f"{name}_deri.m").write_text(_jacobian_source(name, equations))
            if equations.lags:
                (self._scratch / f"{name}_tau.m").write_text(_lag_source(name, equations))
                (self._scratch / f"{name}_dtau.m").write_text(_lag_slope_source(name, equations))
        return self._names[equations]


@contextmanager
def started(folder: Path) -> Iterator[Biftool]:
    """Octave with the DDE-BifTool in `folder`."""
    library = folder.resolve() / "ddebiftool"
    if not (library / "p_correc.m").exists():
        raise SystemExit(f"{folder} is not a copy of DDE-BifTool: it has no ddebiftool/p_correc.m")
    command = ["octave-cli", "--quiet", "--norc", "--no-history"]
    command += ["--path", str(library), "--path", str(DRIVERS.resolve())]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with (
        tempfile.TemporaryDirectory() as scratch,
        subprocess.Popen(command, cwd=scratch, **pipes) as process,
    ):
        yield Biftool(process, Path(scratch))


def exponents(multipliers: np.ndarray, period: float) -> np.ndarray:
    """Floquet exponents in ddehb's conventions, without the trivial one."""
    multipliers = np.atleast_1d(multipliers).astype(complex)
    multipliers = np.delete(multipliers, np.argmin(np.abs(multipliers - 1)))
    # Adding zero turns -0j into +0j, which puts a negative multiplier on the strip's upper edge.
    values = np.log(multipliers + 0j) / period
    return values[np.lexsort((-values.imag, -values.real))]


def _octave_value(value: Any) -> Any:
    return value if isinstance(value, str) else np.asarray(value, dtype=float)


class _Printer(OctaveCodePrinter):
    def _print_Heaviside(self, step: sp.Expr) -> str:  # plain Octave has no such function
        return f"({self._print(step.args[0])} > 0)"


def _assignments(equations: Equations, targets: dict[str, sp.Expr]) -> list[str]:
    """Vectorised statements that fill `targets` from xx(state, delay, sample)."""
    shared, reduced = sp.cse(list(targets.values()), sp.numbered_symbols("c"))
    used = set().union(*(value.free_symbols for value in targets.values()))
    reads = [f"{x} = xx({i + 1},{k + 1},:);" for x, (i, k) in equations.taps.items() if x in used]
    steps = [*shared, *zip(targets, reduced, strict=True)]
    return reads + [f"{target} = {_Printer().doprint(value)};" for target, value in steps]


def _rhs_source(name: str, equations: Equations) -> str:
    rows = {f"f({i + 1},1,:)": side for i, side in enumerate(equations.rhs)}
    head = [f"function f = {name}_rhs(xx, p)", f"f = zeros({len(rows)},1,size(xx,3));"]
    return "\n".join([*head, *_assignments(equations, rows), "end\n"])


def _jacobian_source(name: str, equations: Equations) -> str:
    """The delays are the only parameters, and F does not depend on them directly."""
    size = len(equations.rhs)
    lines = [
        f"function J = {name}_deri(xx, p, nx, np, v)",
        f"if isempty(nx), J = zeros({size},1,size(xx,3)); return; end",
        f"J = zeros({size},{size},size(xx,3));",
        "switch nx",
    ]
    for delay in range(len(equations.delays)):
        entries = equations.jacobian(delay).todok()
        targets = {f"J({i + 1},{j + 1},:)": entry for (i, j), entry in entries.items()}
        lines += [f"case {delay}", *_assignments(equations, targets)]
    return "\n".join([*lines, "end", "end\n"])


def _lag_source(name: str, equations: Equations) -> str:
    lines = [f"function tau = {name}_tau(nr, xx, p)", "tau = zeros(1,1,size(xx,3));", "switch nr"]
    for number, lag in enumerate(equations.lags, 1):
        lines += [f"case {number}", *_assignments(equations, {"tau(1,1,:)": lag})]
    return "\n".join([*lines, "end", "end\n"])


def _lag_slope_source(name: str, equations: Equations) -> str:
    lines = [
        f"function J = {name}_dtau(nr, xx, p, nx, np)",
        "if isempty(nx), J = zeros(1,1,size(xx,3)); return; end",
        f"J = zeros(1,{len(equations.rhs)},size(xx,3));",
    ]
    for number, lag in enumerate(equations.lags, 1):
        for symbol in sorted(lag.free_symbols, key=str):
            state, delay = equations.taps[symbol]
            slope = _assignments(equations, {f"J(1,{state + 1},:)": lag.diff(symbol)})
            lines += [f"if nr == {number} && nx == {delay}", *slope, "end"]
    return "\n".join([*lines, "end\n"])
