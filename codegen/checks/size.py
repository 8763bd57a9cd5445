"""The limits on a model's size, checked before the work that grows with it."""

from functools import reduce
from operator import or_
from typing import NamedTuple

from ddehb.codegen.graph.evaluation import Values
from ddehb.codegen.graph.nodes import Node, leaves, postorder
from ddehb.codegen.graph.switches import STEPS
from ddehb.runtime.support.errors import LimitError

MAX_STATES = 20_000
MAX_ENTRIES = 2_000_000  # of one kernel: the description lists each, and every load parses it
MAX_FORMULAS = 100_000  # of one kernel: this many take minutes to compile

_WIDE = 32  # taps, above which a part is remembered for the next equation


def check_states(count: int) -> None:
    if count > MAX_STATES:
        raise LimitError(
            f"The model has {count:,} states, and the limit is {MAX_STATES:,}. Use fewer."
        )


def check_derivatives(entries: int, formulas: int) -> None:
    """Refuse a kernel that has at least so many entries, in so many distinct formulas."""
    if entries > MAX_ENTRIES:
        excess = f"{entries:,} first or second derivatives that are not zero"
    elif formulas > MAX_FORMULAS:
        excess = f"{formulas:,} formulas for its first or second derivatives"
    else:
        return
    raise LimitError(
        f"The model has at least {excess}. The limits are {MAX_ENTRIES:,} derivatives and "
        f"{MAX_FORMULAS:,} formulas. An equation that reads k states has k first derivatives, and "
        "a nonlinear function of k states has k(k + 1)/2 second ones. Couple fewer states."
    )


class DerivativeCount:
    """Refuses what is sure to have too many derivatives, in a time that sharing cannot multiply."""

    def __init__(self, defaults: Values) -> None:
        self._defaults = defaults
        self._bits: dict[Node, int] = {}
        self._wide: dict[Node, _Reach] = {}
        self._first = self._second = 0

    def add(self, side: Node) -> None:
        """Count those of one more equation."""
        known: dict[Node, _Reach] = {}
        for node in postorder([side], into=lambda node: node not in self._wide):
            if node.op == "tap":
                bit = 1 << self._bits.setdefault(node, len(self._bits))
                known[node] = _Reach(bit, bit)
            elif node in self._wide:
                known[node] = self._wide[node]
            else:
                known[node] = _reach(node, [known[arg] for arg in node.args], self._defaults)
                if known[node].taps.bit_count() > _WIDE:
                    self._wide[node] = known[node]
        self._first += known[side].taps.bit_count()
        self._second += known[side].pairs
        check_derivatives(max(self._first, self._second), known[side].pairs)


class _Reach(NamedTuple):
    """What a part depends on, with a bit for each tap."""

    taps: int = 0  # each has a first derivative, or an impulse in its place
    sloped: int = 0  # those that do not act only through a step
    pairs: int = 0  # there are at least so many second derivatives
    has_time: bool = False


def _reach(node: Node, inner: list[_Reach], defaults: Values) -> _Reach:
    has_time = node.op == "time" or any(part.has_time for part in inner)
    if node.op in ("==", "!=") or (has_time and _may_be_dropped(node, defaults)):
        return _Reach(has_time=has_time)
    taps = reduce(or_, (part.taps for part in inner), 0)
    if node.op in STEPS:
        return _Reach(taps, has_time=has_time)
    sloped = reduce(or_, (part.sloped for part in inner), 0)
    if node.op in ("add", "select"):
        own = 0
    elif node.op == "mul":
        widths = sorted(part.sloped.bit_count() for part in inner)
        own = widths[-1] * widths[-2] // 2
    else:
        own = sloped.bit_count() ** 2 // 2
    return _Reach(taps, sloped, max([own, *(part.pairs for part in inner)]), has_time)


def _may_be_dropped(node: Node, defaults: Values) -> bool:
    """Whether parameters might switch this off, as they do a stimulus of amplitude zero."""
    if node.op == "select":
        return not node.args[0].varies
    fixed = [arg for arg in node.args if node.op == "mul" and not arg.varies]
    return any(defaults[parameter] == 0 for parameter in leaves(fixed, "parameter"))
