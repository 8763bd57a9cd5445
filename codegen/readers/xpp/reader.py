"""Declare the DDE that a file or a text describes, and trace its refusals back to lines."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from ddehb.codegen.checks.size import check_states
from ddehb.codegen.declaration import DDE, states
from ddehb.codegen.readers.common import algebra
from ddehb.codegen.readers.common.algebra import Expr, StandIn
from ddehb.codegen.readers.common.lines import Line
from ddehb.codegen.readers.xpp import settings
from ddehb.codegen.readers.xpp.names import Names, unsupported
from ddehb.codegen.readers.xpp.syntax.source import expand, read_text, split_lines
from ddehb.codegen.readers.xpp.syntax.statements import Definition, Kind, read_statements
from ddehb.codegen.readers.xpp.translation import Translator
from ddehb.codegen.symbolic.display import quoted, subexpressions
from ddehb.runtime.support.errors import DeclarationError, InputError, ModelError
from ddehb.runtime.support.progress import stage


@stage("reading the model")
def read_ode(
    path: str | os.PathLike[str],
    parameters: Mapping[Any, float] | None = None,
    *,
    preset: str | None = None,
    rotations: Sequence[Any] | None = None,
) -> DDE:
    """Read an XPPAUT ``.ode`` file. The model is named after the file.

    `preset` chooses one of the file's named ``set``s. `parameters`, by symbol or by string in any
    letter case, then replaces default values, for instance to switch a stimulus off.
    `rotations` declares a symmetry, as in `DDE`.

    A file that cannot be used raises `ModelError`, with the line and the fix. Where XPPAUT reads
    a line in a surprising way, we follow it and issue a `ModelWarning`.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"read_ode takes the path of a file, not {type(path).__name__}.")
    if isinstance(path, str) and "\n" in path and "=" in path:
        raise InputError("read_ode takes the path of a file. For the text of one, use parse_ode.")
    file = Path(os.path.expanduser(os.fsdecode(path)))
    return _Assembly(read_text(file), str(file), parameters, preset).declare(file.stem, rotations)


@stage("reading the model")
def parse_ode(
    text: str,
    parameters: Mapping[Any, float] | None = None,
    *,
    preset: str | None = None,
    name: str = "model",
    rotations: Sequence[Any] | None = None,
) -> DDE:
    """Read a model from the text of an ``.ode`` file, as `read_ode` does."""
    if not isinstance(text, str):
        raise InputError(
            f"parse_ode takes text, not {type(text).__name__}. For a file, use read_ode."
        )
    return _Assembly(text, f"<{name}>", parameters, preset).declare(name, rotations)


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

    def declare(self, name: str, rotations: Sequence[Any] | None) -> DDE:
        equations = self._equations()
        presets = [entry for entry in self._preset if entry.name.lower() in self._states]
        starts = [*self._statements.starts, *presets]
        history, initial = settings.read_starts(starts, self._states, self._translator)
        outputs = self._outputs()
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

    def _outputs(self) -> dict[str, Expr]:
        """The aux quantities that are functions on a cycle. The others must not block the model."""
        outputs = {}
        for output in {output.key: output for output in self._statements.outputs}.values():
            with suppress(ModelError):
                expression = self._translator.checked(output, "output")
                if not _holds_time(expression):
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
        if isinstance(error.term, AppliedUndef):  # a faulty delay
            path = algebra.stand_ins(error.term)[:1]
        else:
            path = _path_to_time(equations[self._states[key]], self._parameters)
        if not path:
            return self._line_of(error.term, key).error(str(error))
        if isinstance(path[-1], StandIn):
            return unsupported(self._translator.constructs[path[-1]])
        term = _forcing_term(path)
        return self._line_of(term, key).error(
            f"the equation for {error.state} depends on explicit time, through {quoted(term)}. "
            "Only autonomous equations have a phase response: remove the term, or set the "
            "parameter that scales it to 0."
        )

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


def _holds_time(expression: Expr) -> bool:
    """Whether t or a stand-in appears other than as the time of a state."""
    return bool(_path(expression, lambda part: tuple(part.args)))


def _path_to_time(expression: Expr, parameters: Mapping[str, float]) -> list[Expr]:
    """Ever smaller parts, from `expression` to a t that is not switched off; empty if none is."""
    return _path(expression, lambda part: _live_parts(part, parameters))


def _path(expression: Expr, ways_in: Callable[[Expr], tuple[Expr, ...]]) -> list[Expr]:
    towards: dict[int, Expr | None] = {}  # for each part that holds such a t, the next step
    for part in subexpressions(expression):
        if algebra.is_time(part):
            towards[id(part)] = None
        elif not isinstance(part, AppliedUndef):
            steps = [argument for argument in part.args if id(argument) in towards]
            steps = steps and [step for step in ways_in(part) if id(step) in towards]
            if steps:
                towards[id(part)] = steps[0]
    path, step = [], expression if id(expression) in towards else None
    while step is not None:
        path.append(step)
        step = towards[id(step)]
    return path


def _live_parts(part: Expr, parameters: Mapping[str, float]) -> tuple[Expr, ...]:
    if part.is_Mul and any(algebra.constant_value(factor, parameters) == 0 for factor in part.args):
        return ()
    if isinstance(part, sp.Piecewise):
        holds = algebra.constant_value(part.args[0].cond, parameters)
        if holds is not None:
            return (part.args[0 if holds else 1],)
    return tuple(part.args)


def _forcing_term(path: list[Expr]) -> Expr:
    """The innermost function of time on a path, with the factors that scale it."""
    outwards = [part for part in reversed(path) if isinstance(part, sp.Expr)]
    start = next((i for i, part in enumerate(outwards) if part.is_Function or part.is_Pow), 0)
    return next((part for part in outwards[start:] if part.is_Mul), outwards[start])
