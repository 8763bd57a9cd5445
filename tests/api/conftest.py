import csv
from functools import cache

import numpy as np
import pytest
from matplotlib import pyplot

import ddehb
from ddehb._cli import main
from support import MODELS, model

# The cycle is the unit circle, with period 2 pi / Omega.
CIRCLE = """
x'=x-Omega*y-x*(x^2+y^2)+Amp*sin(t)
y'=y+Omega*x-y*(x^2+y^2)
par Omega=2,Amp=1
init x=0.5
aux lagged=delay(x,0.25)
aux upper=heav(y)
aux root=sqrt(x)
set quiet {Amp=0}
done
"""


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="session")
def analysis():
    """The default analysis of a shared model, by name."""
    return cache(lambda name: ddehb.analyze(model(name)))


@pytest.fixture(scope="session")
def contracting():
    """An orbit whose one mode has curves beyond double precision."""
    with pytest.warns(ddehb.AccuracyWarning, match="no amplitude response.*double precision"):
        return ddehb.analyze(model("van_der_pol_stiff"), {"k": 0}, method="harmonic")


@pytest.fixture
def circle(tmp_path):
    """An .ode file with a stimulus that is switched on, a preset, and aux outputs."""
    path = tmp_path / "circle.ode"
    path.write_text(CIRCLE)
    return path


@pytest.fixture(scope="session")
def built(tmp_path_factory):
    """The module of the cortico-thalamic model."""
    return ddehb.read_ode(MODELS / "cortico_thalamic.ode").build(tmp_path_factory.mktemp("built"))


@pytest.fixture
def command(capsys):
    """Runs the command line in this process, giving (status, standard output, standard error)."""

    def run(*words):
        try:
            status = main([str(word) for word in words])
        except SystemExit as exit:
            status = exit.code
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def read_columns():
    def read(path):
        with open(path, encoding="utf-8", newline="") as file:
            header, *rows = csv.reader(file)
        return dict(zip(header, np.array(rows, float).T, strict=True))

    return read
