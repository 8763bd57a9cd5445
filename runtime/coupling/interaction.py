"""What a weak coupling does to the phase, averaged over a period."""

from typing import NamedTuple

import numpy as np

from ddehb.runtime.coupling.checked import CheckedCoupling
from ddehb.runtime.coupling.torus import Torus, grid_size
from ddehb.runtime.discretisation.fourier import series
from ddehb.runtime.discretisation.fourier.basis import real_terms
from ddehb.runtime.orbit.resolved import LENIENCE
from ddehb.runtime.solution.solution import Solution
from ddehb.runtime.support.arrays import EPS, Array
from ddehb.runtime.support.progress import progress
from ddehb.runtime.support.resources import solving

_LEAST_GRID = 256  # so that a coupling which acts only briefly is seen
_MOST_GRID = 2**18  # or twice the first grid, if the orbit needs more


@solving()
def average_interaction(
    solution: Solution, coupling: CheckedCoupling, delay: float
) -> tuple[Array, float, float, bool]:
    """Harmonics 0..M of H, the absolute errors of H and H', and whether G seemed smooth."""
    found, cycle = _converged(solution, coupling), solution.cycle
    terms, gaps = _without_noise(found.terms, found.gaps, found.size)
    doubts = _doubts(found._replace(terms=terms, gaps=gaps), solution, delay)
    smooth = _bound(gaps) <= LENIENCE * solution.tol * found.size
    return series.shifted_terms(terms, -cycle.omega * (delay % cycle.period)), *doubts, smooth


class Estimate(NamedTuple):
    """H's terms at no delay, their change at the last doubling, and `Torus.sizes`."""

    terms: Array
    gaps: Array
    size: float
    slope: float


def _doubts(found: Estimate, solution: Solution, delay: float) -> tuple[float, float]:
    """The absolute errors of H and H': from the grid, the orbit, z and omega."""
    resolved, z, count = solution.checked, solution.phase_response, len(found.terms)
    harmonics = np.arange(len(found.gaps))
    slopes = np.abs(found.terms) * harmonics[:count]
    from_orbit = (resolved.error + 16 * EPS) * found.size
    # An error in omega turns H further with every period that the delay spans.
    omega = resolved.value.omega
    turn = omega * delay * (abs(resolved.refined.omega / omega - 1) + EPS)
    value = _bound(found.gaps) + from_orbit + z.error * found.size + turn * _bound(slopes)
    slope = _bound((harmonics * found.gaps)[: 2 * count]) + from_orbit * count
    return value, slope + z.error * found.slope + turn * _bound(slopes * harmonics[:count])


def _converged(solution: Solution, coupling: CheckedCoupling) -> Estimate:
    x, z = real_terms(solution.cycle.series), real_terms(solution.phase_response.series)
    n = grid_size(max(x.shape[1], series.significant_harmonics(z)), _LEAST_GRID)
    most, previous, earlier_gaps = max(_MOST_GRID, 2 * n), None, np.zeros(1)
    with progress("interaction function") as bar:
        while True:
            bar.update(note=f"{n:,} phases")
            states = series.to_samples(x, n)
            torus = Torus(coupling, series.to_samples(z, n), states, states)
            terms, can_refine = torus.means()
            if previous is not None:
                found = Estimate(terms, np.abs(_padded_sum(terms, -previous)), *torus.sizes())
                if _bound(found.gaps) <= max(solution.tol / 10, 1e-14) * found.size:
                    return found
                if n >= most or not can_refine:
                    # With a jump the error only halves, and one doubling may agree by luck.
                    return found._replace(gaps=_padded_sum(found.gaps, earlier_gaps / 4))
                earlier_gaps = found.gaps
            previous, n = terms, 2 * n


def _without_noise(terms: Array, gaps: Array, size: float) -> tuple[Array, Array]:
    """Drop the tail that is no larger than its own error, which H' would amplify."""
    sizes = np.abs(terms)
    real = sizes > np.maximum(2 * gaps[: len(terms)], 4 * EPS * size)
    kept = int(np.flatnonzero(real).max(initial=1)) + 1
    gaps = gaps.copy()
    gaps[kept : len(terms)] = np.maximum(gaps[kept : len(terms)], sizes[kept:])
    return terms[:kept], gaps


def _padded_sum(first: Array, second: Array) -> Array:
    length = max(len(first), len(second))
    first, second = (np.pad(terms, (0, length - len(terms))) for terms in (first, second))
    return first + second


def _bound(sizes: Array) -> float:
    """The most that a real series can be, whose terms have these sizes."""
    return float(2 * sizes.sum())
