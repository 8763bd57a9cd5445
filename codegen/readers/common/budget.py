"""Hold the writing out of formulas to the stated limits."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ddehb.codegen.readers.common import limits
from ddehb.codegen.readers.common.algebra import Expr
from ddehb.codegen.readers.common.lines import Line
from ddehb.codegen.symbolic.display import subexpressions
from ddehb.runtime.support.errors import DeclarationError


class Budget:
    """Counts the operations spent, and remembers the line on which each expression was built."""

    def __init__(self) -> None:
        self.spent = 0  # on the formula in hand
        self.origins: dict[int, tuple[Expr, Line]] = {}  # by id, keeping the expression alive
        self._allowance, self._total = limits.FORMULA_SIZE, 0
        self._extents: dict[int, tuple[int, int]] = {}  # size and depth as a tree

    @contextmanager
    def formula(self, line: Line) -> Iterator[None]:
        """Count for one formula. An array is judged by its first element, to refuse it early."""
        outer = self.spent, self._allowance
        self.spent, self._allowance = 0, min(limits.FORMULA_SIZE, limits.MODEL_SIZE // line.copies)
        try:
            yield
        finally:
            self.spent, self._allowance = outer

    def spend(self, operations: int, line: Line) -> None:
        self.spent += operations
        self._total += operations
        self.foresee(0, line)

    def foresee(self, operations: int, line: Line) -> None:
        """Refuse now if this many more operations would be too many."""
        if self.spent + operations > self._allowance or self._total > limits.MODEL_SIZE:
            self._total += limits.MODEL_SIZE  # so that further outputs are not even tried
            raise line.error(limits.TOO_LARGE)

    def built(self, operation: Callable[..., Expr], operands: list[Expr], line: Line) -> Expr:
        """Every expression is made here, so that none escapes the limits."""
        try:
            result = operation(*operands)
        except (ArithmeticError, DeclarationError):
            raise line.error(
                "a constant here has no finite real value: it divides by zero, lies outside a "
                "function's domain, or is too large for double precision, whose limit is about "
                "1e308. Check the numbers."
            ) from None
        self.check_size(result, line)
        return result

    def check_size(self, expression: Expr, line: Line) -> None:
        """Check the size and depth of an expression that `line` has built."""
        for part in subexpressions(expression, self._extents):
            inner = [self._extents[id(argument)] for argument in part.args]
            size = 1 + sum(size for size, _ in inner)
            depth = 1 + max((depth for _, depth in inner), default=0)
            if size > limits.MODEL_SIZE or depth > limits.NESTING:
                raise line.error(limits.TOO_DEEP if depth > limits.NESTING else limits.TOO_LARGE)
            self._extents[id(part)], self.origins[id(part)] = (size, depth), (part, line)
