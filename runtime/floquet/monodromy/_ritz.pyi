from ddehb.runtime.support.arrays import Array

def ritz_values(
    first: Array, last: Array, logs: Array, factor: Array, count: int
) -> tuple[Array, Array]: ...
