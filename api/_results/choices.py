"""Which state a user means, where only the names are at hand."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ddehb.runtime.support.errors import InputError
from ddehb.runtime.support.naming import name_of, suggestion


def chosen_row(names: Sequence[str], state: Any, default: str | None = None) -> int:
    """As `Model.state_index`, since a loaded result has no model to ask."""
    if isinstance(state, int | np.integer) and -len(names) <= state < len(names):
        return int(state) % len(names)
    if state is None and default is not None:  # the origin, which may be an output
        return names.index(default) if default in names else 0
    return names.index(chosen_name(names, state, "state"))


def chosen_name(names: Sequence[str], key: Any, kind: str) -> str:
    """The one of `names` that `key` means. Letter case counts only where it must."""
    name = name_of(key) or str(key)
    matches = [name] if name in names else [n for n in names if n.casefold() == name.casefold()]
    if len(matches) != 1:
        raise InputError(f"Unknown {kind} {name!r}. {suggestion(name, names, kind)}")
    return matches[0]
