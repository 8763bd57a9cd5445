"""The shared models and their reference values."""

import json
from functools import cache
from pathlib import Path

import numpy as np

import ddehb

ROOT = Path(__file__).parents[1]
MODELS, STORED, EXAMPLES = ROOT / "tests" / "models", ROOT / "tests" / "stored", ROOT / "examples"
SMOOTH = [
    "kotani",
    "cortico_thalamic",
    "mackey_glass",
    "hutchinson",
    "two_neurons",
    "stuart_landau",
]
HARD = ["mackey_glass_doubled", "ikeda_long_delay", "hutchinson_spiky", "van_der_pol_stiff"]


@cache
def model(name):
    return ddehb.read_ode(MODELS / f"{name}.ode").compile()


@cache
def reference(name):
    return json.loads((MODELS / f"{name}.json").read_text())


def relative_error(values, expected):
    return np.abs(np.asarray(values) - expected).max() / np.abs(expected).max()
