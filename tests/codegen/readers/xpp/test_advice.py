"""A file that follows a message's advice is read, with no further complaint."""

import pytest

import ddehb

# The file, its advice, and the file with that advice followed, in which x' = 2 at x = 1.
ADVICE = [
    ("x'=2x", "an operator such as *", "x'=2*x"),
    ("par a=2\nx'=a(x)", "Write a*(...)", "par a=2\nx'=a*(x)"),
    ("x'=2*ln(e)", "Write exp(1)", "x'=2*ln(exp(1))"),
    ("x'=5%3", "Write mod(a,b)", "x'=mod(5,3)"),
    ("par a=1/2\nx'=4*a", "as in !a=1/2", "!a=1/2\nx'=4*a"),
    ("aux u=2*x\nx'=u", "u=... and add aux u=u", "u=2*x\naux u=u\nx'=u"),
    ("!u=2*x\nx'=u", "Remove the !", "u=2*x\nx'=u"),
    ("par k-1=2\nx'=k-1", "Rename it", "par k_1=2\nx'=k_1"),
    ("x$'=2", "'x$' is not a name. Rename it", "x'=2"),
    ("par c=2\nc*x'=4", "to the right-hand side", "par c=2\nx'=4/c"),
    ("par c=2\nc*dx/dt=4", "no factor on the left", "par c=2\ndx/dt=4/c"),
    ("x'=1+\nx", "with a backslash", "x'=1+\\\nx"),
    ("x'=1\n+x", "with a backslash", "x'=1\\\n+x"),
    ("par b=1 # a=2\nx'=a", "Move it before the #", "par b=1 a=2 #\nx'=a"),
    ("x'=2^x^3", "Add brackets", "x'=2^(x^3)"),
    ("x'=2*delay(x,-1)", "x(t - tau) with tau >= 0", "x'=2*x(t - 1)"),
    ("%[1..1]\nx'=2", "holds only %", "%[1..1]\nx'=2\n%"),
    ("decay model\nx'=2", "Start the line with #", "#decay model\nx'=2"),
    ("x'=2\n@ meth=discrete", "another method", "x'=2\n@ meth=euler"),
    ("par a=1\nx'=2\nx(0)=2*a", "a plain number", "par a=1\nx'=2\nx(0)=2"),
    ("par a=2e999\nx'=a", "Rescale the model.", "par a=2\nx'=a"),
]


@pytest.mark.parametrize(("text", "advice", "mended"), ADVICE)
def test_the_advice_works(rates, text, advice, mended):
    with pytest.raises((ddehb.ModelError, ddehb.ModelWarning)) as caught:
        ddehb.parse_ode(text)
    assert advice in str(caught.value)
    assert rates(mended, x=1) == pytest.approx([2])
