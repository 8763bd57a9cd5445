"""Write out a name of the model as one SymPy expression in states, parameters and t."""

import math
import operator
from collections.abc import Callable, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

import sympy as sp

from ddehb.codegen.declaration import t
from ddehb.codegen.readers.common import algebra, limits
from ddehb.codegen.readers.common.algebra import Expr, StandIn
from ddehb.codegen.readers.common.budget import Budget
from ddehb.codegen.readers.common.lines import Line, excerpt
from ddehb.codegen.readers.common.operators import is_true
from ddehb.codegen.readers.sbml.mathml import OPERATIONS, Term, rate_name
from ddehb.codegen.readers.sbml.network import Formula, Network
from ddehb.codegen.symbolic.display import subexpressions
from ddehb.codegen.symbolic.flattening import unevaluated
from ddehb.runtime.support.errors import ModelError
from ddehb.runtime.support.naming import suggestion

_HAS_BEGUN = unevaluated(sp.Ge, [t, sp.S.Zero])


class _Key(NamedTuple):
    name: str
    is_past: bool  # up to t = 0, where the states follow their initial assignments


class _Scope(NamedTuple):
    line: Line
    is_past: bool
    local: Mapping[str, Expr]


class Translator:
    """Translates on demand, so that a fault in what nothing needs blocks nothing."""

    def __init__(
        self, network: Network, states: Mapping[str, Expr], constants: Mapping[str, Expr]
    ) -> None:
        self.budget = Budget()
        self._network = network
        self._values: dict[_Key, Expr] = {_Key(key, False): x(t) for key, x in states.items()}
        for is_past in (False, True):
            self._values |= {_Key(key, is_past): value for key, value in constants.items()}
        self._faults: dict[_Key, ModelError] = {}
        self._seen = set(self._values)
        self._rate_names = {rate_name(key): key for key in states}

    def value(self, name: str, *, is_past: bool = False) -> Expr:
        root = _Key(name, is_past)
        for key in self._in_order(root):
            self._seen.add(key)
            try:
                if key.name not in self._network.functions and (formula := self._formula(key)):
                    self._values[key] = self._translate(key, formula)
            except ModelError as error:  # it may stand in a branch that is never taken
                self._faults[key] = error
        return self._unmarked(self._lookup(root, None))

    def _formula(self, key: _Key) -> Formula | None:
        return self._network.formula(key.name)

    def _reads_past(self, key: _Key) -> bool:
        return key.is_past or key.name in self._network.starts

    def _in_order(self, root: _Key) -> list[_Key]:
        """`root`, preceded by all that it needs. A long chain of them takes no deep recursion."""
        graph: dict[_Key, list[_Key]] = {}
        pending = [root]
        while pending:
            if (key := pending.pop()) not in graph and key not in self._seen:
                names = formula.names() if (formula := self._formula(key)) else ()
                graph[key] = [_Key(name, self._reads_past(key)) for name in names]
                pending += graph[key]
        try:
            return [key for key in TopologicalSorter(graph).static_order() if key in graph]
        except CycleError as error:
            cycle = error.args[1][::-1]
            path = excerpt(" -> ".join(key.name for key in cycle))
            formula = self._formula(cycle[0])
            assert formula
            raise formula.line.error(
                f"{cycle[0].name} is defined in terms of itself ({path}), which is not supported. "
                "Write it without the circular reference."
            ) from None

    def _translate(self, key: _Key, formula: Formula) -> Expr:
        scope = _Scope(formula.line, self._reads_past(key), {})
        try:
            with self.budget.formula(formula.line):
                value = self._evaluate(formula.term, scope)
        except RecursionError:
            raise formula.line.error(limits.TOO_DEEP) from None
        if scope.is_past and not key.is_past and algebra.varies(past := self._unmarked(value)):
            return self._marked(self._moved(past, sp.S.Zero, scope), past, scope)
        if key.name in self._rate_names:
            varies = self._network.starts_with_time(self._rate_names[key.name])
            slope = StandIn(f"{key.name} before t = 0") if varies else sp.S.Zero
            return self._marked(value, slope, scope)
        return value

    def _marked(self, value: Expr, earlier: Expr, scope: _Scope) -> Expr:
        """What follows another formula before t = 0. Only a delay can tell."""
        return self._build(algebra.choice, [_HAS_BEGUN, value, earlier], scope)

    def _unmarked(self, expression: Expr) -> Expr:
        """Without those choices that no delay has moved."""
        done: dict[int, Expr] = {}
        for part in subexpressions(expression):
            arguments = [done[id(argument)] for argument in part.args]
            if isinstance(part, sp.Piecewise) and part.args[0].cond is _HAS_BEGUN:
                done[id(part)] = arguments[0].expr
            elif any(map(operator.is_not, arguments, part.args)):
                done[id(part)] = unevaluated(part.func, arguments)
            else:
                done[id(part)] = part
        return done[id(expression)]

    def _lookup(self, key: _Key, line: Line | None) -> Expr:
        if key in self._values:
            return self._values[key]
        if key in self._faults:
            raise self._faults[key]
        if key.name in self._network.missing:
            where, reason = self._network.missing[key.name]
            raise where.error(f"{key.name} {reason}")
        assert line
        if key.name in self._network.functions:
            raise line.error(f"{key.name} is a function. Call it with its arguments.")
        known = [*self._network.starts, *self._network.outputs]
        hint = suggestion(excerpt(key.name), known, "known name")
        raise line.error(f"{excerpt(key.name)} is not defined. Define it, or correct it. {hint}")

    def _evaluate(self, term: Term, scope: _Scope) -> Expr:
        self.budget.spend(1, scope.line)
        if term.op == "number" and not math.isfinite(term.value):
            raise scope.line.error("INF and NaN are not supported. Use a finite number.")
        if term.op == "number":
            return self._build(lambda: algebra.number(term.value), [], scope)
        if term.op == "time":
            return t
        if term.op == "name":
            return self._name(term.value, scope)
        if term.op == "piecewise":
            return self._piecewise(term.operands, scope)
        operands = [self._evaluate(operand, scope) for operand in term.operands]
        if term.op == "delay":
            return self._delay(operands[0], operands[1], scope)
        if term.op == "call":
            return self._call(term.value, operands, scope)
        return self._build(OPERATIONS[term.op][1], operands, scope)

    def _build(self, operation: Callable[..., Expr], operands: list[Expr], scope: _Scope) -> Expr:
        return self.budget.built(operation, operands, scope.line)

    def _name(self, name: str, scope: _Scope) -> Expr:
        if name in scope.local:
            return scope.local[name]
        if name in map(rate_name, scope.local):
            raise scope.line.error(
                "rateOf a function's argument is not supported. Pass the rate as an argument."
            )
        return self._lookup(_Key(name, scope.is_past), scope.line)

    def _call(self, name: str, operands: list[Expr], scope: _Scope) -> Expr:
        function = self._network.functions.get(name)
        if function is None:
            self._lookup(_Key(name, scope.is_past), scope.line)
            raise scope.line.error(f"{name} is not a function. Write a product with <times/>.")
        if len(operands) != len(function.arguments):
            raise scope.line.error(
                f"{name} is called with {len(operands)} arguments, but is defined with "
                f"{len(function.arguments)}. Make them agree."
            )
        local = dict(zip(function.arguments, operands, strict=True))
        return self._evaluate(function.term, _Scope(function.line, scope.is_past, local))

    def _piecewise(self, operands: tuple[Term, ...], scope: _Scope) -> Expr:
        """Values and their conditions in turn, then perhaps a value for when none holds."""
        pieces: list[tuple[Expr, Expr]] = []
        for index in range(0, len(operands), 2):
            value, *condition = operands[index : index + 2]
            test = self._evaluate(condition[0], scope) if condition else sp.S.One
            if not test.is_Number:
                pieces.append((self._evaluate(value, scope), is_true(test)))
            elif test:  # the other branches may well divide by zero
                pieces.append((self._evaluate(value, scope), sp.true))
                break
        if not pieces:
            raise scope.line.error("no condition of this piecewise holds. Add an <otherwise>.")
        if pieces[0][1] is sp.true:
            return pieces[0][0]
        return self._build(lambda: algebra.cases(pieces), [], scope)

    def _delay(self, value: Expr, lag: Expr, scope: _Scope) -> Expr:
        time = self._build(lambda: algebra.add(t, algebra.negative(lag)), [], scope)
        return self._moved(value, time, scope)

    def _moved(self, value: Expr, time: Expr, scope: _Scope) -> Expr:
        """`value` as it is at another time."""
        self.budget.spend(sum(1 for _ in subexpressions(value)), scope.line)
        return self._build(lambda: algebra.replaced(value, {t: time}), [], scope)
