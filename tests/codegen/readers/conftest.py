import warnings

import numpy as np
import pytest
import scipy.special
import sympy as sp
from sympy.core.function import AppliedUndef

import ddehb

# Our own reading of the SymPy classes, so that values do not pass through the compiler's.
MEANINGS = {
    "Add": lambda *terms: sum(terms),
    "Mul": lambda *factors: np.prod(factors),
    "Pow": np.float_power,
    "UnevaluatedExpr": lambda value: value,
    "Abs": abs,
    "Max": lambda *values: max(values),
    "Min": lambda *values: min(values),
    "Mod": np.mod,
    "Heaviside": np.heaviside,
    "ceiling": np.ceil,
    "factorial": scipy.special.factorial,
    "sec": lambda value: 1 / np.cos(value),
    "acoth": lambda value: np.arctanh(1 / value),
    "erf": scipy.special.erf,
    "erfc": scipy.special.erfc,
    "loggamma": scipy.special.gammaln,
    "besselj": scipy.special.jv,
    "bessely": scipy.special.yv,
    "besseli": scipy.special.iv,
    "StrictLessThan": np.less,
    "LessThan": np.less_equal,
    "StrictGreaterThan": np.greater,
    "GreaterThan": np.greater_equal,
    "Equality": np.equal,
    "Unequality": np.not_equal,
}


def evaluate(expression, names, states):
    def value(part):
        if part.is_Symbol:
            return names[part.name]
        if part.is_Atom:
            return float(bool(part) if part is sp.true else part)
        if isinstance(part, sp.Piecewise):
            return next(value(piece.expr) for piece in part.args if value(piece.cond))
        arguments = [value(argument) for argument in part.args]
        if isinstance(part, AppliedUndef):
            state = states[part.name]
            return state(*arguments) if callable(state) else state
        name = type(part).__name__
        return (MEANINGS.get(name) or getattr(np, name))(*arguments)

    with np.errstate(divide="ignore"):  # an infinity inside a comparison is harmless
        return value(expression)


@pytest.fixture(autouse=True)
def _no_unexpected_warnings():
    with warnings.catch_warnings():
        warnings.simplefilter("error", ddehb.ModelWarning)
        yield


@pytest.fixture(scope="session")
def rates():
    """The right-hand sides of a DDE or a text at t = 0. A state is a number or a function of t."""

    def rates(dde, **states):
        dde = ddehb.parse_ode(dde) if isinstance(dde, str) else dde
        names = {**dde.parameters, "t": 0.0}
        return [evaluate(side, names, states) for side in dde.equations.values()]

    return rates


@pytest.fixture(scope="session")
def declared():
    """The values of a DDE's "history", "initial" or "outputs" at a time, without compiling it."""

    def declared(dde, part, t=0.0, **states):
        names = {**dde.parameters, "t": t}
        return {k: evaluate(v, names, states) for k, v in dde.__getstate__()[part].items()}

    return declared
