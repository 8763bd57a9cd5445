"""Put the huge and tiny factors that SymPy takes out of exponentials and powers back into them.

    c * exp(u)        becomes  exp(u + log c)       exp(u) * exp(v)  becomes  exp(u + v)
    c * x**n          becomes  (c**(1/n) * x)**n    x**n / K**n      becomes  (x / K)**n
    x**n / (c + x**n) has c divided out above and below the line first

The factors above a line take the forms chosen below it, so that `conditioning` can match them.
"""

from collections import defaultdict
from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

from ddehb.codegen.graph import nodes
from ddehb.codegen.graph.algebra import HIGHEST_TAME_POWER, factors, is_product
from ddehb.codegen.graph.magnitudes import MODERATE, WIDE, decades, is_extreme
from ddehb.codegen.graph.nodes import CONSTANTS, ONE, Node, add, constant, mul

_MOST_DECADES_OF_A_UNIT = 40  # so the 1e-300 in x**2 + 1e-300 is not taken for a threshold


class _Monomial(NamedTuple):
    """A product: coefficient * (each base to its power)."""

    coefficient: Decimal
    powers: dict[Node, float]

    @classmethod
    def of(cls, node: Node) -> "_Monomial":
        coefficient = Decimal(1)
        powers: dict[Node, float] = defaultdict(float)
        for base, degree in factors(node).items():
            if base.op in CONSTANTS and base.value:
                coefficient = WIDE.multiply(coefficient, WIDE.power(Decimal(base.value), degree))
            elif base.op == "pow" and base.args[1].op == "number" and base.args[0].op != "number":
                powers[base.args[0]] += degree * base.args[1].value
            else:
                powers[base] += degree
        return cls(coefficient, dict(powers))

    @property
    def node(self) -> Node:
        return mul(constant(self.coefficient), *(base**n for base, n in self.powers.items()))

    @property
    def has_sums(self) -> bool:
        return any(base.varies and base.op == "add" and n < 0 for base, n in self.powers.items())

    def over(self, other: "_Monomial") -> "_Monomial":
        powers = self.powers | {b: self.powers.get(b, 0) - n for b, n in other.powers.items()}
        coefficient = WIDE.divide(self.coefficient, other.coefficient)
        return _Monomial(coefficient, {base: n for base, n in powers.items() if n})


class _Form(NamedTuple):
    """A part of a product, and a safe way to write it."""

    part: _Monomial
    safe: Node


class FactorFolder:
    """Rewrites the expressions of one model, visiting what they share once."""

    def __init__(self) -> None:
        self._inner: dict[Node, Node] = {}  # with safe arguments, but a product still as it was
        self._whole: dict[Node, Node] = {}
        self._terms: dict[Node, list[Node]] = {}  # of each rewritten sum, as they were
        self._suspects: set[Node] = set()

    def folded(self, root: Node) -> Node:
        for node in nodes.postorder([root], lambda node: node not in self._inner):
            if node not in self._inner:
                self._visit(node)
        return self._safe(root)

    def _visit(self, node: Node) -> None:
        self._inner[node] = node
        if not (_is_suspect(node) or any(arg in self._suspects for arg in node.args)):
            return
        self._suspects.add(node)
        args = tuple(self._inner[arg] if is_product(node) else self._safe(arg) for arg in node.args)
        if args != node.args:
            self._inner[node] = nodes.rebuilt(node, args)
        if node.op == "add":
            self._terms[self._inner[node]] = [self._term(arg) for arg in node.args]

    def _term(self, node: Node) -> Node:
        inner = self._inner[node]
        return self._safe(node) if _Monomial.of(inner).has_sums else inner

    def _safe(self, node: Node) -> Node:
        inner = self._inner[node]
        if node not in self._suspects or inner.op not in ("mul", "pow"):
            return inner
        if node not in self._whole:
            self._whole[node] = self._product(inner)
        return self._whole[node]

    def _product(self, node: Node) -> Node:
        whole = _Monomial.of(node)
        if not whole.has_sums:
            return _rewritten(node, [])[0]
        return self._quotient(node, whole, divide=True) or self._quotient(node, whole) or node

    def _quotient(self, node: Node, whole: _Monomial, *, divide: bool = False) -> Node | None:
        """None if `divide`, which takes constants out of the sums, leaves any extreme number."""
        forms: list[_Form] = []
        changes = []
        sums = [base for base, n in whole.powers.items() if base in self._terms and n.is_integer()]
        for total in sorted(sums, key=whole.powers.__getitem__):
            n, terms = whole.powers[total], self._terms[total]
            unit = _extreme_constant(terms) if divide else ONE
            results = [_rewritten(term / unit, forms if n > 0 else []) for term in terms]
            if unit is not ONE and any(_has_extreme_factor(term) for term, _ in results):
                return None
            forms += [form for _, used in results for form in used if n < 0]
            if (new := add(*(term for term, _ in results))) is not total:
                changes += [total**-n, unit**n, new**n]
        result, _ = _rewritten(_Monomial.of(mul(node, *changes)).node if changes else node, forms)
        return None if divide and _has_extreme_factor(result) else result


def _is_suspect(node: Node) -> bool:
    if node.op == "pow" and node.args[1].op == "number":
        return bool(abs(node.args[1].value) > HIGHEST_TAME_POWER)
    return node.op == "exp" or (node.op in CONSTANTS and is_extreme(node.value))


def _has_extreme_factor(node: Node) -> bool:
    return is_extreme(_Monomial.of(node).coefficient)


def _extreme_constant(terms: Sequence[Node]) -> Node:
    """The extreme number in a sum's constant term, or one."""
    fixed = [_Monomial.of(term).coefficient for term in terms if not term.varies]
    return constant(fixed[0]) if fixed and all(map(is_extreme, fixed)) else ONE


def _rewritten(node: Node, known: Sequence[_Form]) -> tuple[Node, list[_Form]]:
    """A product in safe forms, the `known` ones first, and the forms that it took."""
    rest, unused = _Monomial.of(node), list(known)
    used: list[_Form] = []
    while fitting := [form for form in unused if _fits(form.part, rest)]:
        form = min(fitting, key=lambda form: decades(rest.over(form.part).coefficient))
        rest, used = rest.over(form.part), [*used, form]
        unused.remove(form)
    for find in (_one_exponential, _one_power):
        if found := find(rest):
            rest, used = rest.over(found.part), [*used, found]
    is_held = all(base.op != "wide" for base in factors(node))
    if is_held and all(form.part.node is form.safe for form in used):
        return node, used
    return mul(rest.node, *(form.safe for form in used)), used


def _fits(part: _Monomial, whole: _Monomial) -> bool:
    if any(whole.powers.get(base, 0) / n < 1 for base, n in part.powers.items()):
        return False
    return decades(whole.over(part).coefficient) <= max(decades(whole.coefficient), MODERATE)


def _one_exponential(whole: _Monomial) -> _Form | None:
    powers = {base: n for base, n in whole.powers.items() if base.op == "exp"}
    if not powers:
        return None
    size = _size_to_fold(whole)
    level = add(float(WIDE.ln(size)), *(n * base.args[0] for base, n in powers.items()))
    return _Form(_Monomial(size, powers), nodes.make("exp", level))


def _one_power(whole: _Monomial) -> _Form | None:
    """The high powers as one, to the lowest of their exponents."""
    size = _size_to_fold(whole)
    powers = {base: n for base, n in whole.powers.items() if abs(n) > HIGHEST_TAME_POWER}
    if not powers and size != 1:
        tame = [base for base, n in whole.powers.items() if abs(n) >= 2 and base.op != "add"]
        powers = {base: whole.powers[base] for base in tame}
    if not powers:
        return None
    n = min(powers.values(), key=lambda n: (abs(n), -n))
    # A power that is not whole needs a positive base, so it cannot take in one that is whole.
    degrees = {b: round(k / n) for b, k in powers.items() if k.is_integer() == n.is_integer()}
    if decades(size) > _MOST_DECADES_OF_A_UNIT * sum(abs(n * k) for k in degrees.values()):
        size = Decimal(1)
    unit = constant(WIDE.power(size, WIDE.divide(1, Decimal(n))))
    part = _Monomial(size, {base: n * degree for base, degree in degrees.items()})
    return _Form(part, mul(unit, *(base**degree for base, degree in degrees.items())) ** n)


def _size_to_fold(whole: _Monomial) -> Decimal:
    return whole.coefficient.copy_abs() if is_extreme(whole.coefficient) else Decimal(1)
