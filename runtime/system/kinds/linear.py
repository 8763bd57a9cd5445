"""The linearised equations at some times, by the channels of `pattern`."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ddehb.runtime.discretisation.basis import Linearisation
from ddehb.runtime.discretisation.coupling import Channel
from ddehb.runtime.support.arrays import Array, Indices
from ddehb.runtime.system.delays import Edge
from ddehb.runtime.system.kinds.density import Density
from ddehb.runtime.system.kinds.pattern import Pattern


class Memory(NamedTuple):
    """The integral of density(u) y(t - start - width u)."""

    density: Density
    width: float
    start: float

    @property
    def edge(self) -> Edge:
        return Edge(self.density.abscissa, self.density.floor, is_crowded=False)

    def transform(self, rates: Array, is_slope: bool = False) -> Array:
        """Without the shift by `start`. As a slope, it is minus the derivative with that shift."""
        plain = self.density.transform(self.width * rates)
        if not is_slope:
            return plain
        return self.start * plain + self.width * self.density.transform(self.width * rates, True)


@dataclass(frozen=True, eq=False)
class Linear:
    """y_row' is the sum over the entries of `values` times what their channel reads of y."""

    pattern: Pattern
    omega: float
    values: Array  # (entries, n)
    lags: Array  # (delays, n)
    varying: Indices  # the delays whose lags do
    memories: list[Memory]
    gains: Array  # (memories, n): each integrand's derivative

    @cached_property
    def entry_channels(self) -> Indices:
        taps, _, sources = self.pattern.coupling
        return taps.delays[sources]

    @cached_property
    def sizes(self) -> Array:
        """Roughly what each channel does to a constant, or to the first harmonic of a rate."""
        ones = np.ones(len(self.lags))
        masses = [
            np.copysign(m.density.size * np.abs(gains).mean(), m.density.mass * gains.sum())
            for m, gains in zip(self.memories, self.gains, strict=True)
        ]
        return np.concatenate([ones, self.omega * ones, [mass or 1.0 for mass in masses]])

    @cached_property
    def typical_lags(self) -> Array:
        """Of each channel."""
        means = np.abs(self.lags).mean(axis=1) if len(self.varying) else self.lags[:, 0]
        return np.concatenate(
            [means, means, [m.start + m.width * m.density.mean for m in self.memories]]
        )

    def equation(self, mu: complex, scales: Array) -> Linearisation:
        """M(mu), if the times are the nodes of a Fourier basis. Its values carry the `sizes`."""
        values = self.values * self.sizes[self.entry_channels, None]
        coupling, channels = self.pattern.coupling, partial(self._channels, mu)
        return Linearisation(
            self.omega,
            mu,
            coupling,
            self.typical_lags,
            values,
            scales,
            scales[:, None],
            None,
            channels,
        )

    def _channels(self, mu: complex, rates: Array, is_slope: bool) -> dict[int, Channel]:
        used = set(self.entry_channels.tolist())
        return {index: self._channel(index, mu, rates, is_slope) for index in used}

    def _channel(self, index: int, mu: complex, rates: Array, is_slope: bool) -> Channel:
        kind, lags = index // len(self.lags), self.lags[self.pattern.channel_delays[index]]
        if index in self.varying:
            decays = np.exp(-mu * lags) if mu else np.ones_like(lags)
            return Channel(np.ones_like(rates), lags, decays * lags if is_slope else decays)
        lag = float(lags[0])
        shift = np.exp(-lag * rates) / self.sizes[index]
        if kind == 0:
            return Channel(lag * shift if is_slope else shift)
        if kind == 1:
            return Channel((lag * rates - 1 if is_slope else rates) * shift)
        own = index - 2 * len(self.lags)
        factors, gains = self.memories[own].transform(rates, is_slope), self.gains[own]
        if (gains == gains[0]).all():
            return Channel(gains[0] * factors * shift)
        return Channel(shift, None, gains, factors)
