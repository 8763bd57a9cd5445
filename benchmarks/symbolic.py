"""A model's equations with numbers for its parameters: the one source of every peer's code."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import sympy as sp
from sympy.core.function import AppliedUndef

import ddehb


def tap(state: int, delay: int) -> sp.Symbol:
    """The symbol for x_state(t - tau_delay)."""
    return sp.Symbol(f"x{state}_{delay}", real=True)


@dataclass(frozen=True)
class Equations:
    """x_i' = rhs[i], in `tap` symbols, from a constant history. delays[0] is zero."""

    rhs: tuple[sp.Expr, ...]
    delays: tuple[float, ...]
    history: tuple[float, ...]
    lags: tuple[sp.Expr, ...] = ()  # in place of delays[1:], if they depend on earlier taps

    @classmethod
    def with_varying_lags(cls, dde: "ddehb.DDE") -> Self:
        states, sides = list(dde.equations), sp.Tuple(*dde.equations.values())
        sides = sides.subs({name: _number(value) for name, value in dde.parameters.items()})
        calls = sides.atoms(AppliedUndef)
        times = {call.args[0] for call in calls} - {ddehb.t}
        times = [ddehb.t, *sorted(times, key=lambda time: (time.count(AppliedUndef), str(time)))]
        taps = {call: tap(states.index(call.func), times.index(call.args[0])) for call in calls}
        lags = tuple((ddehb.t - time).xreplace(taps) for time in times[1:])
        history = tuple(float(dde.history[state]) for state in states)
        return cls(tuple(sides.xreplace(taps)), (0.0,) * len(times), history, lags)

    @classmethod
    def read(cls, path: Path) -> Self:
        """From an .ode file that gives each state a constant history, as in x(0)=0.5."""
        dde = ddehb.read_ode(path)
        history = dict(re.findall(r"^(\w+)\(0\)=(.+)$", path.read_text(), re.MULTILINE))
        symbols = sp.Tuple(*dde.equations.values()).free_symbols - {ddehb.t}
        values = {symbol: _number(dde.parameters[symbol.name]) for symbol in symbols}
        states = list(dde.equations)
        calls = set().union(*(side.atoms(AppliedUndef) for side in dde.equations.values()))
        lags = {call: float((ddehb.t - call.args[0]).xreplace(values)) for call in calls}
        delays = sorted({0.0, *lags.values()})
        taps = {call: tap(states.index(call.func), delays.index(lags[call])) for call in calls}
        return cls(
            rhs=tuple(side.xreplace(taps | values) for side in dde.equations.values()),
            delays=tuple(delays),
            history=tuple(float(history[name]) for name in dde.states),
        )

    @property
    def taps(self) -> dict[sp.Symbol, tuple[int, int]]:
        """(state, delay) of every symbol that the right side may hold."""
        pairs = [(i, k) for i in range(len(self.rhs)) for k in range(len(self.delays))]
        return {tap(*pair): pair for pair in pairs}

    def jacobian(self, delay: int) -> sp.Matrix:
        """DF_k for k = delay."""
        return sp.Matrix(self.rhs).jacobian([tap(i, delay) for i in range(len(self.rhs))])

    def in_units(self, units: list[float]) -> Self:
        """The equations of x_i / units[i], which have the same period and exponents."""
        scaled = {symbol: units[i] * symbol for symbol, (i, _) in self.taps.items()}
        return replace(
            self,
            rhs=tuple(f.xreplace(scaled) / u for f, u in zip(self.rhs, units, strict=True)),
            history=tuple(x / u for x, u in zip(self.history, units, strict=True)),
        )


def _number(value: float) -> sp.Expr:
    """Whole numbers stay whole, so that the peers get fast integer powers."""
    return sp.Integer(int(value)) if value == int(value) else sp.Float(value, 17)
