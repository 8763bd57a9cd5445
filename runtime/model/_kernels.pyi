from numpy.typing import ArrayLike

from ddehb.runtime.support.arrays import Array

class Kernel:
    capsule: object
    name: str
    rows_in: int
    rows_out: int
    parameter_count: int
    def __init__(
        self,
        name: str,
        capsule: object,
        rows_in: int,
        rows_out: int,
        parameter_count: int,
        extra_count: int = 0,
        constants: int = 0,
    ) -> None: ...
    def __call__(self, inputs: ArrayLike, parameters: ArrayLike) -> Array: ...
    def split(self, inputs: ArrayLike, parameters: ArrayLike) -> tuple[Array, Array]: ...
