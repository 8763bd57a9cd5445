"""A time series in a file, as people save one."""

from dataclasses import replace

import numpy as np
import pytest

import ddehb
from ddehb._io.series import read_series
from support import model, reference

TIMES, X, Y = [0, 0.5, 1200.25], [-1.5, 2e-5, 3], [1234.5, 0, -0.25]
CLEAN = "t,x,y\n0,-1.5,1234.5\n0.5,2e-5,0\n1200.25,3,-0.25\n"
BODY = CLEAN.partition("\n")[2]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def series(content, **changes):
        data = content if isinstance(content, bytes) else content.encode()
        (tmp_path / "data.csv").write_bytes(data)
        description = replace(model("cortico_thalamic").description, **changes)
        return read_series(tmp_path / "data.csv", description)

    return series


FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "code page and title": f"Expérience 3, t in s\n\n{CLEAN}".encode("cp1252"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "decimal commas": GERMAN,
    "thousands": GERMAN.replace("1200", "1.200").replace("1234", "1\N{NO-BREAK SPACE}234"),
    "quoted decimal commas": '"' + GERMAN.replace(";", '","').replace("\n", '"\n"') + '"',
    "Excel's hint": f"sep=;\n{GERMAN}",
    "units and case": f'Time (s),"X [mM]",y/V\n{BODY}',
    "a row of units": f"TIME,[x],y(t)\ns,mM,V\n{BODY}",
    "NumPy": f"# t x y\n{BODY.replace(',', '  ')}",
    "XPPAUT": BODY.replace(",", " "),
    "pandas": ",y,t,note,x\n0,1234.5,0,a,-1.5\n1,0,.5,,2D-5\n2,\N{MINUS SIGN}.25,1200.25,b,+3\n",
    "R": '"t" "x" "y"\n"1" 0 -1.5 1234.5\n"2" 0.5 2e-5 0\n"3" 1200.25 3 -0.25\n',
    "a title that names the states": f"Time course of x and y\nt x y\n{BODY.replace(',', ' ')}",
    "a stray quotation mark": CLEAN.replace("y\n", "y,note\n").replace("1234.5", '1234.5,"so'),
    "clutter": CLEAN.replace("0.5,", ",,\n\n# paused\nt,x,y\n0.5,") + "Mean,0.5,411\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_numbers(read, form):
    times, values, _ = read(FORMS[form])
    assert (times.tolist(), values[0].tolist(), values[1].tolist()) == (TIMES, X, Y)


def test_missing_values_and_columns(read):
    _, values, _ = read("t;Y\n0;NA\n1;\n2;1,5\n3;#N/A\n4")
    assert list(values) == [1]
    assert np.array_equal(values[1], [np.nan, np.nan, 1.5, np.nan, np.nan], equal_nan=True)


@pytest.mark.parametrize(
    ("header", "states", "first"),
    [
        ("time,k,K", ("K", "k"), Y),
        ("time,T,v", ("T", "V"), X),
        ("t,theta,x", ("theta", "x"), X),
        ("t,t_,'=x", ("t", "=x"), X),
        ("t,ж,θ".encode(), ("θ", "ж"), Y),
        ("t,ж,я".encode("cp1251"), ("я", "ж"), Y),
    ],
)
def test_awkward_names(read, header, states, first):
    start = header if isinstance(header, bytes) else header.encode()
    _, values, _ = read(start + b"\n" + BODY.encode(), states=states)
    assert (len(values), values[0].tolist()) == (2, first)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no table"),
        ("t,x,y\n", "no rows"),
        (f"t,u,v\n{BODY}", "line 1: none of the columns t, u, v is a state"),
        (f"t,x,x\n{BODY}", "columns 2 and 3 .* both stand for the state x"),
        ("x,y\n1,2\n0,1\n2,0\n", "no column named t"),
        ("0 1\n1 2\n2 1\n", "no header"),
        ("t;x\n1;1,234\n2;2,500\n", "line 2: '1,234'.* decimal comma or a thousands"),
        ("t;x\n1;1,5\n2;2.5\n", "line 2: .* but line 3 has a decimal point"),
        ("t,x\n0,5,1,25\n1,5,2,25\n", "line 2 has 4 cells.*Decimal commas"),
        ("t x y\n0 1 2\n1 2\n2 1 2\n", "line 3 has 2 cells"),
        ("t,x\n0,1\n1,<0.1\n", "line 3: '<0.1' in the column 'x' is not a number"),
        ("t,x\nca. 0,1\n1,2\n", "line 2: 'ca. 0'"),
        ("t,x\n0,1e999\n1,2\n", "too large"),
        ("time,x\n12:30,1\n12:45,2\n", "not a date"),
        ("t,x\n0,1\n1,2\n0,3\n1,4\n", "line 4 has the time of line 2.*several runs"),
    ],
)
def test_an_ambiguous_file_is_refused_with_the_cause(read, content, message):
    with pytest.raises(ddehb.InputError, match=message):
        read(content)


def test_time_is_converted_to_the_models_unit(read):
    for header in ("time (min),x,y", "Time_minutes,x,y", "t,x,y\n[min],V,V"):
        assert read(f"{header}\n{BODY}", time_unit="h").times * 60 == pytest.approx(TIMES)


def test_a_column_that_may_be_time_is_taken_with_a_warning(read):
    with pytest.warns(ddehb.AccuracyWarning, match="'ZT' is taken"):
        assert read(f"ZT,x,y\n{BODY}").times.tolist() == TIMES


def test_a_table_that_keeps_other_totals_brings_them(tmp_path):
    switch = ddehb.parse_ode(
        "r=2*off/(1+delay(on,2)^8)-on\non'=r\noff'=-r\ninit on=0.5,off=3.5"
    ).compile()
    run = ddehb.simulate(switch, 60, history={"on": 0.5, "off": 4.5})
    orbit = ddehb.find_orbit(switch, guess=run.to_csv(tmp_path / "run.csv"))
    assert orbit.totals == pytest.approx({"on + off": 5})
    noisy = run.x + 0.02 * np.random.default_rng(0).normal(size=run.x.shape)
    orbit = ddehb.find_orbit(switch, guess={"t": run.t, "on": noisy[0], "off": noisy[1] - 1})
    assert orbit.totals == pytest.approx({"on + off": 4})


def test_files_of_other_kinds(read, command, built, tmp_path):
    with pytest.raises(ddehb.FileFormatError, match="neither text"):
        read(np.random.default_rng(0).bytes(5000))
    assert "Save its sheet as CSV" in command("analyze", built, "--guess", "data.xlsx")[2]
    assert "Cannot read" in command("analyze", built, "--guess", tmp_path / "absent.csv")[2]


@pytest.mark.parametrize("name", ["cortico_thalamic", "mackey_glass_doubled", "hutchinson_spiky"])
def test_our_own_tables_are_guesses(analysis, name, tmp_path):
    result, period = analysis(name), reference(name)["period"]
    run = ddehb.simulate(model(name), 2.5 * period, history=result.orbit)
    for written in (result, run):
        orbit = ddehb.find_orbit(model(name), guess=written.to_csv(tmp_path / "own.csv"))
        assert orbit.period == pytest.approx(period, rel=1e-9)
