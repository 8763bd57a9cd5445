"""One period of a simulated or measured time series, as a guess for an orbit."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np

from ddehb.runtime.orbit.guess import Guess
from ddehb.runtime.support.arguments import real_array
from ddehb.runtime.support.arrays import TINY, Array
from ddehb.runtime.support.errors import InputError
from ddehb.runtime.system.angles import TURN, whole_turns
from ddehb.runtime.system.system import System

Interpolant: TypeAlias = Callable[[Array], Array]

NAMING = "For only some of the states, give a mapping from their names to their values."
FEWEST_POINTS = 8
MOST_VALUES = 2**21  # on the even grid
SHORTEST_OVERLAP = 0.03  # of a period: by how much the series must be longer than one
REPEAT = 0.3  # the mismatch at a period, over the mean mismatch at shorter lags
SPLINE_DEGREE = 5
CLEAN = 0.5  # a spline's squared error over a monotone cubic's; noise makes this more than one
MOST_BLUR = 1e-4  # more is no curvature, but the jump where the compared stretch doubles
NOISELESS = 1e-5  # of a variance: a smaller squared error needs no filter
SAME_PASS = 0.02  # of a period, which the grid gives no more exactly
AS_GOOD = 2.5  # a shorter lag is preferred unless its mismatch is this many times larger


class Observed(NamedTuple):
    """One cycle of some of a model's states."""

    rows: list[int]
    period: float
    samples: Array  # (rows, n), equally spaced; of an angle that winds, the periodic part
    turns: Array  # (rows,)
    end: float  # the time of the first sample, a period later

    @classmethod
    def of_series(cls, system: System, rows: list[int], times: Array, values: Array) -> "Observed":
        """The last cycle of values (rows, n)."""
        series = _Series.read(times, values, len(rows))
        angles = [i for i, row in enumerate(rows) if row in system.description.angles]
        values = series.values.copy()
        values[angles] = np.unwrap(values[angles])
        period = series_period(series.times, values, angles)
        series = _Series(series.times, values).best_interpolated()
        turns = whole_turns(angles, values[:, -1] - series.at(np.array([-period]))[:, 0])
        samples = _last_cycle(series, period) - TURN / 2 * turns[:, None]
        return cls(rows, period, samples, turns, float(times[-1]))

    def tiled(self, count: int) -> "Observed":
        samples = np.tile(self.samples, count)
        return Observed(self.rows, count * self.period, samples, count * self.turns, self.end)

    def shifted(self, phase: float) -> "Observed":
        samples, count = self.samples, self.samples.shape[1]
        terms = np.fft.rfft(samples) * np.exp(1j * phase * np.arange(count // 2 + 1))
        return self._replace(samples=np.fft.irfft(terms, count) + phase * self.turns[:, None])


def series_period(times: Array, values: Array, angles: list[int]) -> float:
    """The period at the end of values (k, n), in which the rows `angles` may wind."""
    unwrapped = np.unwrap(values[angles])
    turned = [i for i, angle in zip(angles, unwrapped, strict=True) if np.ptp(angle) > TURN]
    bounded = np.vstack([values, np.cos(values[turned])])
    bounded[angles] = unwrapped
    bounded[turned] = np.sin(values[turned])
    return _period(_Series.read(times, bounded, len(bounded)).best_interpolated())


def guess_from_series(
    system: System, times: Any, values: Any, dense: Interpolant | None = None
) -> Guess:
    """A series' last cycle. `dense` gives the values between the times, if they are known.

    `values` has shape (m, n) or (n, m), or (n,) for one state. The times may be uneven.
    """
    series = _Series.read(times, values, system.size).best_interpolated()
    if system.rotation and (guess := _modulated_guess(system, series)):
        return guess
    if system.description.angles and (guess := _winding_guess(system, series)):
        return guess
    period = _period(series)
    if dense or (series.noise() <= NOISELESS * series.values.var(axis=1)).all():
        end = float(np.asarray(times)[-1])
        between = (lambda t: dense(end + t)) if dense else series.in_logarithms()
        whole = through_steepest_point(system, period, SAME_PASS, between, series.times)
        whole = whole or _last_steps(system, period, between, series.times)
        if whole.is_fragile:
            return whole
    return Guess.of_samples(system, period, _last_cycle(series, period))


def _modulated_guess(system: System, series: "_Series") -> Guess | None:
    """The last cycle of what is left without the rotation, if anything is."""
    rotation, values = system.rotation, series.values.copy()
    values[rotation.angles] = np.unwrap(values[rotation.angles])
    late = values[:, series.times >= series.times[0] / 2]
    if not rotation.modulation(late, np.abs(values).max(axis=1)):
        return None
    reduced, angles = rotation.reduced(values), list(system.description.angles)
    bounded = np.vstack([reduced, np.cos(reduced[angles])])
    bounded[angles] = np.sin(reduced[angles])
    period = _period(_Series(series.times, bounded).best_interpolated())
    between = _Series(series.times, values).best_interpolated().at
    return _last_steps(system.turning(0.0), period, between, series.times)


def _winding_guess(system: System, series: "_Series") -> Guess | None:
    """The last cycle, if an angle makes a whole turn. The series may hold it modulo 2 pi."""
    angles, values = list(system.description.angles), series.values.copy()
    values[angles] = np.unwrap(values[angles])
    late = values[:, series.times >= 0.9 * series.times[0]]
    if not (turned := [i for i in angles if abs(late[i, -1] - late[i, 0]) > 2 * np.pi]):
        return None
    period = series_period(series.times, values, turned)
    guess = _last_steps(
        system, period, _Series(series.times, values).best_interpolated().at, series.times
    )
    return guess if guess.system.winding else None


def through_steepest_point(
    system: System, period: float, doubt: float, between: Interpolant, times: Array
) -> Guess | None:
    """The last cycle, if it passes its steepest point again within `doubt` of a period earlier."""
    values, first = between(times), min(times.searchsorted(times[-1] - period), len(times) - 2)
    late = values[:, first:]
    slopes = np.diff(late) / np.diff(times[first:]) / (np.ptp(late, axis=1, keepdims=True) + TINY)
    state, step = np.unravel_index(np.abs(slopes).argmax(), slopes.shape)
    steepest, sign = times[first + step :][:2].mean(), np.sign(slopes[state, step])
    level = sign * between(np.array([steepest]))[state, 0]
    passes = np.flatnonzero(np.diff((sign * values[state] > level).astype(int)) > 0)
    misses = np.abs(steepest - times[passes] - period)
    if not (misses < doubt * period + np.diff(times)[passes]).any():
        return None
    before = passes[misses.argmin()]
    near = np.linspace(times[before], times[before + 1], 1025)
    period = float(
        steepest - np.interp(level, np.maximum.accumulate(sign * between(near)[state]), near)
    )
    return _last_steps(system, period, between, times)


def _last_steps(system: System, period: float, between: Interpolant, times: Array) -> Guess:
    starts = max(times[0], times[-1] - 2 * period), times[-1] - period
    return Guess.of_steps(system, period, between, times, starts)


@dataclass(frozen=True, eq=False)
class _Series:
    times: Array  # (n,), ending at 0
    values: Array  # (m, n)
    is_clean: bool = False  # smooth and free of noise, so that a spline of high degree serves

    @classmethod
    def read(cls, times: Any, values: Any, size: int) -> "_Series":
        t = real_array(times, "The times of a series")
        x = np.atleast_2d(real_array(values, "The values of a series"))
        if t.ndim != 1 or len(t) < FEWEST_POINTS:
            raise InputError(
                f"A time series needs a 1-D array of at least {FEWEST_POINTS} times, "
                f"but its times have shape {t.shape}."
            )
        if x.shape not in ((size, len(t)), (len(t), size)):
            raise InputError(
                f"The values of the series have shape {np.shape(values)}, but {size} states at "
                f"{len(t)} times need shape {(size, len(t))} or {(len(t), size)}. {NAMING}"
            )
        if (np.diff(t) <= 0).any():
            raise InputError("The times of a series must increase. Sort them and remove repeats.")
        kept = np.diff(t - t[-1], append=1) > 0  # a run's first steps can be lost in rounding
        return cls((t - t[-1])[kept], (x if x.shape == (size, len(t)) else x.T)[:, kept])

    def best_interpolated(self) -> "_Series":
        """The series marked as clean, if a spline is far better at guessing held-out samples."""
        if len(self.times) <= 2 * SPLINE_DEGREE + 2:
            return self
        clean = replace(self, is_clean=True)
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):  # times nearly repeat
            rough = self.noise()
            if rough.any() and np.mean(clean.noise()[rough > 0] / rough[rough > 0]) < CLEAN:
                return clean
        return self

    @cached_property
    def at(self) -> Interpolant:
        from scipy.interpolate import PchipInterpolator, make_interp_spline

        if self.is_clean:  # on noise, a spline would overshoot
            return cast(
                Interpolant, make_interp_spline(self.times, self.values, SPLINE_DEGREE, axis=1)
            )
        with np.errstate(over="ignore"):  # its harmonic means, where the slopes are tiny
            return cast(Interpolant, PchipInterpolator(self.times, self.values, axis=1))

    def in_logarithms(self) -> Interpolant:
        """The same as `at`, but a state that stays positive does so between the times too."""
        is_positive = self.values.min(axis=1, keepdims=True) > 0
        logs = replace(self, values=np.where(is_positive, np.log(self.values), self.values))
        at = replace(logs, is_clean=False).best_interpolated().at
        return lambda times: np.where(is_positive, np.exp(found := at(times)), found)

    def noise(self) -> Array:
        """Each state's mean squared error, from noise or coarse sampling, in the later half."""
        held_out = slice(len(self.times) // 4 * 2 + 1, -1, 2)
        thinned = replace(self, times=self.times[::2], values=self.values[:, ::2])
        guessed = thinned.at(self.times[held_out])
        weights = np.gradient(self.times)[held_out]
        squares: Array = (guessed - self.values[:, held_out]) ** 2 @ weights / weights.sum()
        return squares

    def grid_size(self, duration: float) -> int:
        """Enough even samples over the last `duration` to show the most finely sampled parts."""
        gaps = np.diff(self.times[max(self.times.searchsorted(-duration) - 1, 0) :])
        per_gap = 8 if self.is_clean else 2  # the depth of a dip must be as exact as the data
        needed = min(
            max(per_gap * duration / np.quantile(gaps, 0.25), 512), MOST_VALUES / len(self.values)
        )
        return 1 << int(needed - 1).bit_length()


def _period(series: _Series) -> float:
    """The shortest lag at which the end of the series repeats about as well as at any."""
    grid = np.linspace(0, series.times[0], series.grid_size(-series.times[0]))
    signal, floor = _standardised(series.at(grid), series.noise())
    mismatch, evidence = _mismatches(signal)
    lags, depths = _dips(mismatch)
    if not len(lags):
        raise InputError(
            "The series does not repeat, so it gives no period. It must cover somewhat more than "
            "one full cycle at its end, with several points per oscillation. Or cut out one cycle "
            "yourself, and give `guess=(period, samples)`."
        )
    at = lags.round().astype(int)
    blur = _blur(mismatch, at) * series.is_clean  # without noise, this may be the largest error
    # A match over a short or flat stretch proves little.
    best = ((depths + blur + floor) / evidence[at]).min()
    scores = (depths - blur) / evidence[at]
    return float(-grid[1] * lags[np.argmax(scores <= AS_GOOD * best)])


def _standardised(values: Array, noise: Array) -> tuple[Array, float]:
    """The states that show a signal, scaled to a total variance of 1, and their total noise."""
    recent = values[:, : values.shape[1] // 2]
    variance = np.maximum(recent.var(axis=1), 1e-4 * values.var(axis=1))
    varies = variance > (1e-13 * np.abs(recent).max(axis=1)) ** 2
    if not varies.any():
        raise InputError("The series is constant, so it holds no cycle. Give one that oscillates.")
    clarity = np.where(varies, variance / (noise + 1e-2 * variance + 1e-300), 0)
    weights = np.sqrt(clarity[varies] / clarity.sum() / variance[varies])
    centred = (values - recent.mean(axis=1, keepdims=True))[varies]
    return centred * weights[:, None], float(noise[varies] @ weights**2) + 1e-8


def _mismatches(signal: Array) -> tuple[Array, Array]:
    """For each lag, the mean squared difference between the first lag or two and what follows.

    The signal runs backwards in time, so a transient enters as late as it can. The second result
    is the variance of the compared stretch, up to 1.
    """
    n = signal.shape[1]
    lags = np.arange(int(n / (1 + SHORTEST_OVERLAP)))
    width = np.minimum(2 ** np.frexp(lags)[1].astype(int), n - lags)
    products = np.zeros(len(lags))
    for octave in range(1, len(lags).bit_length() + 1):
        top, length = 2**octave, 2 ** (octave + 2)
        head, both = np.fft.rfft(signal[:, :top], length), np.fft.rfft(signal[:, : 2 * top], length)
        chosen = lags[top // 2 : top]
        products[chosen] = np.fft.irfft((head.conj() * both).sum(axis=0), length)[chosen]
    energy = np.append(0, (signal**2).sum(axis=0).cumsum())
    mismatch = (energy[width] + energy[lags + width] - energy[lags] - 2 * products) / width
    mismatch[0] = 0
    variance = energy[width] / width - ((signal.cumsum(axis=1)[:, width - 1] / width) ** 2).sum(0)
    return mismatch, np.clip(2 * variance, 1e-12, 1)


def _dips(mismatch: Array) -> tuple[Array, Array]:
    """Where the mismatch falls well below its mean so far, and how low, between grid points."""
    mean = mismatch.cumsum() / np.arange(1, len(mismatch) + 1)
    # Two levels, so that noise does not split a dip. Lags within a flat stretch do not count.
    is_low = (mismatch < 2 * REPEAT * mean) & (mean > 0.01)
    edges = np.flatnonzero(np.diff(is_low, prepend=False, append=False)).reshape(-1, 2)
    at = np.array([first + mismatch[first:stop].argmin() for first, stop in edges], dtype=int)
    at = at[(at < len(mismatch) - 1) & (mismatch[at] < REPEAT * mean[at])]
    before, lowest, after = mismatch[at - 1], mismatch[at], mismatch[at + 1]
    offset = np.clip((before - after) / (2 * (before + after - 2 * lowest) + 1e-300), -0.5, 0.5)
    return at + offset, np.maximum(lowest - offset * (before - after) / 4, 0)


def _blur(mismatch: Array, at: Array) -> Array:
    """A bound on the error in a dip's depth, from the terms that its parabola leaves out."""
    third, fourth = (np.abs(np.diff(mismatch, k)).take(at - 2, mode="clip") for k in (3, 4))
    bound: Array = np.minimum((third + fourth) / 8, MOST_BLUR)
    return bound


def _last_cycle(series: _Series, period: float) -> Array:
    """The last period, joined up and with the harmonics that are only noise removed."""
    fractions = np.linspace(0, 1, series.grid_size(period) + 1)
    values = series.at(period * (fractions - 1))
    terms = np.fft.rfft(values[:, :-1] - (values[:, -1:] - values[:, :1]) * (fractions[:-1] - 0.5))
    points = int(np.count_nonzero(series.times > -period))
    sizes = np.abs(terms[:, 1:])
    noise = np.median(sizes[:, min(points, len(fractions)) // 4 :][:, : points // 4 + 1], axis=1)
    stands_out = sizes > np.maximum(5 * noise, 1e-6 * sizes.max(axis=1))[:, None]
    harmonics = max(int(np.flatnonzero(stands_out.any(axis=0)).max(initial=0)) + 1, 3)
    count = min(max(1 << (4 * harmonics).bit_length(), 64), len(fractions) - 1)
    return np.fft.irfft(terms[:, : harmonics + 1], count) * count / (len(fractions) - 1)
