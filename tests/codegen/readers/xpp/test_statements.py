import math

import pytest

import ddehb
from ddehb import parse_ode


@pytest.mark.parametrize(
    "text",
    [
        "x'=a*x+b\npar a=2,b=3",
        "dx/dt=a*x+b\np a=2 b=3",
        "DX/DT = A*x + B\nPARAMS a = 2 , b = 3,",
        "dx / dt=a*x+b\nparam a=2;\nnumber b=3.",
        "x'=a*x+b+c\npar c,a=+2e0,b=3",
        "x'=u\nu=v+b\nv=f(x)\nf(b)=a*b\n!b=a+1\npar a=2",
        "x'=p*x+d\np = 2\nd = 3",
        "x'=2*x\\\n  +\\ dropped\n3",
        "x'=a*x+3 # growth\npar a=2 # was a=5",
        "x'=a*x+3; % growth\npar a=2 % per day",
        "x'=a*x(t)+3*cos(2*pi)\npar a=2 # at t=0, pi=3\n% [1..3] is no block",
        "# y'=1\n\" y'=2 {a=1}\n% y'=3\nx'=2*x+3",
        "x'=2*x+3\ndone\ny'=(\nz[1..99999999]'=1",
        "x'=2*x+3\nd\ny'=1",
        "x'=2*x+3\nbdry x-x'\nb x\nonly x\noptions my.opt\n@ xp=t, bell=off\nend",
        "x'=a*x+3\npar a=2\npar a=2",
        "x'=k.on*x+3\npar k.on=2,k-1=9",
        "x'=lambda*x+gamma+E+I\npar lambda=2,gamma=1,E=1,I=1",
        "x'=2*x+3\n# include the leak later\n#include is not used here",
    ],
)
def test_ways_to_write_one_equation(rates, text):
    assert rates(text, x=5, X=5) == [13]


def test_a_command_letter_can_name_a_state(rates):
    assert rates("p'=d\ndd/dt=-p\ni(0)=1\ni'=0", p=1, d=2, i=0) == [2, -1, 0]


@pytest.mark.parametrize(
    "junk",
    [
        "u=((",
        "f(z)=f(z)",
        "u=nothing",
        "u=2^3^2",
        "u=1\nu=2",
        "par q=1/2",
        "par q=1\npar q=2",
        "wiener w",
        "table w missing.tab",
        "markov z 2\n{0} {1}\n{1} {0}",
        "special k=conv(even,5,1,w,x)",
        "global 1 x-1 {out_put=1}",
        "aux y=sin(t)",
        "aux y=ran(1)",
        "aux y=delay(x,x)",
        "aux y=)",
        "some stray words",
    ],
)
def test_unused_junk_blocks_nothing(rates, declared, junk):
    dde = parse_ode(f"x'=-x\n{junk}\naux kept=2*x")
    assert rates(dde, x=1) == [-1]
    assert declared(dde, "outputs", x=1) == {"kept": 2}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x'=-x\n+1", "line 2: .* continues a formula"),
        ("x'=-x\nx+y=1", "line 2: .* ignored"),
        ("x'=-x\n# see \\\ny'=1", "line 3: .* part of a comment"),
        ("x'=-x\ndecay is linear\ny'=1", "line 2: the file ends here"),
    ],
)
def test_a_line_that_xppaut_drops_is_dropped_with_a_warning(rates, text, words):
    with pytest.warns(ddehb.ModelWarning, match=words):
        assert rates(text, x=1) == [-1]


def test_a_value_after_a_hash_counts_if_the_model_needs_it(rates):
    with pytest.warns(ddehb.ModelWarning, match="line 2: b takes its value"):
        assert rates("x'=a+b\npar a=2 #, b=3") == [5]


def test_arrays(rates, declared):
    dde = parse_ode(
        "x0=7\nx4=x[1]\nx[1..3]'=x[j-1]-x[j+1]+k[j]*[j*2]\npar k[1..3]=10\n"
        "init x[1..2]=4\nx[3..3](0)=[j]\naux y[2..3]=-x[j]"
    )
    assert rates(dde, x1=1, x2=2, x3=3) == [25, 38, 61]
    assert declared(dde, "initial") == {"x1": 4, "x2": 4, "x3": 3}
    assert declared(dde, "outputs", x2=2, x3=3) == {"y2": -2, "y3": -3}


def test_a_block_repeats_its_lines_in_turn():
    dde = parse_ode("%[1..2]\nu[j]'=v[j]\n# note\ndv[j]/dt=-u[j]\n%\nw'=u2")
    assert dde.states == ("u1", "v1", "u2", "v2", "w")


def test_every_range_of_a_line_is_expanded(declared):
    dde = parse_ode("u[1..2]'=0\nv[2..1]'=0\ninit u[1..2]=1,v[1..2]=2")
    assert declared(dde, "initial") == {"u1": 1, "u2": 1, "v2": 2, "v1": 2}


def test_shift_reaches_neighbours_of_the_same_kind(rates):
    text = "par a=2,b=3\nx0'=sum(0,1)of(shift(a,i')*shift(x0,i'))\nx1'=del_shft(x0,1,a)"
    assert rates(text, x0=5, x1=math.exp) == pytest.approx([13, math.exp(-2)])


def test_aux_may_reuse_a_name_or_be_a_mere_label(declared):
    dde = parse_ode("x'=-ica\nica=2*x\naux ica=ica\naux K.E.=x^2/2")
    assert declared(dde, "outputs", x=3) == {"ica": 6, "K.E.": 4.5}


@pytest.mark.parametrize(
    ("lines", "past", "now"),
    [
        ("", 0, 0),
        ("init x=1", 0, 1),
        ("i X = 1", 0, 1),
        ("x(0)=-2", -2, -2),
        ("x(0)=2+a*t", -1, 2),
        ("x(0)=cos(t)", math.cos(1), 0),
        ("x(0)=a\ninit x=1", 3, 1),
        ("init x=1\nx(0)=2", 2, 2),
    ],
)
def test_history_and_initial_value(declared, lines, past, now):
    dde = parse_ode(f"x'=-delay(x,1)\npar a=3\n{lines}")
    assert declared(dde, "history", t=-1) == {"x": pytest.approx(past)}
    assert declared(dde, "initial") == {"x": now}


@pytest.mark.parametrize(
    ("line", "past", "now"),
    [
        ("init x=1/2", 0, 1),
        ("init x=2.5mV", 0, 2.5),
        ("init x=a", 0, 0),
        ("init junk x=3", 0, 3),
        ("init q=1,x=3", 0, 3),
        ("x(0)=2*a", 6, 2),
        ("x(0)=1+ran(1)", 1, 1),
        ("x(0)=4*x", 4, 4),
        ("x(0)=5)", 5, 5),
    ],
)
def test_junk_in_a_start_is_a_warning(declared, line, past, now):
    with pytest.warns(ddehb.ModelWarning, match="line 3"):
        dde = parse_ode(f"x'=-delay(x,1)\npar a=3\n{line}")
    assert (declared(dde, "history"), declared(dde, "initial")) == ({"x": past}, {"x": now})


def test_an_array_warns_once():
    with pytest.warns(ddehb.ModelWarning) as caught:
        parse_ode("x[1..20]'=x[j]^2^3")
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        ("x'=a\npar a=1/2", 2, "XPPAUT reads 1, but the text says '1/2', which is 0.5"),
        ("x'=a\npar a=1 / 2", 2, "which is 0.5"),
        ("x'=a\nnumber a=2*pi", 2, "XPPAUT reads 2, but the text says '2*pi'"),
        ("x'=a\npar a=0,5", 2, "XPPAUT reads 0, but the text says '0,5'"),
        ("x'=a\npar a 3", 2, "not a plain number"),
        ("x'=a\npar a=b,b=1", 2, "not a plain number"),
        ("x'=a\npar a=1\npar A=2", 3, "already a parameter, from line 2"),
        ("x'=k-1*x\npar k=5,k-1=7", 2, "'k-1' cannot be told from a formula"),
        ("x'=b\n!b=x+1", 2, "cannot depend on a state"),
        ("x'=b(t-1)\n!b=2*a\npar a=1", 1, "b*(...)"),
        ("x'=1\nX'=2", 2, "already a state"),
        ("x'=T\npar T=310", 2, "time"),
        ("x'=y\naux y=1", 1, "aux output"),
        ("x'=y\ny''=-x", 2, "first derivatives only"),
        ("x'=1\n%[1..2]\ny[j]'=1", 2, "never ends"),
        ("x[1..2]'=[j/2]", 1, "An index is"),
        ("x'=shift(x,1)", 1, "range of the offset"),
        ("x'=f(x)\nf(v)=v+oops", 2, "oops is not defined"),
        ("x'=delay(x,w)\nwiener w", 2, "wiener"),
        ("x'=w\nwiener w", 2, "wiener"),
        ("x'=a*w-a*v\nwiener w,v\npar a=1", 2, "wiener"),
        ("x'=ran(1)", 1, "(ran)"),
        ("x'=normal(0,1)", 1, "(normal)"),
        ("x'=z\nmarkov z 2\n{0} {1}\n{1} {0}", 2, "markov"),
        ("x'=h(x)\ntable h % 3 0 1 t", 2, "table"),
        ("x'=1\nglobal 1 {x-1} {x=0}", 2, "global"),
        ("x'=a\npar a=1\nglobal 1 x-1 {out_put=1;a=-a}", 3, "global"),
        ("x'=u\nvolt u=int{exp(-t)#x}", 2, "volt"),
        ("u(t)=int[.5]{exp(-t)#u}", 1, "int{}"),
        ("x'=-int{exp(-x*t)#x}", 1, "holds a state"),
        ("x'=k(0)\nspecial k=conv(even,5,1,w,x)", 2, "special"),
        ("x'=y\n0=y+exp(y)-x", 2, "0="),
        ("x'=y\n0=y+exp(y)-x\nsolv y=0", 3, "0="),
        ("x'=u\nu=0\nexport {x} {u}", 3, "export"),
        ("x(t+1)=4*x*(1-x)", 1, "x(t+1)="),
        ("x'=4*x*(1-x)\n@ total=9,METHOD=Disc", 2, "meth=discrete"),
        ("x'=1\n#include more.ode", 2, "#include"),
    ],
)
def test_a_refusal_names_the_line_and_the_cause(refusal, text, line, words):
    message = refusal(text)
    assert message.startswith(f"<model>, line {line}: ")
    assert message.endswith(text.splitlines()[line - 1])
    assert words in message


@pytest.mark.parametrize("text", ["", "# nothing\n", "par a=1\ndone\nx'=a"])
def test_a_file_needs_an_equation(refusal, text):
    assert "no differential equation" in refusal(text)


@pytest.mark.parametrize(
    ("text", "rate"),
    [
        ("par 2k=3\nx'=2k*2", 6),
        ("number 5ht=3\nx'=5HT", 3),
        ("!3u=5\nx'=3u", 5),
        ("f(2z)=2z+1\nx'=f(1)", 2),
        ("par 2e=7\nx'=2e3+2e-3*1e3+2e", 2009),
    ],
)
def test_a_name_may_start_with_a_digit(rates, text, rate):
    assert rates(text, x=0) == [rate]


def test_a_state_whose_name_starts_with_a_digit():
    dde = ddehb.parse_ode("2pg'=1.7*2pg*(1-delay(2pg,1))\ninit 2pg=0.5")
    assert dde.states == ddehb.parse_ode("d2pg/dt=-2pg\n2pg(0)=1").states == ("2pg",)
    assert ddehb.find_orbit(dde).period == pytest.approx(4.096376, abs=1e-6)
