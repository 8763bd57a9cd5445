"""Declare the DDE that a file's statements describe, and trace its refusals back to lines."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from sympy.core.function import AppliedUndef

from ddehb.codegen.declaration import DDE, states
from ddehb.codegen.readers.xpp import settings
from ddehb.codegen.readers.xpp.algebra import Expr, number, replaced
from ddehb.codegen.readers.xpp.blame import forcing_term, holds_time, path_to_time
from ddehb.codegen.readers.xpp.names import Names, unsupported
from ddehb.codegen.readers.xpp.standin import StandIn, stand_ins
from ddehb.codegen.readers.xpp.starts import read_starts
from ddehb.codegen.readers.xpp.syntax.entries import Entry
from ddehb.codegen.readers.xpp.syntax.source import Line
from ddehb.codegen.readers.xpp.syntax.statements import Definition, Kind, Statements
from ddehb.codegen.readers.xpp.translation import Translator
from ddehb.codegen.symbolic.display import quoted
from ddehb.codegen.symbolic.refusal import DeclarationError
from ddehb.runtime.support.errors import ModelError


class Assembly:
    def __init__(
        self,
        statements: Statements,
        file: str,
        preset: list[Entry],
        overrides: Mapping[Any, float] | None,
    ) -> None:
        self._statements, self._file, self._preset = statements, file, preset
        settings.check_method(statements.options + preset)
        names = Names(statements)
        self._definitions = {d.key: d for d in _state_definitions(names, file)}
        functions = states([definition.name for definition in self._definitions.values()])
        self._states = dict(zip(self._definitions, functions, strict=True))
        self._parameters = settings.parameter_values(names, preset, overrides, file)
        self._translator = Translator(names, self._states, self._parameters)

    def declare(self, name: str) -> DDE:
        equations = self._equations()
        presets = [entry for entry in self._preset if entry.name.lower() in self._states]
        starts = [*self._statements.starts, *presets]
        history, initial = read_starts(starts, self._states, self._translator)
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
            )
        except DeclarationError as error:
            raise self._located(error, equations) from None

    def _equations(self) -> dict[Expr, Expr]:
        translate = self._translator.translate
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
                if not holds_time(expression):
                    outputs[output.name] = expression
        return outputs

    def _with_frozen_values(self, expressions: dict[Any, Expr]) -> dict[Any, Expr]:
        values = {s: number(self._parameters[s.name]) for s in self._translator.frozen}
        if not values:
            return expressions
        return {key: replaced(expression, values) for key, expression in expressions.items()}

    def _located(self, error: DeclarationError, equations: dict[Expr, Expr]) -> ModelError:
        key = (error.state or "").lower()
        if error.part != "equation":
            return ModelError(f"{self._file}: {error}")
        if isinstance(error.term, AppliedUndef):  # a faulty delay
            path = stand_ins(error.term)[:1]
        else:
            path = path_to_time(equations[self._states[key]], self._parameters)
        if not path:
            return self._line_of(error.term, key).error(str(error))
        if isinstance(path[-1], StandIn):
            return unsupported(self._translator.constructs[path[-1]])
        term = forcing_term(path)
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
    for definition in definitions:
        names.find(definition.key)  # refuses a second meaning
    if definitions:
        return definitions
    for construct in reversed(names.statements.of_kind(Kind.UNSUPPORTED)):
        raise unsupported(construct)
    raise ModelError(f"{file} has no differential equation. Write one as x'=... or dx/dt=...")
