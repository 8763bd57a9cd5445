"""Declare a delay differential equation in SymPy."""

import copyreg
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from numbers import Rational
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NoReturn

import sympy as sp
from sympy.core.function import AppliedUndef, UndefinedFunction
from sympy.printing.precedence import PRECEDENCE

from ddehb.codegen.checks.problem import checked_problem
from ddehb.codegen.checks.size import check_states
from ddehb.codegen.checks.symmetry import read_rotations
from ddehb.codegen.graph.magnitudes import RESCALE, is_normal
from ddehb.codegen.symbolic.display import latex_equation, text
from ddehb.codegen.symbolic.flattening import Row, flattened, restored
from ddehb.codegen.symbolic.refusal import place
from ddehb.runtime.model.compiled import Model, load_binary
from ddehb.runtime.support.arguments import finite_number
from ddehb.runtime.support.errors import DeclarationError
from ddehb.runtime.support.naming import MOST_SHOWN, displayed, name_of, suggestion, summary
from ddehb.runtime.support.progress import stage

if TYPE_CHECKING:
    from ddehb.codegen.kernels.rendering import Source

t = sp.Symbol("t")

_SYMBOLIC = ("equations", "history", "initial", "outputs")  # the arguments that hold expressions
_MOST_TIDIED = 24  # equations whose terms are sorted for display


class State(UndefinedFunction):  # type: ignore[misc]
    """A SymPy function of time that also unpacks as a sequence of one."""

    _iterable = False  # tells SymPy not to take it for a container

    def __new__(mcs, name: str) -> Any:
        # Without this, SymPy would print a state called "Float" or "Add" as it does that class.
        return super().__new__(mcs, name, __dict__={"precedence": PRECEDENCE["Func"]})

    def __hash__(cls) -> int:
        # SymPy works it out anew each time, which is much of the cost of a large model.
        if "_class_hash" not in vars(cls):
            cls._class_hash = super().__hash__()
        return int(cls._class_hash)

    def __iter__(cls) -> Iterator["State"]:
        yield cls

    def __getattribute__(cls, attribute: str) -> Any:
        # On a class, a property such as `is_zero` counts as true: SymPy would make exp(x) into 1.
        value = type.__getattribute__(cls, attribute)
        is_question = type(value) is property and (attribute[:3] == "is_" or attribute == "args")
        is_misuse = is_question or attribute == "is_Number"
        if is_misuse and "name" in vars(cls):  # it has none while SymPy sets it up
            cls._refuse_arithmetic()
        return value

    def _refuse_arithmetic(cls, *_: object) -> NoReturn:
        name = cls.name
        raise DeclarationError(
            f"{name} is a state, so it needs a time: write {name}(t) or {name}(t - tau)."
        )

    __add__ = __sub__ = __mul__ = __truediv__ = __pow__ = __mod__ = _refuse_arithmetic
    __radd__ = __rsub__ = __rmul__ = __rtruediv__ = __rpow__ = __rmod__ = _refuse_arithmetic
    __neg__ = __pos__ = __abs__ = __lt__ = __le__ = __gt__ = __ge__ = _refuse_arithmetic


copyreg.pickle(State, lambda state: (State, (state.name,)))


@stage("declaring the states")
def states(names: str | Iterable[str]) -> Any:
    """The states of a model, as functions of time: write `x(t)` and `x(t - tau)`.

    A string is split as by `sympy.symbols`, so "x y" and "x0:3" give tuples. A single name gives
    one state, and both `x = states("x")` and `x, = states("x")` work. The strings of a list are
    taken as they are, whatever they hold.
    """
    if isinstance(names, str):
        try:
            split = sp.symbols(names, cls=str)
        except ValueError as error:
            raise DeclarationError(f"Cannot read the state names {names!r}: {error}.") from None
        return State(split) if isinstance(split, str) else states(split)
    if not isinstance(names, Iterable):
        raise DeclarationError(f"Name states by a string such as 'x y', not by {names!r}.")
    listed = list(names)
    check_states(len(listed))  # each is a class, and slow to make
    return tuple(State(_name(name, "state")) for name in listed)


class DDE:
    """A system x'(t) = F(t, x(t), x(t - tau_1), ...) with any number of delays.

    A delay may depend on states and on t. F may also hold Derivative(x(t - tau), t), and
    Integral(g(s)*f(x(t - s)), (s, a, b)).

    equations    maps each state to its right-hand side; their order is that of all results
    parameters   maps symbols or names to default values; changing one later never recompiles
    history      maps states to numbers or expressions in t and the parameters, for t <= 0. The
                 search for a cycle starts there. A state that is left out has history 0.
    name         names the model and its built module
    initial      maps states to their value at t = 0, where that differs from the history
    outputs      maps names to further expressions in states, delayed states and parameters
    ignore_case  lets the compiled model match names in any letter case
    rotations    pairs of states (u, v), and single angles, that turn together under a symmetry
    time_unit    such as "h", for reports and axes
    forcing_period   the period of F in t, where that cannot be read from the formula: a number or
                 an expression in the parameters

    Raises ModelError, naming the term, for anything outside this class of equations.
    """

    def __init__(
        self,
        equations: Mapping[Any, Any],
        parameters: Mapping[Any, Any] | None = None,
        history: Mapping[Any, Any] | None = None,
        name: str | None = None,
        *,
        initial: Mapping[Any, Any] | None = None,
        outputs: Mapping[str, Any] | None = None,
        ignore_case: bool = False,
        rotations: Sequence[Any] | None = None,
        forcing_period: Any = None,
        time_unit: str | None = None,
    ) -> None:
        self._name = "model" if name is None else _name(name, "model")
        self._ignore_case = bool(ignore_case)
        self._equations = self._expressions(equations, "equations", "equation")
        if not self._equations:
            raise DeclarationError("A DDE needs at least one equation, such as {x: -x(t - 1)}.")
        check_states(len(self._equations))
        self._parameters = self._defaults(parameters)
        self._history = self._starts(history, "history")
        self._initial = self._starts(initial, "initial")
        self._outputs = self._expressions(outputs, "outputs", "output")
        self._functions = dict(zip(self._equations, map(_function, equations), strict=True))
        self._rotations = read_rotations(rotations, self.states, self._ignore_case)
        self._time_unit = _name(time_unit, "time unit") if time_unit else ""
        self._period = forcing_period
        if isinstance(forcing_period, str) and forcing_period in self._parameters:
            self._period = sp.Symbol(forcing_period)
        elif forcing_period is not None:
            self._period = _expression(forcing_period, "period", "`forcing_period`")
        self._problem = checked_problem(
            self._equations,
            self._parameters,
            self._history,
            self._initial,
            self._outputs,
            self._rotations,
            self._period,
        )

    @property
    def name(self) -> str:
        return self._name

    @property
    def time_unit(self) -> str:
        """Such as "h", or "" if none was given."""
        return self._time_unit

    @property
    def states(self) -> tuple[str, ...]:
        """The names of the states, in order."""
        return tuple(self._equations)

    @property
    def equations(self) -> Mapping[Any, Any]:
        """The right-hand side of each state, keyed by its SymPy function."""
        return self._by_function(self._equations)

    @property
    def parameters(self) -> Mapping[str, float]:
        """The default value of each parameter, by name."""
        return MappingProxyType(self._parameters)

    @property
    def history(self) -> Mapping[Any, Any]:
        """The history of those states that were given one, keyed as `equations` is."""
        return self._by_function(self._history)

    @property
    def initial(self) -> Mapping[Any, Any]:
        """The value at t = 0 of those states that were given one, keyed as `equations` is."""
        return self._by_function(self._initial)

    @property
    def outputs(self) -> Mapping[str, Any]:
        """The expression of each output, by name."""
        return MappingProxyType(self._outputs)

    @stage("compiling")
    def compile(self) -> Model:
        """Compile the model, or fetch it from the build cache."""
        from ddehb.codegen.compilation.cache import compiled

        return load_binary(compiled(self._source), f"The model {self._name!r}")

    @stage("compiling")
    def build(self, folder: str | os.PathLike[str]) -> Path:
        """Write the model's .pyx and extension module to `folder`, and return the module's path.

        A plain `import` loads the module, and `load_model` makes a model of it, on a machine
        with no SymPy, Cython or compiler. Its name is the model's, made a Python identifier.
        """
        from ddehb.codegen.compilation.cache import export

        return export(self._source, Path(folder).expanduser())

    def __repr__(self) -> str:
        return summary(f"DDE {self._name!r}", self.states, self._texts, self._parameters)

    def _repr_latex_(self) -> str:
        return displayed(self._latex)

    def __getstate__(self) -> dict[str, Any]:
        return {
            "equations": dict(self.equations),
            "parameters": self._parameters,
            "history": self._history,
            "name": self._name,
            "initial": self._initial,
            "outputs": self._outputs,
            "ignore_case": self._ignore_case,
            "rotations": [[self.states[i] for i in entry] for entry in self._rotations],
            "forcing_period": self._period,
            "time_unit": self._time_unit,
        }

    def __reduce__(self) -> tuple[Any, ...]:
        arguments = self.__getstate__()
        table, rows = flattened(side for part in _SYMBOLIC for side in arguments[part].values())
        for part in _SYMBOLIC:
            arguments[part] = {key: rows[id(side)] for key, side in arguments[part].items()}
        return object.__new__, (type(self),), (table, arguments)

    def __setstate__(self, state: tuple[list[Row], dict[str, Any]]) -> None:
        table, arguments = state
        sides = restored(table)
        symbolic: dict[str, Any] = {
            part: {k: sides[row] for k, row in arguments[part].items()} for part in _SYMBOLIC
        }
        DDE.__init__(self, **arguments | symbolic)

    @cached_property
    def _texts(self) -> tuple[str, ...]:
        tidy = len(self._equations) <= _MOST_TIDIED
        return tuple(text(side, tidy=tidy) for side in self._equations.values())

    @cached_property
    def _latex(self) -> tuple[str, ...]:
        tidy = len(self._equations) <= _MOST_TIDIED
        return tuple(
            latex_equation(*pair, tidy=tidy) if index < MOST_SHOWN else ""
            for index, pair in enumerate(self._equations.items())
        )

    @cached_property
    def _source(self) -> "Source":
        from ddehb.codegen.kernels.planning import plan
        from ddehb.codegen.kernels.rendering import render

        description, kernels = plan(
            self._problem,
            name=self._name,
            states=self.states,
            parameters=tuple(self._parameters),
            defaults=tuple(self._parameters.values()),
            equations=self._texts,
            latex=self._latex,
            outputs=tuple(self._outputs),
            ignore_case=self._ignore_case,
            time_unit=self._time_unit,
        )
        return render(description, kernels)

    def _by_function(self, named: dict[str, Any]) -> Mapping[Any, Any]:
        return MappingProxyType({self._functions[name]: value for name, value in named.items()})

    def _by_name(self, given: Mapping[Any, Any] | None, argument: str, kind: str) -> dict[str, Any]:
        if given is not None and not hasattr(given, "items"):
            raise DeclarationError(
                f"`{argument}` must be a dictionary with a key for each {kind}, "
                f"not a {type(given).__name__}."
            )
        named, seen = {}, set()
        for key, value in () if given is None else given.items():
            name = _name(key, kind)
            folded = name.casefold() if self._ignore_case else name
            if folded in seen:
                raise DeclarationError(f"`{argument}` names the {kind} {name!r} twice. Keep one.")
            seen.add(folded)
            named[name] = value
        return named

    def _expressions(
        self, given: Mapping[Any, Any] | None, argument: str, part: str
    ) -> dict[str, Any]:
        named = self._by_name(given, argument, "output" if part == "output" else "state")
        return {name: _expression(value, part, name) for name, value in named.items()}

    def _starts(self, given: Mapping[Any, Any] | None, part: str) -> dict[str, Any]:
        starts = self._expressions(given, part, part)
        for name in starts:
            if name not in self._equations:
                hint = suggestion(name, self._equations, "state")
                message = f"`{part}` names {name!r}, which has no equation. {hint}"
                raise DeclarationError(message, part, name)
        return starts

    def _defaults(self, given: Mapping[Any, Any] | None) -> dict[str, float]:
        named = self._by_name(given, "parameters", "parameter")
        if "t" in named:
            raise DeclarationError("t is time, so it cannot be a parameter. Use another name.")
        return {name: _default(name, value) for name, value in named.items()}


def _default(name: str, value: Any) -> float:
    rounded = finite_number(value, f"The parameter {name!r}", DeclarationError)
    is_exact = isinstance(value, sp.Expr | Rational)
    if is_exact and not is_normal(rounded) and abs(value - sp.Rational(rounded)) > 0:
        raise DeclarationError(f"The parameter {name!r} is {RESCALE}.")
    return rounded


def _name(key: object, kind: str) -> str:
    name = name_of(key)
    if not name or re.search("[\0\ud800-\udfff]", name):  # neither can be stored as text
        raise DeclarationError(
            f"{key!r} cannot name a {kind}. Use a line of text, a symbol from "
            "sympy.symbols, or a state from ddehb.states."
        )
    if isinstance(key, AppliedUndef) and list(map(name_of, key.args)) != ["t"]:
        raise DeclarationError(f"{key} cannot name a {kind}. Write {name} alone.")
    return name


def _function(key: Any) -> Any:
    if isinstance(key, AppliedUndef):
        return key.func
    return key if isinstance(key, UndefinedFunction) else State(_name(key, "state"))


def _expression(value: Any, part: str, name: str) -> Any:
    """`value` as a SymPy expression. Text is never parsed, because SymPy would run it."""
    if isinstance(value, sp.Expr) and not value.is_Matrix:
        return value
    where = place(part, name)
    what = where[0].upper() + where[1:]
    if isinstance(value, UndefinedFunction):
        message = f"{what} is the bare state {value}. Give it a time, as in {value}(t)."
        raise DeclarationError(message, part, name)
    if isinstance(value, Rational):
        return sp.Rational(int(value.numerator), int(value.denominator))
    try:
        return sp.Float(finite_number(value, what))
    except ValueError:
        message = f"{what} must be a SymPy expression or a finite real number, not {value!r}."
        raise DeclarationError(message, part, name) from None
