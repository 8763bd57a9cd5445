"""From SymPy expressions to the graph, refusing by name whatever no kernel can compute."""

import math
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from functools import partial, reduce
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from ddehb.codegen.graph import nodes
from ddehb.codegen.graph.derivatives import gradients
from ddehb.codegen.graph.evaluation import evaluate, parameter_values
from ddehb.codegen.graph.magnitudes import BEYOND_DOUBLES, WIDE, from_sympy, is_extreme, is_normal
from ddehb.codegen.graph.nodes import ONE, TIME, ZERO, Node, leaves, make, select
from ddehb.codegen.rewrites.extreme_factors import FactorFolder
from ddehb.codegen.symbolic.display import quoted, subexpressions
from ddehb.codegen.symbolic.refusal import refusal
from ddehb.runtime.support.naming import name_of, suggestion


class _Unusable(Exception):
    """Why one term cannot be translated; `Translator.translate` adds where it stands."""


def _piecewise(*pairs: Node) -> Node:
    result = make("log", -1)  # NaN where no condition holds
    for pair in reversed(pairs):
        value, condition = pair.args
        result = select(condition, value, result)
    return result


def _power(base: Node, exponent: Node) -> Node:
    """sqrt(x**2) becomes |x|, so that its kink is seen."""
    is_even_power = base.op == "pow" and nodes.is_integer(base.args[1] * 0.5)
    if is_even_power and not nodes.is_integer(exponent):
        return make("fabs", base.args[0]) ** (base.args[1] * exponent)
    return base**exponent


def _exp(x: Node) -> Node:
    """An extreme constant becomes a number, so that it can be folded into a power."""
    if x.op == "number" and is_extreme(value := WIDE.exp(Decimal(x.value))):
        return nodes.constant(value)
    return make("exp", x)


def _step(x: Node, below: float, at_zero: Node | float) -> Node:
    return select(make("<", x, 0), below, select(make("==", x, 0), at_zero, 1))


def _of_integer_order(op: str, order: Node, x: Node) -> Node:
    if order.varies or (order.op == "number" and not nodes.is_integer(order)):
        raise _Unusable("is supported only for a constant integer order.")
    return make(op, order, x)


def _folded(op: str) -> Callable[..., Node]:
    return lambda *args: reduce(partial(make, op), args)


_SAME_IN_C = "expm1 log1p sin cos tan asin acos atan atan2 sinh cosh tanh asinh acosh atanh"

# By the name of the SymPy class.
_RULES: dict[str, Callable[..., Node]] = {
    **{name: partial(make, name) for name in [*_SAME_IN_C.split(), "erf", "erfc", "floor"]},
    **{name: partial(_of_integer_order, name) for name in ("besselj", "bessely", "besseli")},
    **dict.fromkeys(("re", "conjugate", "UnevaluatedExpr"), lambda x: x),
    "exp": _exp,
    "Add": nodes.add,
    "Mul": nodes.mul,
    "Pow": _power,
    "im": lambda x: ZERO,
    "log": lambda x, base=None: make("log", x) / (make("log", base) if base else 1),
    "log2": lambda x: make("log", x) / math.log(2),
    "log10": lambda x: make("log", x) / math.log(10),
    "exp2": lambda x: nodes.power(2, x),
    "hypot": lambda x, y: (x**2 + y**2) ** 0.5,
    "cot": lambda x: make("cos", x) / make("sin", x),
    "sec": lambda x: 1 / make("cos", x),
    "csc": lambda x: 1 / make("sin", x),
    "coth": lambda x: 1 / make("tanh", x),
    "sech": lambda x: 1 / make("cosh", x),
    "csch": lambda x: 1 / make("sinh", x),
    "acot": lambda x: make("atan", 1 / x),
    "asec": lambda x: make("acos", 1 / x),
    "acsc": lambda x: make("asin", 1 / x),
    "acoth": lambda x: make("atanh", 1 / x),
    "asech": lambda x: make("acosh", 1 / x),
    "acsch": lambda x: make("asinh", 1 / x),
    "sinc": partial(make, "sinc", 0),
    "gamma": partial(make, "tgamma"),
    "factorial": lambda x: make("tgamma", x + 1),
    "loggamma": partial(make, "lgamma"),
    "polygamma": partial(_of_integer_order, "polygamma"),
    "Abs": partial(make, "fabs"),
    "Max": _folded("maximum"),
    "Min": _folded("minimum"),
    "sign": lambda x: _step(x, -1, 0),
    "Heaviside": lambda x, at_zero=0.5: _step(x, 0, at_zero),
    "ceiling": lambda x: -make("floor", -x),
    "frac": lambda x: x - make("floor", x),
    "Mod": lambda x, y: x - y * make("floor", x / y),
    "Piecewise": _piecewise,
    "ExprCondPair": partial(make, "pair"),
    "ITE": select,
    "BooleanTrue": lambda: ONE,
    "BooleanFalse": lambda: ZERO,
    "StrictLessThan": partial(make, "<"),
    "LessThan": partial(make, "<="),
    "StrictGreaterThan": lambda a, b: make("<", b, a),
    "GreaterThan": lambda a, b: make("<=", b, a),
    "Equality": partial(make, "=="),
    "Unequality": partial(make, "!="),
    "And": _folded("and"),
    "Or": _folded("or"),
    "Xor": _folded("!="),
    "Not": partial(make, "not"),
}

# Functions with no zero but at 0 that leave the range of doubles at modest arguments.
_FAST = ("expm1", "sinh", "cosh", "erfc", "tgamma")

_UNSUPPORTED = {
    sp.Derivative: "is a derivative. Neutral equations, with a derivative on the right-hand "
    "side, are not supported. If it can be worked out, call .doit() on it.",
    sp.Integral: "is an integral. Distributed delays are not supported: approximate it by a sum "
    "of discrete delays, or by a chain of extra states.",
    sp.Sum: "is an unevaluated sum. Call .doit() on it, or use Python's sum.",
    sp.DiracDelta: "is an impulse. It makes the solution jump, which is not supported.",
}


class Translator:
    """Translates the expressions of one model, and collects their delays."""

    def __init__(self, states: Sequence[str], parameters: Mapping[str, float]) -> None:
        self._states = {name: index for index, name in enumerate(states)}
        self.defaults = parameter_values(list(parameters.values()))
        self._parameters = dict(zip(parameters, self.defaults, strict=True))
        self._done: dict[int, tuple[Node, Any]] = {}  # by id, keeping the expression alive
        self._folder = FactorFolder()
        self.delays = {ZERO: 0}  # each with its index
        self.delay_texts = ["0"]
        self.sources: dict[Node, Any] = {}  # the SymPy expression that first gave a node

    def translate(self, expression: Any, part: str, state: str) -> Node:
        """The graph of `expression`; `part` and `state` place it, as in `DeclarationError`."""
        written = self.as_written(expression, part, state)
        try:
            node = self._folder.folded(written)
        except ArithmeticError:
            reason = f"{quoted(expression)} holds a number {BEYOND_DOUBLES}"
            raise refusal(reason, part, state, expression) from None
        self.sources.setdefault(node, expression)
        for wide in leaves([node], "wide"):
            term = self.sources.get(wide, expression)
            reason = f"{quoted(expression)} holds {wide.value:.3g}, which is {BEYOND_DOUBLES}"
            raise refusal(reason, part, state, term)
        return node

    def as_written(self, expression: Any, part: str, state: str) -> Node:
        """The same, with numbers of any size left where they stand."""
        terms = list(subexpressions(expression, self._done))
        # These hold bound variables and tuples, which would otherwise be blamed first.
        terms.sort(key=lambda term: not isinstance(term, tuple(_UNSUPPORTED)))
        for term in terms:
            try:
                node = self._node(term)
            except _Unusable as reason:
                raise refusal(f"{quoted(term)} {reason}", part, state, term) from None
            except ArithmeticError:
                message = f"{quoted(term)} holds a number {BEYOND_DOUBLES}"
                raise refusal(message, part, state, term) from None
            self._done[id(term)] = node, term
            self.sources.setdefault(node, term)
        return self._done[id(expression)][0]

    def _node(self, term: Any) -> Node:
        for kind, reason in _UNSUPPORTED.items():
            if isinstance(term, kind):
                raise _Unusable(reason)
        if term.is_Symbol:
            return self._symbol(term.name)
        if term.is_Atom and isinstance(term, sp.Expr):
            return _number(term)
        args = [self._done[id(arg)][0] for arg in term.args]
        if isinstance(term, AppliedUndef):
            return self._tap(term, args)
        if type(term).__name__ not in _RULES:
            raise _Unusable(
                f"uses {type(term).__name__}, which cannot be compiled. Write it with "
                "elementary functions, erf, gamma or Bessel functions."
            )
        node = _RULES[type(term).__name__](*args)
        if any(map(_is_out_of_range, (node, *node.args))):
            raise ArithmeticError
        return node

    def _symbol(self, name: str) -> Node:
        if name == "t":
            return TIME
        if name in self._parameters:
            return self._parameters[name]
        if name in self._states:
            raise _Unusable(f"is a state, so it needs a time: write {name}(t) or {name}(t - tau).")
        hint = suggestion(name, self._parameters, "parameter")
        raise _Unusable(f"is an undeclared symbol. Give it a value in `parameters`. {hint}")

    def _tap(self, call: Any, args: list[Node]) -> Node:
        if call.name not in self._states:
            hint = suggestion(call.name, self._states, "state")
            raise _Unusable(f"is not a state: {call.name} has no equation. {hint}")
        if len(args) != 1:
            raise _Unusable("must have one argument, its time.")
        delay = self._delay(args[0])
        if delay not in self.delays:
            self.delays[delay] = len(self.delays)
            self.delay_texts.append(_delay_text(call.args[0]))
        return make("tap", value=(self._states[call.name], self.delays[delay]))

    def _delay(self, time: Node) -> Node:
        """tau, from t - tau."""
        if time is TIME:
            return ZERO
        if leaves([time], "tap"):
            raise _Unusable("has a state-dependent delay. Only constant delays are supported.")
        if not _is_shifted_time(time):
            raise _Unusable(
                "is not read at t minus a constant. Time-dependent delays are not supported: a "
                "delay is a number or an expression in the parameters."
            )
        delay = -nodes.substitute([time], {TIME: ZERO})[0]
        if leaves([delay], "wide"):
            raise ArithmeticError
        value = evaluate(delay, self.defaults)
        if not 0 <= value < math.inf:
            raise _Unusable(
                f"has the delay {value:g}, but a delay cannot be negative or non-finite. "
                "Write x(t - tau) with tau >= 0."
            )
        return delay


def _is_out_of_range(node: Node) -> bool:
    if node.op in _FAST and node.args[0].op == "number" and node.args[0] is not ZERO:
        return not is_normal(evaluate(node, {}))
    return node.op == "number" and not math.isfinite(node.value)


def _is_shifted_time(time: Node) -> bool:
    has_steps = any(node.varies for op in ("floor", "select") for node in leaves([time], op))
    return not has_steps and gradients([time], "time")[0].get(TIME) is ONE


def _delay_text(time: Any) -> str:
    shifts = [-term for term in sp.Add.make_args(time) if name_of(term) != "t"]
    is_plain = len(shifts) == len(sp.Add.make_args(time)) - 1
    return quoted(sp.Add(*shifts)) if is_plain else f"t - ({quoted(time)})"


def _number(atom: Any) -> Node:
    try:
        value = atom.p / atom.q if atom.is_Rational else float(atom)
    except (TypeError, OverflowError):
        value = math.nan
    if (atom.is_Rational or atom.is_Float) and not is_normal(value):
        return nodes.constant(from_sympy(atom))
    if math.isfinite(value):
        return nodes.as_node(value)
    if atom is sp.I:
        raise _Unusable(
            "is the imaginary unit, but states are real. Split a complex equation into its real "
            "and imaginary parts; for a parameter of this name, use Symbol('I')."
        )
    raise _Unusable("is not a finite number in double precision.")
