import warnings

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ddehb

DOUBLING = "f0(z)=z+1\nf[1..60](z)=f[j-1](2*z)+f[j-1](2*z+1)\n"

RUNAWAYS = {
    "characters": ("#" * 2_000_001, "2,000,000 characters"),
    "lines": ("\n" * 50_001, "50,000 lines"),
    "range": ("x[1..99999999999]'=1", "10,000 elements"),
    "wide array": ("x[1..9999]'=" + "1+" * 200 + "1", "arrays expand"),
    "brackets": ("x'=" + "(" * 5000 + "x" + ")" * 5000, "100 levels"),
    "signs": ("x'=" + "-" * 5000 + "x", "100 levels"),
    "powers": ("x'=" + "x^" * 5000 + "x", "100 levels"),
    "deep quantities": ("u0=x\nu[1..500]=sin(u[j-1])\nx'=u500", "100 levels"),
    "deep calls": ("f0(z)=z\nf[1..900](z)=f[j-1](z)\nx'=f900(x)", "100 levels"),
    "recursion": ("f(z)=g(z)\ng(z)=f(z-1)\nx'=f(x)", "in terms of itself"),
    "circular quantity": ("u=u+1\nx'=u", "u -> u"),
    "circular shift": ("u=shift(u,0)\nx'=u", "u -> u"),
    "doubling calls": (DOUBLING + "x'=f60(x)", "100,000 operations"),
    "doubling quantities": ("u0=x\nu[1..60]=sin(u[j-1])+cos(u[j-1])\nx'=u60", "operations"),
    "costly array": (DOUBLING + "x[1..9000]'=f9(x[j])", "operations"),
    "long sum": ("x'=sum(1,1e15)of(x)", "operations"),
    "tower": ("x'=9^(9^(9^9))", "1e308"),
    "left tower": ("x'=(((9^9)^9)^9)^9", "1e308"),
    "exponentials": ("x'=sin(exp(exp(exp(99))))", "1e308"),
    "digits": ("x'=" + "9" * 10_000, "1e308"),
}


@pytest.mark.parametrize("case", RUNAWAYS)
def test_a_runaway_file_is_refused(refusal, case):
    text, words = RUNAWAYS[case]
    assert words in refusal(text)


def test_long_sums_and_chains_are_not_deep(rates):
    assert rates("x'=" + "+".join(["x"] * 2000), x=1) == [2000]
    assert rates("u0=0\nu[1..1200]=u[j-1]+x\nx'=u1200", x=1) == [1200]


def test_a_runaway_output_is_left_out(declared):
    assert declared(ddehb.parse_ode(DOUBLING + "x'=-x\naux y=f60(x)"), "outputs") == {}


WORDS = (
    "x y a b w u f t pi i' 0 1 2 .5 1e308 + - * / ^ < == & | ( ) , = ' [1..2] [j] [ % \\ # { } ! @ "
    "if(x>1)then( )else( sum(1,2)of( delay( shift( sin( ln( heav( mod( max( besselj( ran( (0) "
    "par init aux set number table global done int{ \u00b2 \u0130 \x00"
)
LEAVES = st.sampled_from(["x", "y", "a", "b", "w", "u", "t", "pi", "0", "1", "2", "1e308"])
SHAPES = ["({}+{})", "({}*{})", "({}/{})", "({}^{})", "({}<{})", "delay({},{})", "mod({},{})"]
SHAPES += ["f({})*ln({})", "besselj({},{})", "sum(1,{})of({})", "if({})then({})else(x)"]
FORMULAS = st.recursive(
    LEAVES, lambda part: st.builds(str.format, st.sampled_from(SHAPES), part, part), max_leaves=8
)
SOUP = st.lists(st.sampled_from(WORDS.split() + [" ", "\n"] * 4), max_size=14).map("".join)


@settings(max_examples=300)
@given(formula=FORMULAS | SOUP, extra=SOUP | FORMULAS.map("x(0)={0}\naux z={0}".format))
def test_any_text_gives_a_model_or_a_located_refusal(formula, extra):
    text = f"par a=0,b=2\nwiener w\nu=b*x\nf(z)=a*z\ny'=x\nx'={formula}\n{extra}"
    try:
        with warnings.catch_warnings(action="ignore", category=ddehb.ModelWarning):
            outcome = repr(ddehb.parse_ode(text))
    except ddehb.ModelError as error:
        outcome = str(error)
    assert outcome.startswith(("DDE 'model'", "<model>, line ", "<model> holds binary"))


@pytest.mark.parametrize(("last", "term"), [(299, "tanh(s)"), (299, "s*s"), (1499, "heav(s)")])
def test_a_dense_network_is_refused_before_all_of_it_is_read(last, term):
    text = f"s=sum(0,{last})of(shift(x0,i'))\nx[0..{last}]'=-x[j]+{term}\ny'=never read"
    with pytest.raises(ddehb.LimitError, match=r"at least 2,0\d\d,\d00 first or second"):
        ddehb.parse_ode(text)


def test_a_dense_term_that_is_switched_off_does_not_count():
    text = "par a=0\ns=sum(0,499)of(shift(x0,i'))\nx[0..499]'=0\ny'=a*sin(t)*tanh(s)"
    assert len(ddehb.parse_ode(text).states) == 501


def test_states_are_counted_before_any_is_made(monkeypatch):
    monkeypatch.setattr("ddehb.codegen.declaration.State", None)
    with pytest.raises(ddehb.LimitError, match="30,000 states"):
        ddehb.parse_ode("x[0..9999]'=1\ny[0..9999]'=1\nz[0..9999]'=1")
    with pytest.raises(ddehb.LimitError, match="30,000 states"):
        ddehb.states("x0:30000")
