"""The reference models as benchmark problems: one guess and one accuracy check for all solvers."""

import json
from functools import cache, cached_property
from pathlib import Path

import numpy as np
from scipy.fft import irfft, rfft
from symbolic import Equations
from with_jitcdde import settle

import ddehb

MODELS = Path(__file__).parents[1] / "tests" / "models"
SMOOTH = [
    "kotani",
    "cortico_thalamic",
    "mackey_glass",
    "hutchinson",
    "two_neurons",
    "stuart_landau",
]
HARD = ["mackey_glass_doubled", "ikeda_long_delay", "hutchinson_spiky", "van_der_pol_stiff"]
ACCURACY = 1e-8
AMPLITUDE_FACTOR = 1.01
PERIOD_FACTOR = 1.001


class Problem:
    amplitude_factor, period_factor = AMPLITUDE_FACTOR, PERIOD_FACTOR  # which spoil the guess
    passes = 3  # of DDE-BifTool's mesh adaptation

    def __init__(self, name: str, folder: Path = MODELS) -> None:
        self.name = name
        self.path = folder / f"{name}.ode"
        self.reference = json.loads((folder / f"{name}.json").read_text())
        self.period = self.reference["period"]
        self.phases = np.arange(16) * 2 * np.pi / 16  # where the reference gives its curves
        self.exponents = [complex(*pair) for pair in self.reference.get("exponents", [])]

    @cached_property
    def equations(self) -> Equations:
        return Equations.read(self.path)

    @cached_property
    def model(self) -> "ddehb.Model":
        return ddehb.read_ode(self.path).compile()

    @property
    def harmonics(self) -> int:
        return self.reference["harmonics"]

    def samples(self, per_harmonic: int, at_least: int) -> np.ndarray:
        """The true orbit at a power of two of equally spaced times, shape (m, n)."""
        count = 1 << (max(per_harmonic * self.harmonics, at_least) - 1).bit_length()
        return irfft(self._terms, count, norm="forward")

    @cached_property
    def _terms(self) -> np.ndarray:
        """From JiTCDDE, so neither rival starts from its own answer, and free of stepping noise."""
        samples = settle(self.equations, 1e-10).samples(2**15)
        return rfft(samples, norm="forward")[:, : self.harmonics + 1]

    def orbit_error(self, period: float, samples: np.ndarray) -> float:
        """Of the period and of the orbit at `phases`."""
        return max(abs(period / self.period - 1), self.curve_error("orbit", samples))

    def spectrum_error(self, found: np.ndarray) -> float:
        """Against the listed exponents, or the approximate real parts of a model that has none."""
        if self.exponents:
            return exponent_error(found, self.exponents)
        return exponent_error(np.real(found), self.reference["approximate_real_parts"])

    def analysis_error(self, result: "ddehb.Result") -> float:
        """The worst of the period, the exponents and the four curves."""
        curves = {
            "phase_response": result.phase_response,
            "eigenfunction": result.spectrum[0].eigenfunction,
            "amplitude_response": result.amplitude_response,
        }
        return max(
            self.orbit_error(result.orbit.period, result.orbit.at_phase(self.phases)),
            self.spectrum_error(result.spectrum.exponents),
            *(self.curve_error(name, c.at_phase(self.phases)) for name, c in curves.items()),
        )

    def curve_error(self, name: str, samples: np.ndarray) -> float:
        expected = self.reference[name]
        if isinstance(expected, dict):
            expected = np.array(expected["re"]) + 1j * np.array(expected["im"])
        return relative_error(samples, expected)


class SharpProblem(Problem):
    """Its guess is ddehb's own orbit, spoilt less, since Newton's method has a small basin here."""

    amplitude_factor, period_factor = 1.0001, 1.0001
    passes = 12

    @cached_property
    def _orbit(self) -> "ddehb.Orbit":
        return ddehb.find_orbit(self.model)

    @property
    def harmonics(self) -> int:
        """Enough for a cubic through the samples to be closer than the guess is."""
        return min(self._orbit.M // 8, 16_384)

    def samples(self, per_harmonic: int, at_least: int) -> np.ndarray:
        count = 1 << (max(per_harmonic * self.harmonics, at_least) - 1).bit_length()
        return self._orbit.at_phase(2 * np.pi / count * np.arange(count))


@cache
def problem_named(name: str) -> Problem:
    return Problem(name) if name in SMOOTH + HARD else SharpProblem(name, MODELS / "sharp")


def relative_error(values, expected) -> float:
    return float(np.abs(np.asarray(values) - expected).max() / np.abs(expected).max())


def exponent_error(found, expected) -> float:
    """The worst relative error among the expected exponents; a missing one counts as infinite."""
    if len(found) < len(expected):
        return np.inf
    return float(np.abs(np.asarray(found)[: len(expected)] / expected - 1).max(initial=0))
