"""Each formula means what SBML's specification says."""

import math

import pytest

import ddehb
from sbml_text import assigned, function, initially, parameter, state

VALUES = {  # at x = 2.5 and a = -8
    "x - (a - 1) - -x": 14,
    "plus() + times() + plus(x)": 3.5,
    "a / x / 2": -1.6,
    "x^-2 + sqrt(x)": 0.16 + 2.5**0.5,
    "root(3, a)": -2,
    "root(4, x)": 2.5**0.25,
    "log10(x) + ln(x) + log(2, x)": math.log10(2.5) + math.log(2.5) + math.log2(2.5),
    "exponentiale^x * pi": math.exp(2.5) * math.pi,
    "avogadro": 6.02214179e23,
    "floor(-x) + 10 * ceil(-x) + abs(a)": -15,
    "floor(0.3 / 0.1) + floor(4.9 / 4.9)": 3,
    "factorial(-a)": 40320,
    "sec(x) + arccoth(x)": 1 / math.cos(2.5) + math.atanh(0.4),
    "quotient(a, x) + 10 * quotient(-a, x)": 27,
    "rem(a, x) + 10 * rem(-a, -x)": 4.5,
    "max(a, x, 1) + min(x, a, 1) + max(x)": -3,
    "piecewise(1, x < 0, 2, x < 3, 3, x < 4, 4)": 2,
    "piecewise(1, x < 0, 2)": 2,
    "piecewise(1 / 0, false, x)": 2.5,
    "lt(a, x, 3) + 2 * lt(a, 3, x) + 4 * geq(x, x, a)": 5,
    "and() + 2 * or() + 4 * and(x > 0, a < 0) + 8 * or(x < 0, a > 0)": 5,
    "xor(x > 0, a < 0, x != a) + 2 * xor(x > 0, a < 0)": 1,
    "implies(x < 0, a > 0) + 2 * implies(x > 0, a > 0) + 4 * !(x == a)": 5,
}


@pytest.mark.parametrize(("formula", "value"), VALUES.items())
def test_operators(read, rates, formula, value):
    assert rates(read(parameter("a", -8), *state("x", formula)), x=2.5) == [pytest.approx(value)]


def test_numbers_in_each_notation(read, rates):
    numbers = '<cn type="rational">1<sep/>4</cn><cn type="e-notation">2<sep/>-1</cn>'
    assert rates(read(*state("x", f"<apply><plus/>{numbers}</apply>"))) == [pytest.approx(0.45)]


def test_arguments_hide_the_models_names_and_functions_come_in_any_order(read, rates):
    outer, inner = function("f", "lambda(a, x, g(x, a) * x)"), function("g", "lambda(x, a, x - a)")
    dde = read(outer, inner, parameter("a", 3), *state("x", "f(x, a)"))
    assert rates(dde, x=10) == [(3 - 10) * 3]


def test_any_expression_can_be_delayed(read, rates):
    dde = read(
        function("late", "lambda(u, delay(u, 0.5))"),
        parameter("tau", 2),
        *assigned("y", "x^2 + delay(x, 1)"),
        *state("x", "late(tau * delay(y, tau + 1))"),
    )
    assert rates(dde, x=math.exp) == [pytest.approx(2 * (math.exp(-7) + math.exp(-4.5)))]


def test_an_initial_assignment_is_the_history(read, declared):
    dde = read(
        *assigned("wave", "sin(time)"),
        *state("x", "-delay(x, 1)"),
        *state("y", "-y", start=None),
        initially("x", "2 * wave"),
        initially("y", "delay(x, 3)"),
    )
    expected = {"x": 2 * math.sin(-1), "y": 2 * math.sin(-4)}
    assert declared(dde, "history", t=-1) == pytest.approx(expected)


def test_rate_of(read, rates):
    dde = read(parameter("a", 3), *state("x", "a * x"), *state("y", "rateOf(x) + rateOf(a)"))
    assert rates(dde, x=2) == [6, 6]


def test_rate_of_as_a_function_with_no_value(read, rates):
    call = "<apply><ci>rateOf</ci><ci>x</ci></apply>"
    parts = function("rateOf", "lambda(a, NaN)"), *state("x", "3 * x"), *state("y", call)
    assert rates(read(*parts, level=2, version=4), x=2) == [6, 6]


def test_a_delay_sees_the_past_of_rates_and_of_constants(read):
    dde = read(
        function("late", "lambda(u, delay(u, 1))"),
        parameter("a"),
        initially("a", "3 + time"),
        *state("x", "a"),
        *assigned("sum", "a + 10 * rateOf(x)"),
        *assigned("echo", "late(sum)"),
    )
    run = ddehb.simulate(dde, [0.25, 1.5])
    assert run.output("echo") == pytest.approx([2.25, 33])
    assert not any(side.has(ddehb.t) for side in dde.equations.values())


def test_the_rate_of_a_varying_history_is_not_taken_for_zero(read):
    with pytest.raises(ddehb.ModelError, match=r"rateOf\(x\) before t = 0"):
        read(*state("x", "-x"), initially("x", "time"), *state("y", "delay(rateOf(x), 1)"))


def test_ids_are_only_names(read, rates):
    names = ["t", "t_", "E", "I", "lambda_", "__import__", "K", "k"]
    formula = "".join(f"<ci>{name}</ci>" for name in names)
    dde = read(
        *(parameter(name, 2**i) for i, name in enumerate(names)),
        *state("x", f"<apply><plus/>{formula}</apply>"),
        given={"t__": 1001},
    )
    assert list(dde.parameters) == ["t__", *names[1:]]
    assert rates(dde) == [1255]


def test_choices_within_conditions_can_be_shown(read):
    deep = "sin(" * 32 + "x" + ")" * 32
    assert "part1 =" in repr(read(*state("x", f"piecewise({deep}, (x < 1 || x > 2) && x > 0, 1)")))
