"""SymPy expressions as text and as LaTeX, for people."""

import re
from collections.abc import Container, Iterator
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.functions.elementary.piecewise import ExprCondPair
from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter

from ddehb.codegen.graph.magnitudes import is_normal

# Written out, an expression that reuses its parts can be exponentially long, and deep enough to
# overflow the stack of SymPy's printers. Parts beyond either bound get a name.
_LARGEST = 2000
_DEEPEST = 30
_LARGEST_SORTED = 60  # putting terms in the usual order is the slow part of printing
_LONGEST_QUOTE = 200  # characters of a term in a message
_MOST_BITS = 1000  # of an integer that is written out; Python may refuse to print a longer one


class _Text(StrPrinter):  # type: ignore[misc]
    def _print_Float(self, number: Any) -> str:
        is_held = is_normal(float(number)) or not number
        return repr(float(number)) if is_held else str(super()._print_Float(number))

    def _print_Rational(self, number: Any) -> str:
        is_huge = max(abs(number.p), number.q).bit_length() > _MOST_BITS
        return str(number.evalf(17) if is_huge else super()._print_Rational(number))

    _print_Integer = _print_Rational


class _Latex(LatexPrinter):  # type: ignore[misc]
    def _print_Float(self, number: Any) -> str:
        return str(super()._print_Float(sp.Float(number, 12)))

    def _print_Rational(self, number: Any) -> str:
        if max(abs(number.p), number.q).bit_length() > _MOST_BITS:
            return self._print_Float(number.evalf())
        return str(super()._print_Rational(number))

    def _print_Symbol(self, symbol: Any, style: str = "plain") -> str:
        return _latex_name(symbol.name)

    def _print_AppliedUndef(self, call: Any, exp: str | None = None) -> str:
        # SymPy's own order would write t - tau as -tau + t.
        terms = sorted(sp.Add.make_args(call.args[0]), key=lambda term: str(term) != "t")
        argument = " + ".join(map(self._print, terms)).replace("+ -", "-")
        return f"{_latex_name(call.name)}({argument})" + (f"^{{{exp}}}" if exp else "")

    def _print_Function(self, call: Any, exp: str | None = None) -> str:
        # Printers are chosen by class name, and a state may be called "gamma" or "Abs".
        if isinstance(call, AppliedUndef):
            return self._print_AppliedUndef(call, exp)
        return str(super()._print_Function(call, exp))


def subexpressions(
    expression: Any, known: Container[int] = (), whole: tuple[type, ...] = ()
) -> Iterator[Any]:
    """Each distinct object in an expression once, after its arguments, but for the `known` ids.

    Objects of the `whole` types are not opened.
    """
    seen = set()
    stack = [(expression, False)]
    while stack:
        part, finished = stack.pop()
        if finished:
            yield part
        elif id(part) not in seen and id(part) not in known:
            seen.add(id(part))
            stack.append((part, True))
            if not isinstance(part, whole):
                stack.extend((arg, False) for arg in reversed(part.args))


def text(expression: Any, *, tidy: bool = True) -> str:
    """The expression on one line. `tidy` sorts its terms, which takes longer."""
    return _printed(expression, _Text, " where ", "; ", tidy)


def quoted(expression: Any) -> str:
    """The expression, cut to fit a message."""
    whole = text(expression)
    return whole if len(whole) <= _LONGEST_QUOTE else whole[:_LONGEST_QUOTE] + "..."


def latex_equation(state: str, side: Any, *, tidy: bool = True) -> str:
    right = _printed(side, _Latex, r",\quad\text{where } ", r",\quad ", tidy)
    return rf"\frac{{d {_latex_name(state)}}}{{dt}} = {right}"


def _printed(expression: Any, printer: Any, where: str, separator: str, tidy: bool) -> str:
    short, named, size = _abbreviated(expression)
    show = printer({"order": None if tidy and not named and size <= _LARGEST_SORTED else "none"})
    definitions = [f"{show.doprint(name)} = {show.doprint(part)}" for name, part in named]
    return str(show.doprint(short)) + (where + separator.join(definitions) if named else "")


def _abbreviated(expression: Any) -> tuple[Any, list[tuple[Any, Any]], int]:
    """The expression with names for its oversized parts, those parts, and its remaining size."""
    named: list[tuple[Any, Any]] = []
    done: dict[int, tuple[Any, int, int]] = {}  # short form, size, depth
    for part in subexpressions(expression):
        inner = [done[id(arg)] for arg in part.args]
        size = 1 + sum(size for _, size, _ in inner)
        depth = 1 + max((depth for _, _, depth in inner), default=0)
        short = part
        if any(new is not old for (new, _, _), old in zip(inner, part.args, strict=True)):
            is_lazy = isinstance(part, sp.Integral) or not isinstance(part, sp.Expr | sp.Rel)
            options = {} if is_lazy else {"evaluate": False}
            arguments = [new for new, _, _ in inner]
            if isinstance(part, ExprCondPair | sp.Piecewise):  # these would multiply out choices
                short = sp.Basic.__new__(part.func, *arguments)
            else:
                short = part.func(*arguments, **options)
        is_oversized = size > _LARGEST or depth > _DEEPEST
        if is_oversized and part is not expression and isinstance(part, sp.Expr):
            named.append((sp.Symbol(f"part{len(named) + 1}"), short))
            short, size, depth = named[-1][0], 1, 1
        done[id(part)] = short, size, depth
    return done[id(expression)][0], named, done[id(expression)][1]


def _latex_name(name: str) -> str:
    """A name that is already LaTeX stays so; one that would break the display is set as text."""
    is_plain = re.fullmatch(r"[\w\\{}^,+\-]+", name) and not name.endswith("\\")
    if is_plain and name.count("{") == name.count("}"):
        return str(LatexPrinter()._deal_with_super_sub(name))
    return r"\text{" + re.sub(r"[^\w '\".,()+\-]|_", " ", name) + "}"
