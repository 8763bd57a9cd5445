"""An output as the origin. The cycle is x + iy = exp(i (2 t + angle)), so angles are exact."""

from functools import cache

import numpy as np
import pytest

import ddehb

CIRCLE = """
x'=x-w*y-x*(x^2+y^2)
y'=y+w*x-y*(x^2+y^2)
par w=2
init x=0.5
aux Lagged=delay(x,0.25)
aux sum=1e6+x+y
aux spike=exp(400*(y-1))
aux corner=min(x,2*y)
aux square=(x-y)^2
aux root=sqrt(-x)
aux upper=heav(y)
aux zero=x^2+y^2-1
"""


@cache
def circle():
    return ddehb.parse_ode(CIRCLE).compile()


def angle(orbit):
    return np.arctan2(*orbit(0.0)[::-1])


@pytest.mark.parametrize("method", ["harmonic", "mesh"])
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("lagged", 0.5),
        ("spike", np.pi / 2),
        ("corner", np.arctan(0.5)),
        ("square", -np.pi / 4),  # of two equal peaks, that with the larger x
        ("root", np.pi),
    ],
)
def test_time_starts_at_the_maximum_of_an_output(name, expected, method):
    orbit = ddehb.find_orbit(circle(), origin=name, method=method)
    assert orbit.origin.lower() == name
    assert abs(np.exp(1j * angle(orbit)) - np.exp(1j * expected)) < 1e-9


def test_rounding_in_an_output_counts_as_error():
    orbit = ddehb.find_orbit(circle(), origin="sum", tol=1e-6)
    assert angle(orbit) == pytest.approx(np.pi / 4, abs=1e-6)


def test_an_output_with_no_peak_is_a_warning():
    with pytest.warns(ddehb.AccuracyWarning, match="output zero is constant"):
        assert ddehb.find_orbit(circle(), origin="zero").origin == "x"
    with pytest.warns(ddehb.AccuracyWarning, match="maximum of upper is so flat"):
        assert ddehb.find_orbit(circle(), origin="upper").period == pytest.approx(np.pi)
    with pytest.raises(ddehb.InputError, match="Did you mean 'Lagged'"):
        ddehb.find_orbit(circle(), origin="laged")


def test_results_branches_and_sweeps_keep_it_in_their_files(tmp_path):
    result = ddehb.analyze(circle(), origin="lagged", count=1)
    assert "maximum of Lagged" in repr(result)
    assert ddehb.load(result.save(tmp_path / "result.npz")).orbit.origin == "Lagged"
    branch = ddehb.continue_orbit(result.orbit, "w", (2, 2.2), max_step=0.1, count=1)
    last = ddehb.load(branch.save(tmp_path / "branch.npz")).orbits[-1]
    assert (last.origin, angle(last)) == ("Lagged", pytest.approx(0.55))
    ddehb.sweep(circle(), {"w": [3]}, origin="lagged", workers=1, out=tmp_path / "sweep.npz")
    orbit = ddehb.load(tmp_path / "sweep.npz").orbits[0]
    assert (orbit.origin, angle(orbit)) == ("Lagged", pytest.approx(0.75))
