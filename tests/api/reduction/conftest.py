from functools import cache
from pathlib import Path

import numpy as np
import pytest

import ddehb
from support import model


@cache
def _own_model(name):
    return ddehb.read_ode(Path(__file__).parent / "models" / f"{name}.ode").compile()


@cache
def _orbit(name, **parameters):
    if name in ("landau", "relay", "rotator"):
        return ddehb.find_orbit(_own_model(name), parameters)
    if name != "twist":
        return ddehb.find_orbit(model(name), parameters)
    phases = 2 * np.pi * np.arange(16) / 16
    circle = np.array([np.cos(phases), np.sin(phases), np.ones(16)])
    return ddehb.find_orbit(_own_model(name), parameters, guess=(np.pi, circle))


@pytest.fixture(scope="session")
def own_model():
    """A compiled model from this folder, by name."""
    return _own_model


@pytest.fixture(scope="session")
def orbit_of():
    """The orbit of a shared model, or of one in this folder, at the given parameters."""
    return _orbit
