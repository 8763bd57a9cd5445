"""A model's parameters and starts: the file's own, then a preset's, then the caller's."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from ddehb.codegen.readers.common.algebra import Expr, StandIn, number, varies
from ddehb.codegen.readers.common.lines import excerpt
from ddehb.codegen.readers.xpp.names import Names
from ddehb.codegen.readers.xpp.syntax.entries import Entry, is_number, leading_number, strict_value
from ddehb.codegen.readers.xpp.syntax.statements import Definition, Kind, Statements
from ddehb.codegen.readers.xpp.translation import Translator
from ddehb.codegen.symbolic.display import subexpressions
from ddehb.runtime.support.arguments import finite_number
from ddehb.runtime.support.errors import InputError, ModelError
from ddehb.runtime.support.naming import name_of, suggestion


def choose_preset(statements: Statements, preset: str | None, file: str) -> list[Entry]:
    """The entries of the named ``set``, which mixes parameters, initial values and options."""
    if preset is None:
        return []
    if isinstance(preset, str) and preset.lower() in statements.presets:
        return statements.presets[preset.lower()]
    known = ", ".join(statements.presets)
    offer = f"Choose from {known}." if known else "It has none."
    raise InputError(f"{file} has no set named {preset!r}. {offer}")


def parameter_values(
    names: Names, preset: list[Entry], overrides: Mapping[Any, float] | None, file: str
) -> dict[str, float]:
    """Values by the file's spelling. A faulty one is left out, to be refused only if it is used."""
    chosen = _checked_overrides(names, overrides, file)
    presets = {entry.name.lower(): entry for entry in preset}
    values = {}
    for definition in names.statements.of_kind(Kind.PARAMETER):
        if definition.key in chosen:
            values[definition.name] = chosen[definition.key]
        elif definition.key in presets:
            values[definition.name] = strict_value(presets[definition.key])
        else:
            with suppress(ModelError):
                names.find(definition.key)
                entry = Entry(definition.name, definition.text, definition.line)
                values[definition.name] = strict_value(entry)
    return values


def _checked_overrides(names: Names, overrides: Any, file: str) -> dict[str, float]:
    if overrides is None:
        return {}
    if not isinstance(overrides, Mapping):
        raise InputError(f"parameters must map names to numbers, as in {{'a': 2}}: {overrides!r}.")
    chosen: dict[str, float] = {}
    for key, value in overrides.items():
        definition = _settable(names, name_of(key) or repr(key), file)
        if definition.key in chosen:
            raise InputError(f"{key} is given twice, since names ignore letter case. Give it once.")
        chosen[definition.key] = finite_number(value, f"The parameter {definition.name!r}")
    return chosen


def _settable(names: Names, name: str, file: str) -> Definition:
    definition = names.find(name.lower())
    if definition is None:
        known = [parameter.name for parameter in names.statements.of_kind(Kind.PARAMETER)]
        hint = suggestion(name, known, "parameter")
        raise InputError(f"{file} has no parameter {name!r}. {hint}")
    if definition.kind is not Kind.PARAMETER:
        fix = _FIXES.get(definition.kind, "Declare it with 'par' to make it a parameter.")
        message = f"{definition.name} is {definition.kind.value}, so it cannot be set. {fix}"
        raise definition.line.error(message)
    return definition


_FIXES = {
    Kind.DERIVED: "Set the parameters that it depends on.",
    Kind.STATE: "To start elsewhere, give a history or change its 'init'.",
}


def check_method(options: list[Entry]) -> None:
    """Refuse a map. XPPAUT knows a method by its first letter."""
    methods = [entry for entry in options if entry.name.lower().startswith("meth")]
    if methods and (methods[-1].value or "").lower().startswith("d"):
        raise methods[-1].line.error(
            "meth=discrete makes these difference equations (a map), which are not supported. "
            "Choose another method if they are meant as differential equations."
        )


def read_starts(
    starts: Iterable[Entry | Definition], states: Mapping[str, Expr], translator: Translator
) -> tuple[dict[Expr, Expr], dict[Expr, float]]:
    """Each state's history and its value at t = 0. Both are 0 unless given, and the last wins.

    Faults here are warnings, since they change no equation.
    """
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
