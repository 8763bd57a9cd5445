from pathlib import Path

import pytest

import ddehb
from support import model


def _compiled(name):
    return ddehb.read_ode(Path(__file__).parent / "models" / f"{name}.ode").compile()


@pytest.fixture(scope="session")
def radial():
    return _compiled("radial")


@pytest.fixture(scope="session")
def ring():
    return _compiled("ring")


@pytest.fixture(scope="session")
def planar():
    return _compiled("planar")


@pytest.fixture(scope="session")
def hopf():
    return ddehb.hopf_points(model("mackey_glass"), "tau", (0, 2))[0]


@pytest.fixture(scope="session")
def branch(hopf):
    """Mackey-Glass from its Hopf point to tau = 2."""
    return ddehb.continue_orbit(hopf, "tau", (0, 2))


@pytest.fixture(scope="session")
def folded(radial):
    """r^4 - r^2 = p: a subcritical Hopf point at p = 0, and a fold at p = -1/4."""
    (start,) = ddehb.hopf_points(radial, "p", (-1, 1), {"d": 1, "e": -1})
    return ddehb.continue_orbit(start, "p", (-1, 1))


@pytest.fixture(scope="session")
def normal_forms():
    return _compiled("normal_forms")


@pytest.fixture(scope="session")
def forced_circle():
    return _compiled("forced_circle")


@pytest.fixture(scope="session")
def mathieu():
    return _compiled("mathieu")


@pytest.fixture(scope="session")
def twisted():
    return _compiled("twisted")
