"""The response to a finite pulse at 64 phases, from a fresh orbit of each of some small models."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from measuring import Line, fastest
from problems import problem_named

import ddehb

MODELS = (
    "stuart_landau",
    "hutchinson",
    "kotani",
    "mackey_glass",
    "two_neurons",
    "cortico_thalamic",
)
SECONDS = 0.5


def lines() -> Iterator[Line]:
    for name in MODELS:
        timing, response = fastest(_response, partial(_experiment, problem_named(name).model))
        yield Line(
            f"A finite pulse at 64 phases: {name}",
            f"under {SECONDS} s",
            f"**{timing}**, error {response.errors.max():.0e}",
            timing.wall < SECONDS,
        )


def _experiment(model: "ddehb.Model") -> tuple["ddehb.Orbit", float, float]:
    """A twentieth of a period long, and so high that the phase response predicts a radian."""
    orbit = ddehb.find_orbit(model)
    peak = np.abs(ddehb.phase_response(orbit).at_phase(np.linspace(0, 2 * np.pi, 256))[0]).max()
    return orbit, 20 / (peak * orbit.period), orbit.period / 20


def _response(orbit: "ddehb.Orbit", height: float, duration: float) -> "ddehb.PulseResponse":
    return ddehb.pulse_response(orbit, {0: height}, duration)
