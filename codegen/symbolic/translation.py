"""From SymPy expressions to the graph, refusing by name whatever no kernel can compute."""

import math
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from functools import partial, reduce
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from ddehb.codegen.graph import nodes
from ddehb.codegen.graph.algebra import terms, weighted_sum
from ddehb.codegen.graph.evaluation import evaluate, parameter_values
from ddehb.codegen.graph.magnitudes import BEYOND_DOUBLES, WIDE, from_sympy, is_extreme, is_normal
from ddehb.codegen.graph.nodes import ONE, TIME, ZERO, Node, leaves, make, select
from ddehb.codegen.graph.switches import STEPS, switching_functions
from ddehb.codegen.rewrites.extreme_factors import FactorFolder
from ddehb.codegen.symbolic.display import quoted, subexpressions
from ddehb.codegen.symbolic.integrals import AGE, Density, Part, parts_of, past
from ddehb.codegen.symbolic.refusal import Unusable, refusal
from ddehb.runtime.support.naming import name_of, suggestion

UNKNOWN = make("time", value="unknown")  # a signal that no kernel can compute, such as noise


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
        raise Unusable("is supported only for a constant integer order.")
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

_BINDING = (sp.Integral, sp.Derivative, sp.Subs)  # their arguments mean nothing by themselves
_UNSUPPORTED = {
    sp.Sum: "is an unevaluated sum. Call .doit() on it, or use Python's sum.",
    sp.DiracDelta: "is an impulse. It makes the solution jump, which is not supported.",
}


class Translator:
    """Translates the expressions of one model, and collects their delays and integrals."""

    def __init__(self, states: Sequence[str], parameters: Mapping[str, float]) -> None:
        self._states = {name: index for index, name in enumerate(states)}
        self.defaults = parameter_values(list(parameters.values()))
        self._parameters = dict(zip(parameters, self.defaults, strict=True))
        self._done: dict[int, tuple[Node, Any]] = {}  # by id, keeping the expression alive
        self._folder = FactorFolder()
        self.delays = {ZERO: 0}  # each with its index
        self.delay_texts = ["0"]
        self.densities: dict[Density, str] = {}  # each with the text of its integral
        self.integrals: dict[tuple[Density, Node], int] = {}  # by density and integrand
        self._bound: str | None = None  # the variable of the integral that is being read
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
        pieces = list(subexpressions(expression, self._done, whole=(*_BINDING, *_UNSUPPORTED)))
        for term in pieces:
            try:
                if isinstance(term, _BINDING):
                    node = self._binding(term, partial(self.as_written, part=part, state=state))
                else:
                    node = self._node(term)
            except Unusable as reason:
                raise refusal(f"{quoted(term)} {reason}", part, state, term) from None
            except ArithmeticError:
                message = f"{quoted(term)} holds a number {BEYOND_DOUBLES}"
                raise refusal(message, part, state, term) from None
            self._done[id(term)] = node, term
            self.sources.setdefault(node, term)
        return self._done[id(expression)][0]

    def has_constant_delays(self, roots: Sequence[Node]) -> bool:
        return all(tap.value[0] < len(self._states) for tap in leaves(roots, "tap"))

    def _node(self, term: Any) -> Node:
        for kind, reason in _UNSUPPORTED.items():
            if isinstance(term, kind):
                raise Unusable(reason)
        if term.is_Symbol:
            return UNKNOWN if getattr(term, "is_stand_in", False) else self._symbol(term.name)
        if term.is_Atom and isinstance(term, sp.Expr):
            return _number(term)
        args = [self._done[id(arg)][0] for arg in term.args]
        if isinstance(term, AppliedUndef):
            return self._tap(term, args)
        if type(term).__name__ not in _RULES:
            raise Unusable(
                f"uses {type(term).__name__}, which cannot be compiled. Write it with "
                "elementary functions, erf, gamma or Bessel functions."
            )
        node = _RULES[type(term).__name__](*args)
        if any(map(_is_out_of_range, (node, *node.args))):
            raise ArithmeticError
        return node

    def _symbol(self, name: str) -> Node:
        if name == self._bound:
            return AGE
        if name == "t":
            return TIME
        if name in self._parameters:
            return self._parameters[name]
        if name in self._states:
            raise Unusable(f"is a state, so it needs a time: write {name}(t) or {name}(t - tau).")
        hint = suggestion(name, self._parameters, "parameter")
        raise Unusable(f"is an undeclared symbol. Give it a value in `parameters`. {hint}")

    def _tap(self, call: Any, args: list[Node]) -> Node:
        if call.name not in self._states:
            hint = suggestion(call.name, self._states, "state")
            raise Unusable(f"is not a state: {call.name} has no equation. {hint}")
        if len(args) != 1:
            raise Unusable("must have one argument, its time.")
        state, (time,) = self._states[call.name], args
        if self._bound and AGE in leaves([time], "time"):
            return past(state, time)
        lag = _lag(time)
        delay = self._delay(lag, lambda: _delay_text(call.args[0]))
        tap, rate = (make("tap", value=(i, delay)) for i in (state, len(self._states) + state))
        return make("varying", tap, rate, lag) if lag.varies else tap

    def _delay(self, lag: Node, text: Callable[[], str]) -> int:
        if lag not in self.delays:
            if leaves([lag], "wide"):
                raise ArithmeticError
            if not (lag.varies or 0 <= (value := evaluate(lag, self.defaults)) < math.inf):
                raise Unusable(
                    f"has the delay {value:g}, but a delay cannot be negative or non-finite. "
                    "Write x(t - tau) with tau >= 0."
                )
            self.delays[lag] = len(self.delays)
            self.delay_texts.append(text())
        return self.delays[lag]

    def _binding(self, term: Any, translated: Callable[[Any], Node]) -> Node:
        if self._bound:
            raise Unusable(
                "stands inside an integral, which may hold only functions of past states. Give it "
                "a state of its own, or integrate by parts."
            )
        if isinstance(term, sp.Integral):
            return self._integral(term, translated)
        call = _differentiated_call(term)
        if (tap := translated(call)).op != "tap" or tap.value[1] == 0:
            raise Unusable(
                "is a derivative without a constant delay. A neutral term is "
                "Derivative(x(t - tau), t), with tau a number or an expression in the parameters. "
                "For a present derivative, write out its right-hand side."
            )
        return make("tap", value=(len(self._states) + tap.value[0], tap.value[1]))

    def _integral(self, term: Any, translated: Callable[[Any], Node]) -> Node:
        (variable, *ends), *others = term.limits
        if others or len(ends) != 2 or variable.name == "t":
            raise Unusable(
                "must have one variable other than t, and both of its limits, as in "
                "Integral(g(s)*x(t - s), (s, 0, oo))."
            )
        limits = [float(end) if end.is_infinite else translated(end) for end in ends]
        outside, self._done, self._bound = self._done, {}, variable.name
        try:
            integrand = self._folder.folded(translated(term.function))
        finally:
            self._done, self._bound = outside, None
        parts = parts_of(integrand, limits, self.defaults)
        return nodes.add(*(part.factor * self._integral_tap(part, quoted(term)) for part in parts))

    def _integral_tap(self, part: Part, text: str) -> Node:
        if part.density.length is not None:
            self._delay(part.density.length, lambda: f"that is the width of {text}")
        starts = {
            read: make("tap", value=(state, self._delay(lag, lambda: f"at which {text} starts")))
            for read, (state, lag) in part.reads.items()
        }
        if switching_functions([part.integrand], STEPS):
            raise Unusable(
                "has a step in its function of past states, which is not supported. Use a steep "
                "sigmoid, such as (1 + tanh(k*u))/2."
            )
        key = part.density, nodes.substitute([part.integrand], starts)[0]
        self.densities.setdefault(part.density, text)
        index = self.integrals.setdefault(key, len(self.integrals))
        return make("tap", value=(2 * len(self._states) + index, 0))


def _differentiated_call(term: Any) -> Any:
    """x(t - tau), from its derivative as it is written or as `diff` leaves it."""
    inner = term.expr if isinstance(term, sp.Subs) else term
    if isinstance(inner, sp.Derivative) and isinstance(inner.expr, AppliedUndef):
        (variable, order), *others = inner.variable_count
        if order == 1 and not others and inner is term and name_of(variable) == "t":
            return inner.expr
        if order == 1 and not others and inner is not term and inner.expr.args == term.variables:
            return inner.expr.func(*term.point)
    raise Unusable(
        "is not the first derivative of one delayed state, as Derivative(x(t - tau), t) is. Call "
        ".doit() on it, and give a higher derivative a state of its own."
    )


def _lag(time: Node) -> Node:
    """tau, from t - tau."""
    weights = terms(time - TIME)
    if TIME not in leaves([time], "time"):
        raise Unusable("is not read at t minus a lag. Write x(t - tau), where tau may vary.")
    if any(term.varies for term in weights):
        return -weighted_sum(weights)
    return -nodes.substitute([time], {TIME: ZERO})[0]


def _is_out_of_range(node: Node) -> bool:
    if node.op in _FAST and node.args[0].op == "number" and node.args[0] is not ZERO:
        return not is_normal(evaluate(node, {}))
    return node.op == "number" and not math.isfinite(node.value)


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
        raise Unusable(
            "is the imaginary unit, but states are real. Split a complex equation into its real "
            "and imaginary parts; for a parameter of this name, use Symbol('I')."
        )
    raise Unusable("is not a finite number in double precision.")
