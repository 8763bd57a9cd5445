"""Which states or parameters a user wants drawn. A loaded result has no model to ask."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ddehb._plots.style import COLOURS
from ddehb.runtime.support.errors import InputError
from ddehb.runtime.support.naming import name_of, suggestion


def chosen_rows(names: Sequence[str], states: Any) -> list[int]:
    """The positions of one state or several; by default, as many as there are colours."""
    if states is None:
        return list(range(min(len(names), len(COLOURS))))
    several = isinstance(states, Iterable) and name_of(states) is None
    rows = [chosen_row(names, state) for state in (states if several else [states])]
    if not rows:
        raise InputError("states is empty. Name at least one, or leave it out.")
    return list(dict.fromkeys(rows))


def chosen_row(names: Sequence[str], state: Any, default: str | None = None) -> int:
    """The position of a state, given by name, by its SymPy function or by position."""
    if isinstance(state, int | np.integer) and -len(names) <= state < len(names):
        return int(state) % len(names)
    return names.index(chosen_name(names, default if state is None else state, "state"))


def chosen_name(names: Sequence[str], key: Any, kind: str) -> str:
    """The one of `names` that `key` means. Letter case counts only where it must."""
    name = name_of(key) or str(key)
    matches = [name] if name in names else [n for n in names if n.casefold() == name.casefold()]
    if len(matches) != 1:
        raise InputError(f"Unknown {kind} {name!r}. {suggestion(name, names, kind)}")
    return matches[0]
