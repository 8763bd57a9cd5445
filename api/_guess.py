"""Read the forms that a user's guess may take."""

import os
from typing import Any

import numpy as np

from ddehb._io.archive import read_archive, reading
from ddehb._results.curve import Curve
from ddehb._results.result import read_result
from ddehb._results.trajectory import Trajectory
from ddehb.runtime.orbit.guess import Guess
from ddehb.runtime.orbit.time_series import guess_from_series
from ddehb.runtime.support.arrays import Array
from ddehb.runtime.support.errors import InputError
from ddehb.runtime.system.angles import TURN, as_winding, whole_turns
from ddehb.runtime.system.system import System

_FORMS = "an earlier orbit, a pair (period, samples), a pair (times, values), or a simulation"
_ROUGH = 0.3  # samples that are modulated less may be a rough guess at a steady rotation


def read_guess(system: System, guess: Any) -> Guess:
    """An orbit or a simulation brings its own totals. Bare numbers get those of the system."""
    size = system.size
    if isinstance(guess, str | os.PathLike):
        archive = read_archive(guess)
        if archive.kind != "result":
            raise InputError(f"guess must be {_FORMS}, but {guess} holds a {archive.kind!r:.40}.")
        with reading(archive.path):
            guess = read_result(archive)
    guess = getattr(guess, "orbit", guess)  # the result of an analysis, or a bifurcation
    if isinstance(guess, Curve):
        if len(guess.states) != size:
            raise InputError(f"The guess has {len(guess.states)} states, but the model has {size}.")
        series, system = guess._series, system.with_totals_of(guess(0.0).real)
        if any(guess.winding[i] for i in set(range(size)) - set(system.description.angles)):
            raise InputError(
                "A state winds in the guess, but the model's equations are not 2 pi-periodic in "
                "it. Give a guess that suits this model, or none."
            )
        if (turning := getattr(guess, "_turning", None)) and turning.frame:
            if turning.frame != system.description.rotations:
                raise InputError(
                    "The guess is a modulated wave, but the model does not declare the same "
                    "`rotations`. Declare them, or give another guess."
                )
            system = system.turning(turning.frequency)
        return Guess.of_series(
            system.wound(guess._winding), guess.period, series.on(series.basis.variant(real=True))
        )
    if isinstance(guess, Trajectory):
        if len(guess.x) == size:
            system = system.with_totals_of(guess.x[:, -1])
        return guess_from_series(system, guess.t, guess.x, guess._solution.sample)
    if hasattr(guess, "t") and hasattr(guess, "x"):
        guess = guess.t, guess.x
    if not isinstance(guess, tuple | list) or len(guess) != 2:
        raise InputError(f"guess must be {_FORMS}, but it is a {type(guess).__name__}.")
    first, values = (_numbers(part) for part in guess)
    if first.ndim:
        return guess_from_series(system, first, values)
    if not (period := float(first)) > 0:
        raise InputError(f"The guess's period must be positive, but it is {period:g}.")
    samples = np.atleast_2d(values)
    if samples.ndim != 2 or len(samples) != size or samples.shape[1] < 3:
        raise InputError(
            f"The guess's samples must have shape (m, n), with m = {size} states and n >= 3 "
            f"equally spaced times, but they have shape {values.shape}."
        )
    if (
        system.rotation
        and system.rotation.modulation(samples, np.abs(samples).max(axis=1)) > _ROUGH
    ):
        raise InputError(
            "The samples are modulated, and one period does not give the rotation frequency of a "
            "modulated wave. Give an orbit, a simulation or a time series (times, values)."
        )
    return _from_samples(system, period, samples)


def _from_samples(system: System, period: float, samples: Array) -> Guess:
    """An angle winds if it does so when it goes from each sample to the next the short way."""
    if not system.description.angles:
        return Guess.of_samples(system, period, samples)
    angles, closed = list(system.description.angles), np.hstack([samples, samples[:, :1]])
    closed[angles] = np.unwrap(closed[angles])
    if not (turns := whole_turns(angles, closed[:, -1] - closed[:, 0])).any():
        return Guess.of_samples(system, period, samples)
    periodic = closed - np.outer(turns, np.linspace(0, TURN, closed.shape[1]))
    return Guess.of_samples(system.wound(as_winding(turns)), period, periodic[:, :-1])


def _numbers(part: Any) -> Array:
    try:
        values = np.asarray(part)
        if values.dtype == object:  # SymPy's numbers, for one
            values = values.astype(float)
    except (TypeError, ValueError):
        values = np.array(None)
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        raise InputError(f"The guess must hold finite real numbers. It can be {_FORMS}.")
    return values.astype(float)
