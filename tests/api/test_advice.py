"""Messages name only the causes that were found, and their advice works."""

import functools
import math
import re

import numpy as np
import pytest

import ddehb
from support import MODELS, model


@functools.cache
def orbit(tol=1e-10):
    return ddehb.find_orbit(model("stuart_landau"), tol=tol)


def decorated(function):
    return functools.wraps(function)(lambda *arguments: function(*arguments))


USES = {
    "simulate": lambda f: ddehb.simulate(orbit().model, 1, forcing=f),
    "one state": lambda f: ddehb.simulate(orbit().model, 1, forcing={0: f}),
    "history": lambda f: ddehb.find_orbit(orbit().model, history=f),
    "entrainment": lambda f: ddehb.entrainment(orbit(), f),
    "coupling": lambda f: ddehb.interaction_function(orbit(), f),
}


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize("wrong", [lambda: 0, lambda t, x, y: 0, decorated(lambda: 0), math.fsum])
def test_a_function_with_the_wrong_signature_is_shown_the_right_one(use, wrong):
    with pytest.raises(ddehb.InputError, match=r"such as lambda (t|own, other):"):
        USES[use](wrong)


@pytest.mark.parametrize("use", USES)
def test_a_fault_within_a_function_keeps_its_traceback(use):
    with pytest.raises(TypeError, match="NoneType"):
        USES[use](lambda *_: None + 1)


def test_a_neutral_network_is_called_disconnected_only_if_it_is():
    H = ddehb.interaction_function(orbit(), lambda own, other: other - own)
    with pytest.warns(ddehb.AccuracyWarning, match="has 2 groups"):
        H.synchrony(np.kron(np.eye(2), np.ones((2, 2))))
    with pytest.warns(ddehb.AccuracyWarning, match=r"False\. Try another coupling"):
        H.splay(-np.ones((5, 5)))


def test_a_rough_coupling_is_accepted_at_the_tol_that_is_offered():
    def coupling(own, other):
        return np.sign(other - 0.3)

    with pytest.warns(ddehb.AccuracyWarning, match="had not converged") as caught:
        ddehb.interaction_function(orbit(), coupling)
    offered = float(re.search(r"only to (\S+),", str(caught[0].message))[1])
    ddehb.interaction_function(orbit(offered), coupling)


def test_a_forcing_is_weak_below_the_strength_that_is_offered():
    tongues = ddehb.entrainment(orbit(), {0: np.sin})
    with pytest.warns(ddehb.AccuracyWarning, match="not weak") as caught:
        tongues.locking_range(10)
    tongues.locking_range(0.99 * float(re.search(r"below (\S+),", str(caught[0].message))[1]))


def test_a_model_that_is_given_to_load_is_not_called_damaged():
    with pytest.raises(ddehb.FileFormatError, match=r"ddehb saved\. It is a model"):
        ddehb.load(MODELS / "kotani.ode")


def test_a_file_too_large_for_memory_is_not_called_damaged(tmp_path, monkeypatch):
    def no_memory(*_, **__):
        raise MemoryError

    path = ddehb.analyze(model("stuart_landau"), count=1).save(tmp_path / "result.npz")
    monkeypatch.setattr("numpy.lib.format.read_array", no_memory)
    with pytest.raises(ddehb.LimitError, match="Out of memory"):
        ddehb.load(path)
