from ddehb.runtime.floquet.monodromy.layout import Layout
from ddehb.runtime.floquet.monodromy.radau import Rule
from ddehb.runtime.floquet.monodromy.weighting import Weighting
from ddehb.runtime.support.arrays import Array, Indices

def lagrange_weights(nodes: Array, barycentric: Array, points: Array) -> Array: ...

class Sweeper:
    def __init__(
        self,
        *,
        rule: Rule,
        layout: Layout,
        widths: Array,
        values: Array,
        past: int,
        longest: int,
        first: Indices,
        weights: Array,
        oldest: Indices,
        restarts: Array,
        weighting: Weighting | None,
        spreads: Array,
        spread_of: Indices,
    ) -> None: ...
    def sweep(self, start: Array, periods: int, stride: int) -> tuple[Array, ...]: ...
    def apply(self, block: Array) -> Array: ...
    def history(self, block: Array) -> Array: ...
