"""The error for a declaration that cannot be used."""

from typing import Any

from ddehb.runtime.support.errors import ModelError


class DeclarationError(ModelError):
    """A refusal that says where its cause lies, so that a file reader can add the line.

    `part` is "equation", "history", "initial" or "output"; `state` is the name of that state or
    output; `term` is the SymPy expression at fault. Each is None where it does not apply.
    """

    def __init__(
        self, message: str, part: str | None = None, state: str | None = None, term: Any = None
    ) -> None:
        super().__init__(message)
        self.part, self.state, self.term = part, state, term


_PLACES = {
    "equation": "the equation for",
    "history": "the history of",
    "initial": "the initial value of",
    "output": "the output",
}


def place(part: str, state: str) -> str:
    return f"{_PLACES[part]} {state}"


def refusal(reason: str, part: str, state: str, term: Any = None) -> DeclarationError:
    return DeclarationError(f"In {place(part, state)}: {reason}", part, state, term)
