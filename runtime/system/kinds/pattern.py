"""How a model's taps read the past, and the channels through which its linearisation does.

With K delays, channel k < K reads a state at delay k, channel K + k reads its derivative there, and
channel 2 K + e is the integral of entry e of `integrand_jacobian` times the state that this reads.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ddehb.runtime.discretisation.coupling import Coupling, Taps
from ddehb.runtime.model.compiled import Model
from ddehb.runtime.support.arrays import Array, Indices


class Pattern(NamedTuple):
    coupling: Coupling  # whose taps are pairs (state, channel)
    origins: Indices  # the row of the kernel `jacobian` from which each entry comes
    channel_delays: Indices  # the delay at which each channel reads
    memory_densities: Indices  # the density of each channel from 2 K on
    is_shift: Array  # for each of the model's taps: whether it reads a state at a constant lag
    rate_taps: Indices  # those that read a derivative at a constant lag
    integral_taps: Indices  # the tap of each integral, or -1 if nothing reads it
    varying: Indices  # rows of (depth, row of the kernel `lags`, tap, tap of its rate), by depth


@lru_cache(maxsize=16)
def pattern_of(model: Model) -> Pattern:
    description, (sources, delays) = model.description, model.table("taps")
    m, count = len(model.states), len(description.delays)
    rows = {tap: row for row, tap in enumerate(description.taps)}
    owners, inner = model.table("integrand_jacobian")
    entries = []
    for origin, (row, tap) in enumerate(description.jacobian):
        source, delay = description.taps[tap]
        if source < 2 * m:
            entries.append((origin, row, source % m, delay + count * (source // m)))
        for e in np.flatnonzero(owners == source - 2 * m).tolist():
            entries.append((origin, row, int(sources[inner[e]]), 2 * count + e))
    origins, targets, *read = np.array(entries, np.intp).reshape(-1, 4).T.copy()
    pairs, which = np.unique(read, axis=1, return_inverse=True)
    varying = sorted(
        (depth, row, rows[state, delay], rows[m + state, delay])
        for row, (delay, depth) in enumerate(description.varying)
        for state in sources[(delays == delay) & (sources < m)].tolist()
    )
    is_fixed = ~np.isin(delays, model.table("varying")[0])
    return Pattern(
        coupling=Coupling(Taps(*np.ascontiguousarray(pairs)), targets, which.ravel()),
        origins=origins,
        channel_delays=np.concatenate([np.arange(count), np.arange(count), delays[inner]]),
        memory_densities=np.array(description.integrals, np.intp)[owners],
        is_shift=is_fixed & (sources // m == 0),
        rate_taps=np.flatnonzero(is_fixed & (sources // m == 1)),
        integral_taps=np.array(
            [rows.get((2 * m + j, 0), -1) for j in range(len(description.integrals))], np.intp
        ),
        varying=np.array(varying, np.intp).reshape(-1, 4),
    )
