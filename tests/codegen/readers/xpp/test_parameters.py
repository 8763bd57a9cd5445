import math
import pickle

import numpy as np
import pytest
import sympy as sp

import ddehb
from ddehb import parse_ode

TEXT = """
x'=-Gain*twice*x+c
par Gain=1,tau=2
!twice=2*tau
number c=3
init x=1
set Fast {gain=5, x=4, total=30}
@ total=200
"""

# The cycle is x + iy = exp(i omega t), with omega = 2 * half.
CIRCLE = """
x'=x-omega*y-r2*x+Amp*heav(t-10)+sigma*w
y'=y+omega*x-r2*y
r2=x^2+y^2
!omega=2*half
par Half=1,amp=0,sigma=0
wiener w
aux twice=2*x*y
aux clock=t
init x=0.5
"""


@pytest.mark.parametrize("key", ["tau", "TAU", sp.Symbol("Tau")])
def test_a_derived_parameter_follows_an_override(rates, key):
    dde = parse_ode(TEXT, {key: 10})
    assert dde.parameters == {"Gain": 1, "tau": 10}
    assert rates(dde, x=1) == [-17]


def test_a_preset_sets_parameters_and_starts(declared):
    dde = parse_ode(TEXT, preset="fast")
    assert dde.parameters["Gain"] == 5
    assert declared(dde, "initial") == {"x": 4}


def test_an_override_beats_the_preset():
    assert parse_ode(TEXT, {"GAIN": 7}, preset="Fast").parameters["Gain"] == 7


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"parameters": {"gian": 1}}, "Did you mean 'Gain'"),
        ({"parameters": {"twice": 1}}, "line 4: twice is a derived parameter"),
        ({"parameters": {"c": 1}}, "c is a constant"),
        ({"parameters": {"x": 1}}, "x is a state"),
        ({"parameters": {"tau": 1, "TAU": 2}}, "twice"),
        ({"parameters": {"tau": math.nan}}, "finite"),
        ({"parameters": {"tau": "2"}}, "real number"),
        ({"parameters": [2]}, "must map"),
        ({"preset": "slow"}, "Choose from fast"),
    ],
)
def test_bad_settings(options, words):
    with pytest.raises(ddehb.InputError, match=words):
        parse_ode(TEXT, **options)


def test_an_override_settles_a_doubtful_value():
    assert parse_ode("x'=a\npar a=1/2", {"a": 0.5}).parameters == {"a": 0.5}


def test_the_length_of_a_sum_is_fixed_on_reading(rates):
    dde = parse_ode("x'=k*sum(1,n)of(i')/n\npar n=2,k=1", {"n": 5})
    assert dde.parameters == {"k": 1}
    assert rates(dde, x=0) == [3]


@pytest.mark.parametrize("term", ["sqrt(a)*w", "if(a>0)then(ran(1))else(0)"])
def test_noise_can_be_switched_off(refusal, term):
    text = f"x'=-x+{term}\npar a=1\nwiener w"
    assert "depend" in refusal(text)
    assert parse_ode(text, {"a": 0}).parameters == {"a": 0}


def test_dormant_noise_keeps_its_name_through_pickling():
    dde = parse_ode("x'=sigma*kick-x\npar sigma=0\nwiener kick")
    assert "kick" in repr(pickle.loads(pickle.dumps(dde)))


def test_the_compiled_model_keeps_the_meaning_of_the_file():
    model = parse_ode(CIRCLE).compile()
    orbit = ddehb.find_orbit(model, {"HALF": 1.5})
    times = np.linspace(0, 2, 7)
    assert orbit.period == pytest.approx(2 * math.pi / 3, rel=1e-9)
    assert np.ravel(orbit.output("twice")(times)) == pytest.approx(np.sin(6 * times), abs=1e-8)
    with pytest.raises(ddehb.Error, match="sigma = 0"):
        ddehb.find_orbit(model, {"sigma": 0.1})
