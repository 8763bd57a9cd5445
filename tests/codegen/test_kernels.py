"""Compiled kernels against SymPy's own derivatives in high precision, and finite differences."""

import shutil
from functools import cache

import mpmath
import numpy as np
import pytest
import sympy as sp
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

import ddehb
from ddehb import t
from ddehb.codegen.compilation import toolchain
from ddehb.codegen.kernels import rendering

x, y = ddehb.states("x y")
a, b, n, tau = sp.symbols("a b n tau", real=True)
u, v = sp.symbols("u v", real=True)
HALF = sp.Rational(1, 2)


def dense(model, kernel, inputs, changes=None):
    """A sparse kernel as a dictionary from its table's entries to their samples."""
    field = "jacobian" if kernel == "shifted_jacobian" else kernel
    values = model.kernels[kernel](inputs, model.parameter_values(changes))
    return dict(zip(getattr(model.description, field), values, strict=True))


class Bank:
    """Many functions f(u, v, a, b, n), as the equations of one model, to save compilations."""

    DEFAULTS = {a: 0.7, b: 1.3, n: 4.0}  # noqa: RUF012

    def __init__(self, expressions):
        self.expressions = list(expressions)
        rows = ddehb.states([f"f{row}" for row in range(len(self.expressions))])
        taps = {u: rows[0](t), v: rows[0](t - 1)}
        sides = [sp.sympify(f).xreplace(taps) for f in self.expressions]
        self.model = ddehb.DDE(dict(zip(rows, sides, strict=True)), self.DEFAULTS).compile()

    def compiled(self, f, us, vs, changes=None):
        """{variables of differentiation: samples}"""
        row, taps = self.expressions.index(f), self.model.description.taps
        inputs = np.array([vs if delay else us for _, delay in taps], dtype=float)
        i, j = 0, len(self.expressions)
        first, second, by_parameter = (
            dense(self.model, kernel, inputs, changes)
            for kernel in ("jacobian", "hessian", "parameter_jacobian")
        )
        zero = np.zeros(len(us))
        return {
            (): self.model.kernels["rhs"](inputs, self.model.parameter_values(changes))[row],
            (u,): first.get((row, i), zero),
            (v,): first.get((row, j), zero),
            (u, u): second.get((row, i, i), zero),
            (u, v): second.get((row, i, j), zero),
            (v, v): second.get((row, j, j), zero),
            **{(p,): by_parameter.get((row, k), zero) for k, p in enumerate(self.DEFAULTS)},
        }

    def check(self, f, us, vs, changes=None, *, nudge=0, rtol=1e-11, atol=1e-12, skip=()):
        """`nudge` moves the reference off a point where the formula is 0 / 0."""
        parameters = [mpmath.mpf(p) for p in (self.DEFAULTS | (changes or {})).values()]
        for by, values in self.compiled(f, us, vs, changes).items():
            if by in skip:
                continue
            exact = sp.diff(f, *by) if by else sp.sympify(f)
            exact = exact.replace(sp.DiracDelta, lambda *_: 0)
            reference = sp.lambdify([u, v, *self.DEFAULTS], exact, "mpmath")
            with mpmath.workdps(200 if nudge else 40):
                expected = [
                    float(reference(mpmath.mpf(p) + nudge, mpmath.mpf(q), *parameters))
                    for p, q in zip(us, vs, strict=True)
                ]
            assert np.isfinite(values).all(), f"{f} by {by}"
            np.testing.assert_allclose(values, expected, rtol, atol, err_msg=f"{f} by {by}")


@cache
def bank(*expressions):
    return Bank(expressions)


INNER = a * u * v  # stays within (0, 1)
FUNCTIONS = (
    *(f(INNER) for f in (sp.exp, sp.log, sp.sqrt, sp.sin, sp.cos, sp.tan, sp.cot, sp.sec, sp.csc)),
    *(f(INNER) for f in (sp.sinh, sp.cosh, sp.tanh, sp.coth, sp.sech, sp.csch, sp.erf, sp.erfc)),
    *(f(INNER) for f in (sp.asin, sp.acos, sp.atan, sp.acot, sp.asinh, sp.atanh, sp.asech)),
    *(f(1 + INNER) for f in (sp.acosh, sp.asec, sp.acsc, sp.acoth, sp.acsch)),
    *(f(2, 9 * INNER) for f in (sp.besselj, sp.bessely, sp.besseli)),
    sp.besseli(0, -40 * INNER),
    sp.loggamma(30 * INNER),
    sp.gamma(INNER - 2),
    sp.sinc(4 * INNER),
    sp.atan2(u - a, v - HALF),
    u ** sp.Rational(1, 3) + v**-7 + u**v + b**u + v**70,
    sp.pi * sp.E * u + sp.Rational(10**400 + 1, 3 * 10**400) * v,
    sp.Integer(3),
    sp.Abs(u - v) * a + sp.Max(u, v**2, HALF) * sp.Min(a * u, v),
    sp.Piecewise((u * v, u < HALF), (v / 2, sp.And(u >= HALF, u < a)), (v * u / (2 * a), True)),
    (u - a) * sp.Heaviside(u - a) + sp.sign(v - HALF) * (v - HALF) ** 2,
    sp.Piecewise((a * u, a < b), (v, True)),
)


@pytest.mark.parametrize("f", FUNCTIONS, ids=str)
def test_functions_and_their_derivatives(f):
    us, vs = np.random.default_rng(1).uniform(0.1, 0.95, (2, 11))  # a vector and a remainder
    bank(*FUNCTIONS).check(f, us, vs)


def test_outside_the_domain_is_nan():
    for f in (sp.log(INNER), sp.sqrt(INNER), sp.asin(INNER)):
        assert np.isnan(bank(*FUNCTIONS).compiled(f, [-9.0] * 11, [1.0] * 11)[()]).all()
    assert np.isnan(bank(*FUNCTIONS).compiled(FUNCTIONS[-4], [1.0], [np.nan])[()]).all()


W = 1000 * (u - a * v)
SIGMOIDS = (
    1 / (1 + sp.exp(-W)),
    b * sp.exp(W) / (1 + sp.exp(W)),
    sp.exp(W) / (1 + sp.exp(W)) ** 2,
    v / (b + 3 * sp.exp(-W)),
    1 / (1 + sp.exp(1000 * u) * sp.exp(-1000 * v)),
    (1 + sp.tanh(W)) / 2,
    (sp.exp(W) - sp.exp(-W)) / (sp.exp(W) + sp.exp(-W)),
    (sp.exp(2 * W) - 1) / (sp.exp(2 * W) + 1),
    sp.sinh(W) / sp.cosh(W),
    1 / sp.cosh(W) ** 2,
    1 / (1 + 10 ** (-W)),
    (1 + sp.exp(-W)) ** -a,
    1 / sp.sqrt(1 + sp.exp(-W)),
    sp.exp(1000 * u) / (1 + sp.exp(1000 * u) + sp.exp(1000 * v)),
    sp.log(1 + sp.exp(W)) / 1000,
    sp.log(sp.cosh(W)) / 1000,
    1 / (1 + sp.exp(5 - 10 / (1 + sp.exp(-W)))),
    sp.erf(W) + sp.atan(W),
    u**1000 / (b**1000 + u**1000),
)


@pytest.mark.parametrize("f", SIGMOIDS, ids=str)
def test_steep_sigmoids(f):
    us = [-300.0, -2.0, -0.4, 0.0, 1e-4, 0.349, 0.351, 0.8, 1.3, 2.0, 300.0]
    vs = [0.5, 0.5, 0.0, 0.0, 0.0, 0.5, 0.5, 0.0, 0.5, -1.0, 0.5]
    bank(*SIGMOIDS).check(f, us, vs, rtol=1e-10, atol=1e-9)  # second derivatives reach 1e6


HILLS = (
    u**n / (b**n + u**n),
    b**n / (b**n + u**n),
    a * u / (1 + u**n),
    1 / (1 + (u / b) ** n),
    (u / b) ** n / (1 + (u / b) ** n),
    1 / (1 + (b / u) ** n),
    1 / (1 + (u / b) ** -n),
    u**-n / (b**-n + u**-n),
    (a + v * u**n) / (1 + u**n),
    (a * b**n + u**n) / (b**n + u**n),
    u**n / (u**n + v**n),
    u**n / (1 + u**n + v**n),
    u**n * v**n / ((1 + u**n) * (b**n + v**n)),
    1 / (1 + (b / u) ** 2),
    1 / (1 + b / u),
    u**2.5 / (b**2.5 + u**2.5),
)


@pytest.mark.parametrize("f", HILLS, ids=str)
@pytest.mark.parametrize("exponent", [1.0, 2.0, 4.5])
def test_hill_terms_down_to_zero(f, exponent):
    us, vs = [0.0, 1e-3, 0.5, 1.0, 1.3, 7.0], [0.4] * 6
    bank(*HILLS).check(f, us, vs, {n: exponent}, nudge=mpmath.mpf("1e-40"), atol=1e-11)


@pytest.mark.parametrize("f", HILLS[:7], ids=str)
def test_steep_hill_terms(f):
    bank(*HILLS).check(f, [1e-3, 0.999, 1.301, 50.0], [0.4] * 4, {n: 1000.0}, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("exponent", [0.0, 3.0, 31.0, 33.0, 40.0, -2.0, 2.5])
def test_powers_of_negative_states(exponent):
    # The banks are too large to be vectorised, so this also covers the vector code.
    us = np.linspace(-1.7, 1.9, 21)
    model = small_hill()
    with np.errstate(invalid="ignore"):
        power = us**exponent
    slope = (1 + power - exponent * power) / (1 + power) ** 2
    np.testing.assert_allclose(model.kernels["rhs"]([us], [exponent])[0], us / (1 + power), 1e-13)
    np.testing.assert_allclose(model.kernels["jacobian"]([us], [exponent])[0], slope, 1e-12, 1e-14)


@cache
def small_hill():
    return ddehb.DDE({x: x(t) / (1 + x(t) ** n)}, {n: 2}).compile()


RATES = (
    u / (sp.exp(u) - 1),
    a * u / (1 - sp.exp(-u / b)),
    v * (u + v - HALF) / (sp.exp((u + v - HALF) / b) - 1),
    u * (a - v * sp.exp(-2 * u)) / (1 - sp.exp(-2 * u)),
    u / sp.sinh(u),
    sp.sin(u) * u / (sp.exp(u) - 1),
)


@pytest.mark.parametrize("f", RATES, ids=str)
def test_rates_with_a_removable_singularity(f):
    us = [0.0, 1e-13, -1e-9, 1e-6, -1e-3, 0.1, 0.249, -0.251, 3.0, -300.0, 900.0]
    bank(*RATES).check(f, us, [0.5] * 11, nudge=mpmath.mpf("1e-40"), rtol=1e-12)


def test_a_rate_written_with_floats_is_finite_at_its_zero():
    alpha = 0.1 * (x(t) + 40) / (1 - sp.exp(-0.1 * (x(t) + 40.0)))
    threshold = sp.sqrt(sp.Max(y(t), 0)) + sp.exp(-sp.exp(-1000 * y(t)))
    model = ddehb.DDE({x: alpha, y: threshold}).compile()
    taps = np.array([[-40.0], [-1.0]])
    for kernel, expected in {"rhs": [1, 0], "jacobian": [0.05, 0], "hessian": [1 / 600, 0]}.items():
        assert model.kernels[kernel](taps, [])[:, 0] == pytest.approx(expected, rel=1e-12)


def _combined(parts):
    unary = [sp.sin, sp.tanh, sp.atan, lambda f: f**2, lambda f: sp.sqrt(1 + f**2), lambda f: -f]
    unary += [lambda f: 1 / (2 + sp.exp(f)), lambda f: sp.log(1 + sp.exp(f))]
    unary += [lambda f: 1 / (1 + (1 + f**2) ** n), lambda f: sp.exp(-(f**2))]
    binary = [sp.Add, sp.Mul, lambda f, g: f - g, lambda f, g: f / (1 + g**2)]
    binary += [lambda f, g: sp.exp(f) / (sp.exp(f) + sp.exp(g)), lambda f, g: f / sp.cosh(g)]
    return st.one_of(
        st.builds(lambda op, f: op(f), st.sampled_from(unary), parts),
        st.builds(lambda op, f, g: op(f, g), st.sampled_from(binary), parts, parts),
    )


LEAVES = st.sampled_from([u * v, u, v, a, u - b, sp.Rational(-2, 3), sp.Float(1.25)])
EXPRESSIONS = _combined(_combined(LEAVES) | LEAVES)


@settings(max_examples=3, phases=[Phase.generate], suppress_health_check=list(HealthCheck))
@given(st.lists(EXPRESSIONS, min_size=6, max_size=6, unique=True))
def test_random_expressions(expressions):
    compiled = Bank(expressions)
    us, vs = np.random.default_rng(2).uniform(-1.2, 1.2, (2, 9))
    for f in expressions:
        compiled.check(f, us, vs, rtol=1e-9, atol=1e-10)


@cache
def network():
    """Looped families with differing numbers, parameters and delays, beside lone equations."""
    nodes = ddehb.states("z0:9")
    gains = sp.symbols("g0:9")
    equations = {
        z: (0.5 + i) * z(t) * sp.sin(gains[i] * nodes[i - 1](t - (i + 1) * tau))
        + nodes[(3 * i) % 9](t - a / b) ** 2 * z(t - (i + 1) * tau)
        for i, z in enumerate(nodes)
    }
    field = sum(z(t) ** 2 / (i + 2) for i, z in enumerate(nodes[:5])) - a * x(t - tau)
    equations[x] = x(t - tau) * y(t - 2) ** 2 * nodes[4](t) / (1 + sp.exp(field))
    equations[y] = sp.exp(-a * x(t) * x(t - tau))
    return ddehb.DDE(
        equations,
        {a: 0.7, b: 1.3, tau: 0.4} | {g: 1 + i / 7 for i, g in enumerate(gains)},
        history={z: i for i, z in enumerate(nodes)} | {x: a * sp.cos(t)},
        initial={y: 2 * b},
        outputs={"power": a * x(t) * nodes[2](t - 5)},
    )


def _motion(state, time):
    return np.cos((1 + 0.1 * state) * time + state)


def _sampled(model, field, times, changes=None):
    delays = model.kernels["delays"](np.empty((0, 1)), model.parameter_values(changes))[:, 0]
    taps = [(tap[0], 0, *tap[1:])[:3] if len(tap) == 2 else tap for tap in field]
    return np.array([_motion(i, times + delays[k] - delays[lag]) for i, k, lag in taps]), delays


TIMES = np.linspace(0, 3, 13)


def test_the_right_side_of_a_network_and_its_outputs():
    check_values(network())


def check_values(dde):
    model = dde.compile()
    values = model.parameter_values()
    taps, _ = _sampled(model, model.description.taps, TIMES)
    motions = {name: lambda s, i=i: _motion(i, s) for i, name in enumerate(dde.states)}
    symbols = [t, *map(sp.Symbol, dde.parameters)]
    exact = sp.lambdify(symbols, list(dde.equations.values()), [motions, "numpy"])
    np.testing.assert_allclose(model.kernels["rhs"](taps, values), exact(TIMES, *values), 0, 1e-13)
    taps, _ = _sampled(model, model.description.output_taps, TIMES)
    expected = 0.7 * _motion(9, TIMES) * _motion(2, TIMES - 5)
    np.testing.assert_allclose(model.kernels["outputs"](taps, values)[0], expected, 0, 1e-15)


def test_history_and_initial_values():
    model = network().compile()
    values = model.parameter_values({a: 3})
    history = model.kernels["history"](np.array([[-1.0]]), values)[:, 0]
    assert history == pytest.approx([*range(9), 3 * np.cos(1), 0])
    assert model.kernels["initial"](np.empty((0, 1)), values)[:, 0].tolist() == [*range(9), 3, 2.6]


def _central(function, point, index, step=1e-6):
    offset = np.zeros_like(point)
    offset[index] = step
    return (function(point + offset) - function(point - offset)) / (2 * step)


def test_every_derivative_of_a_network_against_finite_differences():
    check_derivatives(network().compile())


def check_derivatives(model):
    kernels, values, nothing = model.kernels, model.parameter_values(), np.empty((0, 1))
    taps, _ = _sampled(model, model.description.taps, TIMES)
    first, second, by_parameter = (
        dense(model, kernel, taps) for kernel in ("jacobian", "hessian", "parameter_jacobian")
    )
    of_delays = dense(model, "delay_jacobian", nothing)
    for i in range(len(taps)):
        for row, slope in enumerate(_central(lambda s: kernels["rhs"](s, values), taps, i)):
            np.testing.assert_allclose(first.get((row, i), 0), slope, 0, 1e-7)
        curvatures = _central(lambda s: kernels["jacobian"](s, values), taps, i)
        for (row, j), slope in zip(first, curvatures, strict=True):
            np.testing.assert_allclose(second.get((row, *sorted((i, j))), 0), slope, 0, 1e-7)
    for k in range(len(values)):
        for row, slope in enumerate(_central(lambda p: kernels["rhs"](taps, p), values, k)):
            np.testing.assert_allclose(by_parameter.get((row, k), 0), slope, 0, 1e-7)
        for row, slope in enumerate(_central(lambda p: kernels["delays"](nothing, p), values, k)):
            np.testing.assert_allclose(of_delays.get((row, k), 0), slope, 0, 1e-7)
    assert all(np.any(entry) for entry in (*first.values(), *second.values())), "not sparse"


def test_the_shifted_jacobian_is_the_jacobian_at_later_times():
    model = network().compile()
    description = model.description
    inputs, delays = _sampled(model, description.shifted_taps, TIMES)
    for (row, tap), values in dense(model, "shifted_jacobian", inputs).items():
        later, _ = _sampled(model, description.taps, TIMES + delays[description.taps[tap][1]])
        np.testing.assert_allclose(values, dense(model, "jacobian", later)[row, tap], 0, 1e-12)


def test_the_code_of_a_ring_does_not_grow_with_it():
    def statements(size):
        nodes = ddehb.states(f"z0:{size}")
        ring = {z: sp.sin(nodes[i - 1](t - 1) - z(t)) + 0.1 * i + 2 for i, z in enumerate(nodes)}
        return ddehb.DDE(ring)._source.text.count("outputs[")

    assert statements(200) < 1.5 * statements(20)


def test_heavily_shared_and_unevaluated_input():
    depth, start = 60, 0.3
    side, value, slope = x(t), start, 1.0
    for _ in range(depth):  # 2**60 leaves when written out
        wave = sp.sin(side, evaluate=False)
        side = sp.Mul(HALF, sp.Add(wave, side, sp.S.One / 100, evaluate=False), evaluate=False)
        value, slope = (np.sin(value) + value + 0.01) / 2, slope * (np.cos(value) + 1) / 2
    dde = ddehb.DDE({x: side})
    model = dde.compile()
    assert model.kernels["rhs"]([[start]], [])[0, 0] == pytest.approx(value, rel=1e-13)
    assert model.kernels["jacobian"]([[start]], [])[0, 0] == pytest.approx(slope, rel=1e-12)
    assert len(repr(dde)) < 10**6


@pytest.fixture
def _clang(monkeypatch):
    """Build with Clang, which must not pass over any attribute in the source."""
    if not shutil.which("clang"):
        pytest.skip("needs Clang")
    monkeypatch.setenv("CC", "clang")
    flags = [flag for flag in toolchain.FLAGS if flag != "-w"]
    monkeypatch.setattr(toolchain, "FLAGS", (*flags, "-Werror=unknown-attributes"))


@pytest.mark.usefixtures("_clang")
def test_functions_and_rewrites_under_clang():
    compiled = Bank([*FUNCTIONS[::3], *FUNCTIONS[-4:-2], SIGMOIDS[1], HILLS[0], RATES[1]])
    us, vs = np.random.default_rng(1).uniform(0.1, 0.95, (2, 11))
    for f in compiled.expressions:
        compiled.check(f, us, vs, rtol=1e-10, atol=1e-9)
    compiled.check(SIGMOIDS[1], [-300.0, 300.0], [0.5, 0.5])
    compiled.check(RATES[1], [0.0, 900.0], [0.5, 0.5], nudge=mpmath.mpf("1e-40"))
    assert np.isnan(compiled.compiled(FUNCTIONS[-4], [1.0], [np.nan])[()]).all()


@pytest.mark.usefixtures("_clang")
def test_loops_and_unoptimised_parts_under_clang(monkeypatch):
    monkeypatch.setattr(rendering, "_MOST_OPTIMISED", 20)
    dde = network.__wrapped__()
    assert "DDEHB_UNOPTIMISED static" in dde._source.text
    check_values(dde)
    check_derivatives(dde.compile())


@pytest.mark.parametrize("count", [0, 1, 2, 9])
def test_constant_entries_have_no_row(count):
    model = ddehb.parse_ode("par a=2\nx'=y-x^3\ny'=-a*delay(x,1)-3*y").compile()
    kernel, taps = model.kernels["jacobian"], np.arange(3.0 * count).reshape(3, count)
    rows, constants = kernel.split(taps, [5.0])
    assert np.array_equal(rows, -3 * taps[:1] ** 2)
    assert constants.tolist() == [1, -3, -5]
    assert np.array_equal(kernel(taps, [5.0]), np.vstack([rows, np.outer(constants, [1] * count)]))
