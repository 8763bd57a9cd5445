"""Write out a definition as one SymPy expression in states, parameters and t."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef

from ddehb.codegen.checks.size import DerivativeCount
from ddehb.codegen.declaration import t
from ddehb.codegen.readers.common import algebra, limits
from ddehb.codegen.readers.common.algebra import Expr, StandIn, number, stand_ins, varies
from ddehb.codegen.readers.common.budget import Budget
from ddehb.codegen.readers.common.lines import Line, excerpt
from ddehb.codegen.readers.common.operators import OPERATORS
from ddehb.codegen.readers.xpp.functions import FUNCTIONS, RANDOM
from ddehb.codegen.readers.xpp.names import Names, unsupported
from ddehb.codegen.readers.xpp.syntax.entries import Entry, strict_value
from ddehb.codegen.readers.xpp.syntax.formulas import CONVOLUTION, SUM_INDEX, Node
from ddehb.codegen.readers.xpp.syntax.statements import Definition, Kind
from ddehb.codegen.symbolic import translation as kernel
from ddehb.codegen.symbolic.display import subexpressions
from ddehb.codegen.symbolic.flattening import unevaluated
from ddehb.runtime.support.errors import DeclarationError

_AGE = sp.Symbol("s'")  # no name in a file can be this


class _Scope(NamedTuple):
    """The line being read, and the function arguments and summation index in force there."""

    line: Line
    local: Mapping[str, Expr]


class Translator:
    """Translates on demand, and notes what it meets on the way.

    used         the lower-case names that any formula has needed
    frozen       the parameters that shape the equations, such as the length of a sum
    constructs   the unsupported construct behind each stand-in
    """

    def __init__(self, names: Names, states: Mapping[str, Expr], parameters: Mapping[str, float]):
        self.used: set[str] = set()
        self.frozen: set[Expr] = set()
        self.constructs: dict[StandIn, Definition] = {}
        self.budget = Budget()
        self._names, self._parameters = names, parameters
        self._values = {name.lower(): sp.Symbol(name) for name in parameters}
        self._values |= {key: state(t) for key, state in states.items()}
        self._checker = kernel.Translator([state.name for state in states.values()], parameters)
        self._costs: dict[Definition, int] = {}
        self._derivatives: DerivativeCount | None = DerivativeCount(self._checker.defaults)

    def translate(self, definition: Definition) -> Expr:
        try:
            for needed in self._names.in_order(definition, done=self._costs)[:-1]:
                cost = self._cost(needed)
                if needed.kind is not Kind.FUNCTION:
                    self._value_of(needed)
                self._costs[needed] = cost
            with self.budget.formula(definition.line):
                self._cost(definition)
                return self._evaluate(self._names.tree(definition), _Scope(definition.line, {}))
        except RecursionError:
            raise definition.line.error(limits.TOO_DEEP) from None

    def equation(self, definition: Definition) -> Expr:
        """`translate`, refusing a model that is too large without reading the rest of it."""
        side = self.translate(definition)
        if self._derivatives is not None:
            try:
                self._derivatives.add(self._checker.as_written(side, "equation", definition.name))
            except DeclarationError:  # the DDE will refuse it, and the reader then finds its line
                self._derivatives = None
        return side

    def checked(self, definition: Definition, part: str) -> Expr:
        """`translate`, with the DDE's own checks of that `part`, for what may be left out."""
        expression = self.translate(definition)
        self._checker.translate(expression, part, definition.name)
        return expression

    def _cost(self, definition: Definition) -> int:
        """Count the operations beforehand, to refuse an exponential expansion without trying it."""
        calls = (need for need in self._names.needs(definition) if need.kind is Kind.FUNCTION)
        cost = sum(1 for _ in self._names.tree(definition).postorder())
        cost += sum(self._costs[call] for call in calls)
        if cost > limits.FORMULA_SIZE:
            raise definition.line.error(limits.TOO_LARGE)
        return cost

    def _evaluate(self, node: Node, scope: _Scope) -> Expr:
        self.budget.spend(1, scope.line)
        if node.kind == "number":
            return self._build(lambda: algebra.literal(node.text), [], scope)
        if node.kind == "name":
            return self._name(node, scope)
        if node.kind == "operator":
            return self._build(OPERATORS[node.text], self._operands(node, scope), scope)
        return self._call(node, scope)

    def _operands(self, node: Node, scope: _Scope) -> list[Expr]:
        return [self._evaluate(operand, scope) for operand in node.operands]

    def _build(self, operation: Callable[..., Expr], operands: list[Expr], scope: _Scope) -> Expr:
        return self.budget.built(operation, operands, scope.line)

    def _name(self, node: Node, scope: _Scope) -> Expr:
        if node.key in scope.local:
            return scope.local[node.key]
        definition = self._names.find(node.key)
        if definition and definition.kind is not Kind.FUNCTION:
            return self._value_of(definition)
        if node.key in ("t", "pi"):
            return t if node.key == "t" else sp.pi
        if definition or node.key in FUNCTIONS:
            raise scope.line.error(f"{node.text} is a function. Write {node.text}(...).")
        if node.key == SUM_INDEX:
            raise scope.line.error("i' is the index of a sum. Use it inside sum(lo,hi)of(...).")
        return self._value_of(self._names.last_resort(node.text, scope.line))

    def _value_of(self, definition: Definition) -> Expr:
        self.used.add(definition.key)
        if definition.key not in self._values:
            self._values[definition.key] = self._first_value(definition)
        return self._values[definition.key]

    def _first_value(self, definition: Definition) -> Expr:
        if definition.kind is Kind.UNSUPPORTED:
            return self._stand_in(definition)
        if definition.kind in (Kind.NUMBER, Kind.PARAMETER):
            return number(strict_value(Entry(definition.name, definition.text, definition.line)))
        value = self.translate(definition)
        if definition.kind is Kind.DERIVED and varies(value) and not stand_ins(value):
            raise definition.line.error(
                f"{definition.name} is a derived parameter, so it cannot depend on a state or on "
                "t. Remove the ! if it should change with time."
            )
        return value

    def _stand_in(self, definition: Definition) -> Expr:
        symbol = StandIn(definition.name)
        self.constructs.setdefault(symbol, definition)
        return symbol

    def _call(self, node: Node, scope: _Scope) -> Expr:
        definition = self._names.find(node.key)
        if definition and definition.kind is Kind.UNSUPPORTED:
            return self._stand_in(definition)
        if definition and definition.kind is Kind.FUNCTION:
            _check_count(node, len(definition.arguments), scope)
            local = dict(zip(definition.arguments, self._operands(node, scope), strict=True))
            return self._evaluate(self._names.tree(definition), _Scope(definition.line, local))
        if node.key in _FORMS:
            count, form = _FORMS[node.key]
            _check_count(node, count, scope)
            return form(self, *node.operands, scope)
        if node.key in FUNCTIONS:
            count, function = FUNCTIONS[node.key]
            _check_count(node, count, scope)
            return self._build(function, self._operands(node, scope), scope)
        if node.key in RANDOM:
            construct = f"random numbers ({node.key})"
            return self._stand_in(Definition(Kind.UNSUPPORTED, node.text, construct, scope.line))
        return self._at_time(node, scope)

    def _at_time(self, node: Node, scope: _Scope) -> Expr:
        """x(t - tau), which XPPAUT lacks. Without a t inside, it is a product that lost its *."""
        value = self._name(node, scope)
        time, *others = self._operands(node, scope)
        if others or t not in sp.Add.make_args(time) or value.is_Atom or not varies(value):
            name = excerpt(node.text)
            raise scope.line.error(
                f"{name} is not a function. Write {name}*(...) for a product, or delay(x,tau) for "
                "a delay."
            )
        return self._moved(value, time, scope)

    def _if(self, condition: Node, then: Node, otherwise: Node, scope: _Scope) -> Expr:
        test = self._evaluate(condition, scope)
        if test.is_Number:  # the other branch may well divide by zero
            return self._evaluate(then if test else otherwise, scope)
        branches = [self._evaluate(branch, scope) for branch in (then, otherwise)]
        return self._build(OPERATORS["if"], [test, *branches], scope)

    def _sum(self, low: Node, high: Node, body: Node, scope: _Scope) -> Expr:
        first, last = self._whole_number(low, scope), self._whole_number(high, scope)
        if SUM_INDEX in scope.local:
            scope.line.warn(
                "each of these nested sums gets its own index i'. XPPAUT has only one, and may "
                "give another value. Write the outer sum out to be sure."
            )
        terms, start = [], self.budget.spent
        for index in range(first, last + 1):
            local = {**scope.local, SUM_INDEX: number(float(index))}
            terms.append(self._evaluate(body, scope._replace(local=local)))
            rate = (self.budget.spent - start) // len(terms)
            self.budget.foresee(rate * (last - index), scope.line)
        return self._build(algebra.add, terms, scope)

    def _whole_number(self, node: Node, scope: _Scope) -> int:
        """A count or an offset. It shapes the equations, so its parameters are fixed for good."""
        expression = self._evaluate(node, scope)
        if expression.is_Number:
            return int(expression)
        for symbol in stand_ins(expression):
            raise unsupported(self.constructs[symbol])
        value = algebra.constant_value(expression, self._parameters)
        if value is None:
            raise scope.line.error(
                "the limits of a sum and the offset of a shift must be constant. "
                "Write them with numbers or parameters."
            )
        self.frozen.update(part for part in subexpressions(expression) if part.is_Symbol)
        return int(self._build(lambda: number(value), [], scope))

    def _delay(self, quantity: Node, lag: Node, scope: _Scope) -> Expr:
        return self._moved(self._evaluate(quantity, scope), self._earlier(lag, scope), scope)

    def _convolution(self, kernel: Node, weighed: Node, power: Node, scope: _Scope) -> Expr:
        """In the kernel, t is the lag. The integral goes on into the history."""
        singular = Node("operator", "^", (Node("name", "t"), Node("operator", "-", (power,))))
        whole = kernel if power.text == "0" else Node("operator", "*", (kernel, singular))
        weight = self._evaluate(whole, scope)
        if any(isinstance(part, AppliedUndef) for part in subexpressions(weight)):
            raise scope.line.error("the kernel of int{k#x} holds a state. Move it after the #.")
        weight = self._moved(weight, _AGE, scope)
        past = self._moved(self._evaluate(weighed, scope), algebra.add(t, -_AGE), scope)
        limits = sp.Tuple(_AGE, 0, sp.oo)
        return self._build(
            lambda: unevaluated(sp.Integral, [algebra.multiply(weight, past), limits]), [], scope
        )

    def _earlier(self, lag: Node, scope: _Scope) -> Expr:
        return self._build(
            lambda tau: algebra.add(t, algebra.negative(tau)), [self._evaluate(lag, scope)], scope
        )

    def _moved(self, value: Expr, time: Expr, scope: _Scope) -> Expr:
        """`value` as it is at another time."""
        self.budget.spend(sum(1 for _ in subexpressions(value)), scope.line)
        return self._build(lambda: algebra.replaced(value, {t: time}), [], scope)

    def _shift(self, start: Node, offset: Node, scope: _Scope) -> Expr:
        origin = self._names.find(start.key) if start.kind == "name" else None
        if origin and origin.kind is Kind.UNSUPPORTED:
            return self._stand_in(origin)
        if origin and (target := self._names.shifted(origin, self._whole_number(offset, scope))):
            return self._name(Node("name", target.name), scope._replace(local={}))
        raise scope.line.error(
            f"shift({excerpt(start.text)},...) must lead from a state, parameter or fixed quantity "
            "to another of the same kind. Check the name and the range of the offset."
        )

    def _delayed_shift(self, start: Node, offset: Node, lag: Node, scope: _Scope) -> Expr:
        return self._moved(self._shift(start, offset, scope), self._earlier(lag, scope), scope)


# Calls that decide for themselves how to evaluate their operands, with the number of these.
_FORMS: dict[str, tuple[int, Callable[..., Expr]]] = {
    "if": (3, Translator._if),
    "sum": (3, Translator._sum),
    "delay": (2, Translator._delay),
    CONVOLUTION: (3, Translator._convolution),
    "shift": (2, Translator._shift),
    "del_shft": (3, Translator._delayed_shift),
}


def _check_count(node: Node, count: int, scope: _Scope) -> None:
    if len(node.operands) != count:
        raise scope.line.error(
            f"{excerpt(node.text)} takes {count} argument{'s' * (count > 1)}, but has "
            f"{len(node.operands)} here. Check the commas and brackets."
        )
