"""Steep sigmoids and Hill terms with literal numbers, from which SymPy pulls extreme factors."""

import mpmath
import numpy as np
import pytest
import sympy as sp
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import ddehb
from ddehb import t
from ddehb.codegen.graph.derivatives import gradients
from ddehb.codegen.graph.evaluation import evaluate, parameter_values
from ddehb.codegen.graph.nodes import leaves, make

x, y = ddehb.states("x y")
X = make("tap", value=(0, 0))

# In the state v, an amplitude a, a threshold h, and a slope k = 1 / w or an exponent n.
SIGMOIDS = [
    "{a}/(1+exp({k}*(v-{h})))",
    "{a}/(1+exp(-(v-{h})/{w}))",
    "{a}*exp({k}*(v-{h}))/(1+exp({k}*(v-{h})))",
    "{a}*exp({k}*v)/(exp({k}*{h})+exp({k}*v))",
    "{a}*exp({k}*{h})/(exp({k}*{h})+exp({k}*v))",
    "{a}*(exp({k}*(v-{h}))-1)/(exp({k}*(v-{h}))+1)",
    "{a}*exp({k}*(v-{h}))/(exp({k}*(v-{h}))+exp({k}*({h}-v)))",
    "{a}*exp({k}*(v-{h}))/(1+exp({k}*(v-{h})))**2",
    "{a}*v/(1+3*exp(({h}-v)/{w}))",
    "{a}/(1+1/exp({k}*(v-{h})))",
    "{a}*exp({k}*(v-{h}))/(1+exp({k}*(v-{h})))/(1+exp(2*{k}*(v-{h})))",
    "{a}*log(1+exp({k}*(v-{h})))",
    "{a}*(v-{h})/(1-exp(-(v-{h})/{w}))",
    "{a}*(1+tanh({k}*(v-{h})))",
    "{a}/(1+10**({k}*(v-{h})))",
]
HILLS = [
    "{a}/(1+(v/{h})**{n})",
    "{a}/(1+({h}/v)**{n})",
    "{a}*(v/{h})**{n}/(1+(v/{h})**{n})",
    "{a}*v**{n}/({h}**{n}+v**{n})",
    "{a}*{h}**{n}/({h}**{n}+v**{n})",
    "{a}*v/(1+(v/{h})**{n})",
    "{a}*v*v**{n}/({h}**{n}+v**{n})",
    "{a}*(1+0.1*(v/{h})**{n})/(1+(v/{h})**{n})",
    "{a}*(v/{h})**{n}/(1+(v/{h})**{n})/(1+(v/(2*{h}))**{n})",
    "{a}*v**{n}/({h}**{n}+v**{n})*(2*{h})**{n}/((2*{h})**{n}+v**{n})",
    "{a}/(1+(v/p)**{n})",
    "{a}*(v/p)**{n}/(1+(v/p)**{n})",
    "{a}*v**{n}/(p**{n}+v**{n})",
]


def declared(text, from_file, p=1.0):
    if from_file:
        formula = text.replace("**", "^").replace("v", "x").replace("log", "ln")
        return ddehb.parse_ode(f"par p={p!r}\nx'={formula}")
    return ddehb.DDE({x: sp.parse_expr(text, {"v": x(t)})}, {"p": p})


def check(spelling, from_file, points, width, **numbers):
    """The value and two derivatives, each to a share of the function's size over `width`."""
    text = spelling.format(**{name: f"({value!r})" for name, value in numbers.items()})
    node = declared(text, from_file, numbers["h"])._problem.rhs[0]
    names = [*numbers, "p", "v"]
    formula = sp.parse_expr(spelling.format(**{name: name for name in numbers}))
    exact = sp.lambdify(sp.symbols(names), formula, "mpmath")
    with mpmath.workdps(60):
        fixed = [mpmath.mpf(value) for value in (*numbers.values(), numbers["h"])]
        table = [
            list(mpmath.diffs(lambda s, v=v: exact(*fixed, v + s * width), 0, 2)) for v in points
        ]
    expected = np.array(table, float).T
    size = np.maximum(np.abs(expected[0]), np.abs(expected[:, :3]).max())
    for order in range(1 if leaves([node], "bernoulli") else 3):  # only kernels know its slopes
        found = evaluate(node, {X: np.array(points)} | parameter_values([numbers["h"]]))
        assert (np.abs(found * width**order - expected[order]) <= 1e-8 * size).all(), (text, order)
        node = gradients([node], "tap")[0][X]


AMPLITUDES = st.sampled_from([1.0, 0.5, -40.0, 2e-9, 3e7])
QUICK = settings(max_examples=5, derandomize=True, deadline=None, phases=[Phase.generate])


@pytest.mark.parametrize("spelling", SIGMOIDS)
@QUICK
@given(
    a=AMPLITUDES,
    h=st.sampled_from([0.8, -50.0, 0.5, 0.05, -0.71, 0.25, 3e-9]),
    steepness=st.sampled_from([800.0, 20.0, 65.0, 100.0, 300.0, 720.0, 1000.0, 30000.0]),
)
def test_sigmoids(spelling, a, h, steepness):
    w = abs(h) / steepness
    points = [h + w * offset for offset in (0.3, -1.1, 2.5, -30, 30, -900, 900)] + [0.0, -h, 9 * h]
    for from_file in (False, True):
        check(spelling, from_file, points, w, a=a, h=h, k=1 / w, w=w)


@pytest.mark.parametrize("spelling", HILLS)
@QUICK
@given(
    a=AMPLITUDES,
    h=st.sampled_from([1e-9, 2.5e-4, 0.3, 100.0, 6e8, 6e23]),
    n=st.sampled_from([40, 4, 10, 16, 20, 33.5, 40.0, 200]),
)
def test_hill_terms(spelling, a, h, n):
    points = [h * ratio for ratio in (1.01, 0.97, 1.2, 0.5, 2.1, 0.03, 30)]
    for from_file in (False, True):
        check(spelling, from_file, points, h / n, a=a, h=h, n=n)


@pytest.mark.parametrize(
    ("side", "at", "value"),
    [
        (sp.exp(1000 * (x(t) - 0.8)) * sp.exp(1000 * (0.8 - y(t))), (0.801, 0.8), np.e),
        ((x(t) / 1e-9) ** 40 / (y(t) / 1e-9) ** 40, (2e-9, 1e-9), 2.0**40),
        ((x(t) / 1e-9) ** 100 * (y(t) / 1e9) ** 80, (2e-9, 1e9), 2.0**100),
        (sp.exp(-800) * sp.exp(1000 * x(t)), (0.801, 0), np.e),
        (sp.diff(sp.log(1 + sp.exp(1000 * (x(t) - 0.8))), x(t), 3), (0.801, 0), -9.0857747672948e7),
        (x(t) / (x(t) ** 2 + 1e-300), (1e9, 0), 1e-9),
        (x(t) / (sp.exp(x(t)) + 1e-300), (50, 0), 50 * np.exp(-50)),
    ],
)
def test_factors_that_cancel_and_tiny_guards(side, at, value):
    node = ddehb.DDE({x: side, y: 0})._problem.rhs[0]
    taps = {make("tap", value=(state, 0)): np.float64(at[state]) for state in (0, 1)}
    assert evaluate(node, taps) == pytest.approx(value, rel=1e-11, abs=0)


@pytest.mark.parametrize(
    "declare",
    [
        lambda: ddehb.DDE({x: sp.Float("1e-400") * x(t)}),
        lambda: ddehb.DDE({x: x(t) / 10**400}),
        lambda: ddehb.DDE({x: sp.Float("1e-320") * sp.sin(x(t))}),
        lambda: ddehb.DDE({x: sp.erfc(30) * x(t)}),
        lambda: ddehb.DDE({x: x(t - sp.exp(-800))}),
        lambda: ddehb.DDE({x: x(t)}, {"p": sp.Float("1e-400")}),
        lambda: ddehb.DDE({x: sp.sin(1e-200 * x(t))}).compile(),
        lambda: ddehb.parse_ode("x'=1e-200*1e-200*x"),
        lambda: ddehb.parse_ode("x'=1e-400*x"),
        lambda: ddehb.parse_ode("x'=exp(-800)*x"),
        lambda: ddehb.parse_ode("par p=1e-400\nx'=p*x"),
    ],
)
def test_what_cannot_be_folded_into_a_power_is_refused(declare):
    with pytest.raises(ddehb.ModelError, match="double precision"):
        declare()


@pytest.mark.parametrize(("h", "n"), [(5e-15, 14), (3e13, 9), (6e23, 4)])
def test_a_modest_power_of_an_extreme_parameter(h, n):
    points = [h * ratio for ratio in (1.01, 0.9, 1.2, 0.03, 30)]
    check(HILLS[-1], False, points, h / n, a=1.0, h=h, n=n)


def test_a_tiny_factor_is_not_shown_as_zero():
    assert "e-348*exp(1000*x(t))" in repr(ddehb.DDE({x: sp.exp(1000 * (x(t) - 0.8))}))


def test_a_hill_term_in_molar_units_has_the_period_of_the_scaled_one():
    dde = ddehb.DDE({x: -x(t) + 2e-9 / (1 + (x(t - 1) / 1e-9) ** 40)}, history={x: 0.5e-9})
    scaled = ddehb.DDE({x: -x(t) + 2 / (1 + x(t - 1) ** 40)}, history={x: 0.5})
    molar, plain = ddehb.find_orbit(dde), ddehb.find_orbit(scaled)
    assert molar.period == pytest.approx(plain.period, rel=1e-10)
    assert molar(1.0) == pytest.approx(1e-9 * plain(1.0), rel=1e-9, abs=0)
