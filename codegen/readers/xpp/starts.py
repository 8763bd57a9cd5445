"""Where the search for a cycle starts. Faults here are warnings, since they change no equation."""

from collections.abc import Iterable, Mapping

import sympy as sp
from sympy.core.function import AppliedUndef

from ddehb.codegen.readers.xpp.algebra import Expr, number, varies
from ddehb.codegen.readers.xpp.standin import StandIn
from ddehb.codegen.readers.xpp.syntax.entries import Entry, is_number, leading_number
from ddehb.codegen.readers.xpp.syntax.source import excerpt
from ddehb.codegen.readers.xpp.syntax.statements import Definition
from ddehb.codegen.readers.xpp.translation import Translator
from ddehb.codegen.symbolic.display import subexpressions
from ddehb.runtime.support.errors import ModelError


def read_starts(
    starts: Iterable[Entry | Definition], states: Mapping[str, Expr], translator: Translator
) -> tuple[dict[Expr, Expr], dict[Expr, float]]:
    """Each state's history and its value at t = 0. Both are 0 unless given, and the last wins."""
    history = dict.fromkeys(states.values(), sp.S.Zero)
    initial = dict.fromkeys(states.values(), 0.0)
    last = {}
    for start in starts:
        state = states.get(start.name.lower().removesuffix("(0)"))
        if state is None:
            start.line.warn(f"'{excerpt(start.name)}' is not a state, so it is skipped.")
        elif isinstance(start, Entry):
            initial[state] = _initial_value(start)
        else:
            history[state] = _history(start, translator)
            initial[state] = leading_number(start.text or "")
        last[state] = start
    for state, start in last.items():
        if state is None or isinstance(start, Entry) or varies(history[state]):
            continue
        if history[state] != number(initial[state]):  # x(0)=2*a reads as if x started there
            start.line.warn(
                f"the formula gives only the history; at t = 0, {start.name} is its leading "
                f"number, {initial[state]:.15g}, as in XPPAUT. Write a plain number to set both."
            )
    return history, initial


def _initial_value(entry: Entry) -> float:
    value = leading_number(entry.value or "")
    if entry.value is not None and not is_number(entry.value):
        entry.line.warn(
            f"'{excerpt(entry.value.strip())}' is not a plain number, so {entry.name} starts at "
            f"{value:.15g}, as in XPPAUT. Write the number you mean."
        )
    return value


def _history(definition: Definition, translator: Translator) -> Expr:
    value = leading_number(definition.text or "")
    if is_number(definition.text or ""):
        return number(value)
    try:
        history = translator.checked(definition, "history")
        parts = list(subexpressions(history))
    except ModelError:
        parts = []
    if not parts or any(isinstance(part, AppliedUndef | StandIn) for part in parts):
        definition.line.warn(
            f"this is not a formula in t and parameters, so {definition.name} starts from "
            f"{value:.15g}. Write a number or such a formula."
        )
        return number(value)
    return history
