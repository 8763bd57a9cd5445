"""Read the states that turn together, and verify that turning them changes no equation."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ddehb.codegen.graph.evaluation import evaluate_all
from ddehb.codegen.graph.nodes import TIME, Node, postorder
from ddehb.runtime.model.interface import Rotations
from ddehb.runtime.support.errors import DeclarationError
from ddehb.runtime.support.naming import name_of, suggestion

_SIZES = (1e-3, 0.1, 1.0, 20.0)  # of the trial states, so that no term hides behind another
_VALUES = 2**23  # held at once: a large graph gets fewer trial states
_LEAST_TRIALS, _MOST_TRIALS = 2, 64
_BROKEN = 1e-10  # of an equation's size near a trial: more than rounding changes it by
_CANCELLED = 1e-14  # of its size for states of size one: what rounding leaves of terms that cancel
_FORM = "a list of pairs of states, such as [('u', 'v')], or of single angles"


def read_rotations(given: Any, states: Sequence[str], ignore_case: bool) -> Rotations:
    """A user's `rotations`, as indices."""
    if given is None:
        return ()
    if not isinstance(given, list | tuple):
        raise DeclarationError(f"`rotations` must be {_FORM}, not {given!r:.60}.")
    fold = str.casefold if ignore_case else str
    indices, found = {fold(name): index for index, name in enumerate(states)}, []
    for entry in given:
        names = [name_of(key) for key in (entry if isinstance(entry, list | tuple) else [entry])]
        if len(names) not in (1, 2) or None in names:
            raise DeclarationError(f"`rotations` must be {_FORM}, but it holds {entry!r:.60}.")
        for name in map(str, names):
            if fold(name) not in indices:
                hint = suggestion(name, states, "state")
                raise DeclarationError(f"`rotations` names {name!r}, which has no equation. {hint}")
        found.append(tuple(indices[fold(str(name))] for name in names))
    members = [state for entry in found for state in entry]
    if twice := [state for state in members if members.count(state) > 1]:
        raise DeclarationError(f"`rotations` names {states[twice[0]]!r} twice. Keep one.")
    return tuple(found)


def symmetry_fault(
    rhs: Sequence[Node], rotations: Rotations, defaults: Sequence[float]
) -> tuple[int, str] | None:
    """An equation that does not turn with the states, and what it does instead.

    Trials are at random states, with the default parameters and with others.
    """
    order, random = postorder(rhs), np.random.default_rng(0)
    count = min(max(_VALUES // (4 * len(_SIZES) * len(order)), _LEAST_TRIALS), _MOST_TRIALS)
    shape = (2, len(_SIZES), count)  # parameters, sizes, trials
    turn, paired = random.uniform(0, 2 * np.pi, shape), {i for e in rotations if e[1:] for i in e}
    lags = sorted({node.value[1] for node in order if node.op == "tap"})
    states = {}
    for lag in lags:
        own = random.standard_normal((len(rhs), *shape)) * np.array(_SIZES)[:, None]
        unpaired = sorted(set(range(len(rhs))) - paired)
        own[unpaired, ..., ::2] = np.abs(own[unpaired, ..., ::2])  # for roots and logarithms
        states[lag] = np.stack([own, _turned(own, rotations, turn, turn)], axis=1)
    given = {node: states[node.value[1]][node.value[0]] for node in order if node.op == "tap"}
    given[TIME] = random.standard_exponential(shape) / np.array(_SIZES)[:, None]
    for node in (node for node in order if node.op == "parameter"):
        value = defaults[node.value]
        given[node] = np.array([value, (value or 1) * random.uniform(0.8, 1.2)])[:, None, None]
    values = evaluate_all(order, given)
    before, after = np.stack([np.broadcast_to(values[f], (2, *shape)) for f in rhs], axis=1)
    with np.errstate(all="ignore"):
        expected = _turned(before, rotations, turn, 0.0)
        sizes = np.nan_to_num(np.abs(before) + np.abs(expected))
        typical = np.median(sizes, axis=-1, keepdims=True)
        allowed = _BROKEN * (sizes + typical) + _CANCELLED * typical[:, :, [_SIZES.index(1)]]
        is_broken = (np.abs(after - expected) > allowed).any(axis=(2, 3))
    if is_broken.any():
        where = "" if is_broken[:, 0].any() else " once the parameters leave their defaults"
        return int(is_broken[:, int(bool(where))].argmax()), f"does not follow{where}"
    is_tried = (np.isfinite(after) & np.isfinite(expected)).any(axis=(1, 2, 3))
    return None if is_tried.all() else (int(is_tried.argmin()), "had no value at any trial state")


def _turned(values: Any, rotations: Rotations, turn: Any, shift: Any) -> Any:
    turned = values.copy()
    for first, *second in rotations:
        if second:
            pair = (values[first] + 1j * values[second[0]]) * np.exp(1j * turn)
            turned[first], turned[second[0]] = pair.real, pair.imag
        else:
            turned[first] += shift
    return turned
