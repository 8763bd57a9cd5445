"""A place-holder for noise, a table or another construct that the equations cannot hold."""

from typing import Any

import sympy as sp

from ddehb.codegen.readers.xpp.algebra import Expr
from ddehb.codegen.symbolic.display import subexpressions


class StandIn(sp.Symbol):  # type: ignore[misc]
    """To the DDE it is time, though it prints as its `label`.

    So it shares the rule for a stimulus: it is accepted only where a parameter switches it off,
    and the compiled model refuses to have it switched on.
    """

    label: str

    def __new__(cls, label: str) -> "StandIn":
        symbol: StandIn = sp.Symbol.__xnew__(cls, "t")
        symbol.label = label
        return symbol

    def __getnewargs_ex__(self) -> tuple[tuple[str], dict[str, Any]]:
        return (self.label,), {}

    def _hashable_content(self) -> tuple[str]:
        return (self.label,)

    def _sympystr(self, printer: Any) -> str:
        return self.label

    def _latex(self, printer: Any) -> str:
        return str(printer.doprint(sp.Symbol(self.label)))


def stand_ins(expression: Expr) -> list[StandIn]:
    return [part for part in subexpressions(expression) if isinstance(part, StandIn)]
