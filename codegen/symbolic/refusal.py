"""Refusals that say where their cause lies, so that a file reader can add the line."""

from typing import Any

from ddehb.runtime.support.errors import DeclarationError

_PLACES = {
    "equation": "the equation for",
    "history": "the history of",
    "initial": "the initial value of",
    "output": "the output",
    "period": "the argument",
}


class Unusable(Exception):
    """Why one term cannot be translated. The translator adds where it stands."""


def place(part: str, state: str) -> str:
    return f"{_PLACES[part]} {state}"


def refusal(reason: str, part: str, state: str, term: Any = None) -> DeclarationError:
    return DeclarationError(f"In {place(part, state)}: {reason}", part, state, term)
