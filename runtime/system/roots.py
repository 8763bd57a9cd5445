"""Roots that decide stability: of a characteristic equation, or of an orbit."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ddehb.runtime.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Roots:
    """Characteristic roots, or logarithms of multipliers, by falling real part."""

    values: Array
    errors: Array
    exhaustive: bool = True  # whether all that are not listed are known to be stable

    @cached_property
    def unstable(self) -> int:
        return int(np.count_nonzero(self.values.real > self.errors))

    @cached_property
    def flips(self) -> int:
        """How many multipliers lie below -1."""
        return int(np.count_nonzero(self.values[: self.unstable].imag == np.pi))

    @property
    def parity(self) -> int:
        """Of the number of multipliers above +1."""
        return (self.unstable - self.flips) % 2

    @property
    def nearest(self) -> float:
        """The size of the smallest root: for an orbit, how near a multiplier is to +1."""
        return float(np.abs(self.values).min(initial=math.inf))

    def level(self, k: int) -> float:
        if k < len(self.values):
            return float(self.values[k].real)
        return -math.inf if self.exhaustive else math.nan

    def error(self, k: int) -> float:
        return float(self.errors[k]) if k < len(self.errors) else 0.0

    def sign(self, k: int) -> int:
        """The sign of a level, or 0 when its error leaves that open."""
        level, error = self.level(k), self.error(k)
        return (level > error) - (level < -error)
