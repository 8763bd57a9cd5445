from typing import Any

from ddehb.runtime.support.arrays import Array, Indices

class Band:
    def __init__(self, **tables: Any) -> None: ...

def factorise(band: Band, values: Array, mu: Array, bend: Array) -> tuple[Array, Array]: ...
def carry_block(
    band: Band, values: Array, gains: Array, blocks: Array, pivots: Array, start: Array
) -> tuple[Indices, Array, Array, Array]: ...
def march(
    band: Band,
    values: Array,
    gains: Array,
    blocks: Array,
    pivots: Array,
    stops: Indices,
    bases: Array,
    forcing: Array,
    count: int,
) -> tuple[Array, Array]: ...
