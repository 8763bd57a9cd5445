import math
import warnings
from pathlib import Path

import pytest

import ddehb

HEADER = "par a=0.7,b=-1.3,c=2.4\nnumber n=3\nx'=-x\nu=a*x+1\nf(z)=z*z-b\ng(a,t)=a-2*t\n"
RECORDED = (Path(__file__).parent / "xppaut_values.txt").read_text().splitlines()


@pytest.fixture
def value(declared):
    def value(formula):
        return declared(ddehb.parse_ode(f"{HEADER}aux y={formula}"), "outputs", x=0.37)["y"]

    return value


def test_random_formulas_have_the_values_that_xppaut_gave(value):
    cases = dict(line.split() for line in RECORDED if not line.startswith("#"))
    with warnings.catch_warnings(action="ignore", category=ddehb.ModelWarning):
        values = {formula: value(formula) for formula in cases}
    assert len(cases) > 150
    assert values == pytest.approx({k: float(v) for k, v in cases.items()}, rel=3e-7)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("2^3^2", 64),
        ("2**3**2", 64),
        ("3-1>1", 3),
        ("2*2>3", 0),
        ("3>2^2", 1),
        ("-1<0", 0),
        ("1&2*3", 3),
        ("0|0+5", 5),
        ("c^2^3", 2.4**6),
    ],
)
def test_unusual_precedence_is_followed_with_a_warning(value, formula, expected):
    with pytest.warns(ddehb.ModelWarning, match="line 7: this is read as XPPAUT reads it"):
        assert value(formula) == pytest.approx(expected)


def test_the_warning_shows_the_reading():
    with pytest.warns(ddehb.ModelWarning, match=r"\(x\^3\)\^2"):
        ddehb.parse_ode("x'=x^3^2")


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("-2^2", -4),
        ("8/4/2", 1),
        ("(2^3)^2-2^(3^2)", -448),
        ("2^-1", 0.5),
        ("2^-1*4", 2),
        ("2*-3", -6),
        ("+1 - -2", 3),
        ("a>0&b<0", 1),
        ("a<0|b>0", 0),
        ("a!=b", 1),
        ("not(0)*5", 5),
        ("heav(0)+heav(a-a)", 2),
        ("sign(0)", 0),
        ("log(exp(2))+ln(1)", 2),
        ("flr(log10(1000))", 3),
        ("flr(-1.5)+10*ceil(1.5)", 18),
        ("mod(-1,3)", 2),
        ("mod(5,-3)", 2),
        ("mod(-1,-3)", -4),
        ("mod(-1,b)", -2.3),
        ("lgamma(-1.5)", math.lgamma(-1.5)),
        ("besselj(1.7,2)", 0.5767248077568734),
        ("besseli(1,2)", 1.590636854637329),
        ("sum(1.7,3.9)of(i')", 6),
        ("sum(3,1)of(i')", 0),
        ("IF(n>5)THEN(1/0)ELSE(7)", 7),
        ("if(x>0)then(2)else(3)^2", 4),
        ("1.e1+.5E+1", 15),
        ("g(1,2)", -3),
        ("SIN(Pi/2)", 1),
    ],
)
def test_value(value, formula, expected):
    assert value(formula) == pytest.approx(expected)


def test_nested_sums_keep_their_own_index(value):
    with pytest.warns(ddehb.ModelWarning, match="nested sums"):
        assert value("sum(1,2)of(sum(1,3)of(i')*i')") == 18


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("delay(x,tau)", math.exp(-2)),
        ("x(t-tau)", math.exp(-2)),
        ("X(T - tau/2 - 1)", math.exp(-2)),
        ("x(t)", 1),
        ("delay(x,0)", 1),
        ("delay(x^2+1,tau)", math.exp(-4) + 1),
        ("delay(u,1)", 3 * math.exp(-1) + math.exp(-3)),
        ("u(t-1)", 3 * math.exp(-1) + math.exp(-3)),
        ("delay(delay(x,1),tau)", math.exp(-3)),
        ("late(x*x,1)", math.exp(-2)),
        ("delay(tau,1)", 2),
        ("delay(1/if(x>0.5)then(x)else(0.5),1)", 2),
    ],
)
def test_delays(rates, formula, expected):
    text = f"x'={formula}\npar tau=2\nu=3*x+delay(x,tau)\nlate(z,t)=delay(z,t)"
    assert rates(text, x=math.exp) == pytest.approx([expected])


def test_a_power_of_a_choice_can_be_displayed():
    assert "cases" in ddehb.parse_ode("x'=if(x>0)then(x)else(0)^2")._repr_latex_()


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("2x", "expected an operator such as * after '2', but found 'x'"),
        ("(x+1", "')'"),
        ("x+1)", "brackets match"),
        ("x+", "backslash"),
        ("", "end of the line"),
        ("x % 2", "mod(a,b)"),
        ("x'", "derivative"),
        ("0,5*x", "decimals with a point"),
        ("x\u00b2", "not defined"),
        ("alpha(x+1)", "alpha*(...)"),
        ("x(1-x)", "x*(...)"),
        ("alhpa*x", "Did you mean 'alpha'?"),
        ("e^x", "exp(1)"),
        ("sin", "sin(...)"),
        ("max(x)", "max takes 2 arguments, but has 1"),
        ("if(x>1)then(1)", "'else'"),
        ("i'", "index of a sum"),
        ("sum(1,x)of(1)", "must be constant"),
        ("x/0", "divides by zero"),
        ("mod(x,0)", "divides by zero"),
        ("sqrt(-1)", "no finite real value"),
        ("(-8)^(1/3)", "no finite real value"),
        ("int{exp(-t)*x}", "not written as a convolution"),
        ("delay(x,-1)", "negative"),
        ("__import__('os').getcwd()", "expected a number"),
    ],
)
def test_a_faulty_formula_is_refused_with_its_line(refusal, formula, words):
    message = refusal(f"par alpha=1\n\nx'={formula}")
    assert message.startswith("<model>, line 3: ")
    assert message.endswith(f"x'={formula}")
    assert words in message
