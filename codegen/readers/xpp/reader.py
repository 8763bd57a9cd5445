"""Declare the DDE that a file or a text describes, and trace its refusals back to lines."""

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from ddehb.codegen.checks.size import check_states
from ddehb.codegen.declaration import DDE, states, t
from ddehb.codegen.readers.common import algebra
from ddehb.codegen.readers.common.algebra import Expr, StandIn
from ddehb.codegen.readers.common.lines import Line
from ddehb.codegen.readers.xpp import settings
from ddehb.codegen.readers.xpp.names import Names, unsupported
from ddehb.codegen.readers.xpp.syntax.source import expand, read_text, split_lines
from ddehb.codegen.readers.xpp.syntax.statements import Definition, Kind, read_statements
from ddehb.codegen.readers.xpp.translation import Translator
from ddehb.codegen.symbolic.display import subexpressions
from ddehb.runtime.support.errors import DeclarationError, InputError, ModelError
from ddehb.runtime.support.progress import stage


@stage("reading the model")
def read_ode(
    path: str | os.PathLike[str],
    parameters: Mapping[Any, float] | None = None,
    *,
    preset: str | None = None,
    rotations: Sequence[Any] | None = None,
    forcing_period: Any = None,
    time_unit: str | None = None,
) -> DDE:
    """Read an XPPAUT ``.ode`` file. The model is named after the file.

    `preset` chooses one of the file's named ``set``s. `parameters`, by symbol or by string in any
    letter case, then replaces default values, for instance to switch a stimulus off.
    `rotations`, `forcing_period` and `time_unit` are as in `DDE`.

    A file that cannot be used raises `ModelError`, with the line and the fix. Where XPPAUT reads
    a line in a surprising way, we follow it and issue a `ModelWarning`.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"read_ode takes the path of a file, not {type(path).__name__}.")
    if isinstance(path, str) and "\n" in path and "=" in path:
        raise InputError("read_ode takes the path of a file. For the text of one, use parse_ode.")
    file = Path(os.path.expanduser(os.fsdecode(path)))
    assembly = _Assembly(read_text(file), str(file), parameters, preset)
    return assembly.declare(file.stem, rotations, forcing_period, time_unit)


@stage("reading the model")
def parse_ode(
    text: str,
    parameters: Mapping[Any, float] | None = None,
    *,
    preset: str | None = None,
    name: str = "model",
    rotations: Sequence[Any] | None = None,
    forcing_period: Any = None,
    time_unit: str | None = None,
) -> DDE:
    """Read a model from the text of an ``.ode`` file, as `read_ode` does."""
    if not isinstance(text, str):
        raise InputError(
            f"parse_ode takes text, not {type(text).__name__}. For a file, use read_ode."
        )
    return _Assembly(text, f"<{name}>", parameters, preset).declare(
        name, rotations, forcing_period, time_unit
    )


class _Assembly:
    def __init__(
        self, text: str, file: str, overrides: Mapping[Any, float] | None, preset_name: str | None
    ) -> None:
        statements = read_statements(expand(split_lines(text, file)))
        preset = settings.choose_preset(statements, preset_name, file)
        self._statements, self._file, self._preset = statements, file, preset
        settings.check_method(statements.options + preset)
        names = Names(statements)
        self._definitions = {d.key: d for d in _state_definitions(names, file)}
        functions = states([definition.name for definition in self._definitions.values()])
        self._states = dict(zip(self._definitions, functions, strict=True))
        self._parameters = settings.parameter_values(names, preset, overrides, file)
        self._translator = Translator(names, self._states, self._parameters)

    def declare(
        self, name: str, rotations: Sequence[Any] | None, period: Any, time_unit: str | None
    ) -> DDE:
        if isinstance(period, str):
            period = {key.lower(): key for key in self._parameters}.get(period.lower(), period)
        equations = self._equations()
        presets = [entry for entry in self._preset if entry.name.lower() in self._states]
        starts = [*self._statements.starts, *presets]
        history, initial = settings.read_starts(starts, self._states, self._translator)
        outputs = self._outputs(equations.values())
        frozen = {symbol.name for symbol in self._translator.frozen}
        try:
            return DDE(
                self._with_frozen_values(equations),
                {key: value for key, value in self._parameters.items() if key not in frozen},
                self._with_frozen_values(history),
                name,
                initial=initial,
                outputs=self._with_frozen_values(outputs),
                ignore_case=True,
                rotations=rotations,
                forcing_period=period,
                time_unit=time_unit,
            )
        except DeclarationError as error:
            raise self._located(error, equations) from None

    def _equations(self) -> dict[Expr, Expr]:
        translate = self._translator.equation
        equations = {self._states[key]: translate(d) for key, d in self._definitions.items()}
        for target in self._statements.overwritten:
            if target.key in self._states or target.key in self._translator.used:
                raise unsupported(target)
        return equations

    def _outputs(self, equations: Iterable[Expr]) -> dict[str, Expr]:
        """The aux quantities that ask no more than the equations do. None may block the model."""
        outputs, allowed = {}, set().union(*map(_features, equations)) - {StandIn}
        for output in {output.key: output for output in self._statements.outputs}.values():
            with suppress(ModelError):
                expression = self._translator.checked(output, "output")
                if _features(expression) <= allowed:
                    outputs[output.name] = expression
        return outputs

    def _with_frozen_values(self, expressions: dict[Any, Expr]) -> dict[Any, Expr]:
        values = {s: algebra.number(self._parameters[s.name]) for s in self._translator.frozen}
        if not values:
            return expressions
        return {
            key: algebra.replaced(expression, values) for key, expression in expressions.items()
        }

    def _located(self, error: DeclarationError, equations: dict[Expr, Expr]) -> ModelError:
        key = (error.state or "").lower()
        if error.part != "equation":
            return ModelError(f"{self._file}: {error}")
        if isinstance(error.term, StandIn):
            live = _live_stand_in(equations[self._states[key]], self._parameters)
            return unsupported(self._translator.constructs[live or error.term])
        return self._line_of(error.term, key).error(str(error))

    def _line_of(self, term: Expr, key: str) -> Line:
        """Where a term was written, or else the equation that holds it."""
        origin = self._translator.budget.origins.get(id(term))
        return origin[1] if origin and term.args else self._definitions[key].line


def _state_definitions(names: Names, file: str) -> list[Definition]:
    definitions = names.statements.of_kind(Kind.STATE)
    check_states(len(definitions))
    for definition in definitions:
        names.find(definition.key)  # refuses a second meaning
    if definitions:
        return definitions
    for construct in reversed(names.statements.of_kind(Kind.UNSUPPORTED)):
        raise unsupported(construct)
    raise ModelError(f"{file} has no differential equation. Write one as x'=... or dx/dt=...")


def _features(expression: Expr) -> set[type]:
    """Its stand-ins, its explicit time, and its delays that are not constant."""
    found: set[type] = set()
    for part in subexpressions(expression, whole=(AppliedUndef,)):
        if algebra.is_time(part):
            found.add(type(part))
        elif isinstance(part, sp.Integral) or (isinstance(part, AppliedUndef) and _varies(part)):
            found |= {sp.Integral, *map(type, algebra.stand_ins(part))}
    return found


def _varies(call: Expr) -> bool:
    """Whether a state's lag does."""
    terms = [term for term in sp.Add.make_args(call.args[0]) if algebra.varies(term)]
    return terms != [t]


def _live_stand_in(expression: Expr, parameters: Mapping[str, float]) -> StandIn | None:
    """One that is not switched off."""
    within: dict[int, StandIn] = {}
    for part in subexpressions(expression):
        if isinstance(part, StandIn):
            within[id(part)] = part
        elif any(id(argument) in within for argument in part.args):
            live = [within[id(way)] for way in _live_parts(part, parameters) if id(way) in within]
            within |= {id(part): live[0]} if live else {}
    return within.get(id(expression))


def _live_parts(part: Expr, parameters: Mapping[str, float]) -> tuple[Expr, ...]:
    if part.is_Mul and any(algebra.constant_value(factor, parameters) == 0 for factor in part.args):
        return ()
    if isinstance(part, sp.Piecewise):
        holds = algebra.constant_value(part.args[0].cond, parameters)
        if holds is not None:
            return (part.args[0 if holds else 1],)
    return tuple(part.args)
