"""What a declaration accepts, and what it refuses by name."""

import pickle
from fractions import Fraction
from functools import cache

import numpy as np
import pytest
import sympy as sp

import ddehb
from ddehb import t
from ddehb.codegen.readers.common.algebra import StandIn
from ddehb.runtime.system.system import System

x, y = ddehb.states("x y")
a, b, amp, flag, tau, s = sp.symbols("a b amp flag tau s")
DEFAULTS = {a: 2.0, b: 2.0, amp: 0.0, flag: 0.0, tau: 1.0}
X, Y = x(t), y(t - tau)
H, Piecewise = sp.Heaviside, sp.Piecewise


def declare(side, **options):
    return ddehb.DDE({y: X, x: side - X}, DEFAULTS, **options)


def test_state_names():
    (alone,) = ddehb.states("x")
    assert alone == ddehb.states("x") == x
    assert [state.name for state in ddehb.states("u0:2, w")] == ["u0", "u1", "w"]
    assert [state.name for state in ddehb.states(["a b", "c:3"])] == ["a b", "c:3"]
    assert pickle.loads(pickle.dumps(x(t - 1))) == x(t - 1)


NAMES = [
    *["lambda", "gamma", "I", "E", "N", "int", "NULL", "v0", "n", "j", "inputs", "exp", "Abs"],
    *["Symbol", "Add", "Float", "x_lag1", "x", "x_", "x_1_", "τ", "tau", "速度", r"\alpha_{1}^{2}"],
    *['say "hi"', "it's", "two\nlines", '"""', "*/ abort(); /*", "{{ 1/0 }}", "??/", "\\", "#"],
]


def test_any_name_is_only_data(tmp_path):
    states, symbols = ddehb.states(NAMES), [sp.Symbol(name) for name in NAMES]
    taps = [state(t) for state in states]
    equations = dict.fromkeys(states, 0) | {
        states[0]: sp.Add(*(p * tap for p, tap in zip(symbols, taps, strict=True))),
        states[1]: states[-3](t - symbols[-7]) * states[-8](t - symbols[-6]),
    }
    values = np.arange(1.0, len(NAMES) + 1)
    name = '1 "wéird"\n/../name'
    dde = ddehb.DDE(equations, dict(zip(NAMES, values, strict=True)), name=name)
    path = dde.build(tmp_path)
    model = ddehb.load_model(path)
    assert path.parent == tmp_path
    assert (model.name, model.states, tuple(model.parameters)) == (name, tuple(NAMES), tuple(NAMES))
    inputs = np.arange(len(model.description.taps), dtype=float)[:, None]
    assert model.kernels["rhs"](inputs, values)[0, 0] == values @ inputs[: len(NAMES), 0]
    assert all(f"{name}(t)" in model.description.equations[0] for name in NAMES)


def test_symbols_match_by_name_and_values_may_be_of_any_real_type():
    time, rate = sp.Symbol("t", positive=True), sp.Symbol("a", positive=True)
    own = sp.Function("x", real=True)
    dde = ddehb.DDE(
        {own(time): -rate * own(time - sp.pi / 2) + a * np.float64(0.5) * y(t), "y": np.int64(3)},
        {"a": np.float32(2), b: Fraction(1, 4), tau: sp.sqrt(4), "unused": np.array(5)},
        history={x: np.float32(0.5)},
    )
    assert dict(dde.parameters) == {"a": 2.0, "b": 0.25, "tau": 2.0, "unused": 5.0}
    system = System.of(dde.compile())
    assert system.delays.lags.tolist() == [0, np.pi / 2]
    assert system.evaluate("rhs", np.array([[9.0], [1.0], [4.0]]))[:, 0].tolist() == [-7, 3]


@pytest.mark.parametrize(
    ("side", "words"),
    [
        (sp.Symbol("tua") * X, "tua is an undeclared symbol.*Did you mean 'tau'"),
        (sp.Symbol("y"), r"write y\(t\)"),
        (sp.Function("z")(t), r"z\(t\) is not a state"),
        (x(t, 1), "one argument"),
        (x(t + 1), "delay -1.*negative"),
        (x(t - 1 / amp), "non-finite"),
        (x(0), "not read at t minus a lag"),
        (sp.Integral(x(t - s), s), "both of its limits"),
        (sp.Integral(x(t - s), (s, -1, 1)), "delay -1.*negative"),
        (sp.Integral(x(t - s), (s, -sp.oo, 0)), "into the future"),
        (sp.Integral(x(t - s), (s, 0, X)), "limit that varies"),
        (sp.Integral(x(t - s), (s, 2, 1)), "delay -1.*negative"),
        (sp.Integral(x(t - 2 * s), (s, 0, 1)), "not t - s minus a constant"),
        (sp.Integral(sp.tanh(s * x(t - s)), (s, 0, 1)), "not a kernel times a function"),
        (sp.Integral(H(x(t - s)), (s, 0, 1)), "step in its function of past states"),
        (sp.Integral(H(sp.sin(s)) * x(t - s), (s, 0, 9)), "steps are not at given lags"),
        (sp.Integral(sp.Derivative(x(t - s), t), (s, 0, 1)), "inside an integral"),
        (sp.Derivative(y(t), t), "without a constant delay"),
        (sp.Derivative(x(t - X), t), "without a constant delay"),
        (sp.Derivative(x(t - 1), t, 2), "not the first derivative"),
        (sp.I * Y, "imaginary"),
        (sp.oo * Y, "finite"),
        (sp.nan, "finite"),
        (10**400 * Y, "beyond double precision"),
        (sp.zeta(Y), "zeta"),
        (sp.besselj(0.5, Y), "integer order"),
        (sp.DiracDelta(Y), "impulse"),
    ],
    ids=str,
)
def test_refused_terms(side, words):
    with pytest.raises(ddehb.ModelError, match=words) as caught:
        declare(side)
    assert (caught.value.part, caught.value.state) == ("equation", "x")
    assert caught.value.term is not None


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"equations": {}}, "at least one equation"),
        ({"equations": [X]}, "dictionary"),
        ({"equations": {x: "__import__('os')"}}, "SymPy expression"),
        ({"equations": {x: x}}, "bare state"),
        ({"equations": {x: X > 0}}, "SymPy expression"),
        ({"equations": {x(t - 1): X}}, "cannot name a state"),
        ({"equations": {x: X, "x": X}}, "twice"),
        ({"parameters": {a: float("nan")}}, "'a' must be finite"),
        ({"parameters": {a: "1"}}, "real number"),
        ({"parameters": {a: np.complex128(1j)}}, "real number"),
        ({"parameters": {a: b}}, "real number"),
        ({"parameters": {t: 1}}, "t is time"),
        ({"parameters": {"a": 1, "A": 1}, "ignore_case": True}, "twice"),
        ({"history": {y: 1}}, "'y', which has no equation"),
        ({"history": {x: X}}, "history of x"),
        ({"history": {x: float("inf")}}, "finite"),
        ({"outputs": {"echo": x(t - X)}}, "output echo.*not constant"),
        ({"forcing_period": 2}, "no equation depends on explicit time"),
    ],
    ids=str,
)
def test_refused_arguments(arguments, words):
    with pytest.raises(ddehb.ModelError, match=words):
        ddehb.DDE(**{"equations": {x: -X}} | arguments)


@cache
def dormant():
    names = ["pulse", "wave", "omega", "step", "flag", "left", "right", "free"]
    pulse, wave, omega, step, flag, left, right, free = symbols = sp.symbols(names)
    side = (
        free * pulse * H(X - 1)
        + wave * sp.sin(omega * t)
        + Piecewise((free * X + step, t > 5), (free * X, True))
        + Piecewise((sp.sign(X), flag > 2), (1, True))
        + Piecewise((left * X, X < 1), (right, True))
    )
    return ddehb.DDE({x: side}, dict(zip(symbols, [0, 0, 1, 0, 0, 3, 3, 2], strict=True))).compile()


def test_a_dormant_stimulus_leaves_the_model_autonomous():
    system = System.of(dormant(), {"omega": 4, "flag": 1, "free": 5})
    assert not system.is_forced
    assert not system.clock.is_transient
    assert system.rates_at_rest(np.array([2.0])).tolist() == [14.0]
    assert "wave" in [system.description.parameters[i] for i in system.guarded_parameters]


def test_parameters_wake_a_dormant_stimulus():
    assert System.of(dormant(), {"wave": 4, "omega": 2}).forcing_period == np.pi
    assert System.of(dormant(), {"step": 4}).rates_at_rest(np.array([2.0])).tolist() == [12.0]


def test_a_stimulus_that_would_hide_a_conserved_sum_is_dropped():
    model = ddehb.DDE({x: Y - X + amp * sp.sin(t), y: X - Y}, DEFAULTS).compile()
    assert System.of(model).sums.names == ["x + y"]
    with pytest.raises(ddehb.ModelError, match=r"amp = 0.*sin.*new values as its `parameters`"):
        System.of(model, {amp: 4})


NOISE = StandIn("noise")


@pytest.mark.parametrize(
    ("side", "guarded"),
    [
        (sp.Mul(sp.Mul(amp, Y), sp.sin(NOISE), evaluate=False), {amp}),
        ((amp * X + flag * Y) * H(NOISE - 1), {amp, flag}),
        ((a - b) * H(NOISE - 1), {a, b}),
        ((amp * sp.sin(NOISE) + flag) * sp.cos(NOISE), {amp, flag}),
        (sp.Mul(flag, X + amp * sp.sin(NOISE), evaluate=False), {amp}),
        (sp.tanh(X + amp * H(NOISE - a) * H(Y)), {amp}),
    ],
)
def test_which_parameters_keep_noise_switched_off(side, guarded):
    text = declare(side)._source.text.split("# ---- guards")[1]
    assert {p for p in DEFAULTS if f"p_{p} =" in text} == guarded


def test_a_model_beyond_the_limits_is_refused_before_it_is_derived():
    nodes = ddehb.states("z0:600")
    equations = dict.fromkeys(nodes, 0) | {x: sp.Add(*(z(t) for z in nodes)) ** 3}
    with pytest.raises(ddehb.LimitError, match="180,000 formulas"):
        ddehb.DDE(equations)


def test_a_refusal_says_where_its_cause_lies():
    with pytest.raises(ddehb.DeclarationError) as caught:
        ddehb.DDE({x: x(t + 1)})
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.part, error.state, error.term) == ("equation", "x", x(t + 1))


def test_only_kinks_and_jumps_in_the_states_are_switches():
    assert not declare(sp.Abs(a) / (1 + sp.exp(Y)) + Y**a / (1 + Y**a))._problem.switches
    for kink in (sp.Abs(Y), sp.Max(Y, 0), H(Y), sp.floor(X), sp.sqrt(Y**2)):
        assert declare(kink)._problem.switches


def test_equal_delays_are_one_however_they_are_written():
    sums = [sp.Add(t, -tau, evaluate=False), sp.Add(-tau, t, evaluate=False), t - tau, t - 0.0]
    assert declare(sum(k * x(time) for k, time in enumerate(sums, 2)))._problem.delay_texts == [
        "0",
        "tau",
    ]


def test_a_declaration_prints_and_pickles():
    dde = declare(a * Y, name="pair", history={x: sp.cos(t)})
    assert repr(dde).splitlines()[:3] == [
        "DDE 'pair'",
        "  y' = x(t)",
        "  x' = a*y(t - tau) - x(t)",
    ]
    assert r"\frac{d x}{dt} &= a y(t - \tau) - x(t)" in dde._repr_latex_()
    copy = pickle.loads(pickle.dumps(dde))
    assert (copy.equations, copy.parameters) == (dde.equations, dde.parameters)
    assert copy._source == dde._source


@pytest.mark.parametrize(
    "write",
    [
        lambda: -2 * sp.tanh(x(t - 1)) - x,
        lambda: x * x(t),
        lambda: 2 * x,
        lambda: -x,
        lambda: x**2,
        lambda: sp.Symbol("a") / x,
        lambda: sp.tanh(x),
        lambda: x(t) + sp.exp(x),
        lambda: sp.sin(x),
        lambda: sp.log(x),
        lambda: sp.Heaviside(x),
        lambda: x(t - x),
        lambda: sp.Piecewise((x(t), x > 0), (0, True)),
    ],
)
def test_a_state_without_its_time_gets_the_hint(write):
    with pytest.raises(ddehb.ModelError, match=r"write x\(t\)"):
        ddehb.DDE({x: write()})


@pytest.mark.parametrize(
    "formula",
    [
        "x/(x-x)",
        "x+x+x*x-exp(1000*(delay(x,1)-0.8))+sqrt(x^2)+(x/1e-9)^40",
        "if(x>0&x<1|x>=2)then(x*(x-1)*(x-2))else(0)^2*0+max(x,min(x,1))+abs(-x)+besselj(1,x)",
        "(if(x>0)then(x)else(0))^2+heav(x)*x",
        "f(f(f(f(f(f(f(f(x))))))))",
    ],
)
def test_a_file_model_is_pickled_as_it_was_written(formula):
    dde = ddehb.parse_ode(f"f(u)=u+u*u\nx'={formula}\naux w=x-x\nx(0)=t-t+1")
    copy = pickle.loads(pickle.dumps(dde))
    assert (copy.equations, copy.outputs, copy.history) == (dde.equations, dde.outputs, dde.history)
    assert copy._source == dde._source
