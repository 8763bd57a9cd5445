"""The two ways in: from a path, and from text."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ddehb.codegen.declaration import DDE
from ddehb.codegen.readers.xpp.assembly import Assembly
from ddehb.codegen.readers.xpp.settings import choose_preset
from ddehb.codegen.readers.xpp.syntax.arrays import expand
from ddehb.codegen.readers.xpp.syntax.source import read_text, split_lines
from ddehb.codegen.readers.xpp.syntax.statements import read_statements
from ddehb.runtime.support.errors import InputError


def read_ode(
    path: str | os.PathLike[str],
    parameters: Mapping[Any, float] | None = None,
    *,
    preset: str | None = None,
) -> DDE:
    """Read an XPPAUT ``.ode`` file. The model is named after the file.

    `preset` chooses one of the file's named ``set``s. `parameters`, by symbol or by string in any
    letter case, then replaces default values, for instance to switch a stimulus off.

    A file that cannot be used raises `ModelError`, with the line and the fix. Where XPPAUT reads
    a line in a surprising way, we follow it and issue a `ModelWarning`.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"read_ode takes the path of a file, not {type(path).__name__}.")
    if isinstance(path, str) and "\n" in path and "=" in path:
        raise InputError("read_ode takes the path of a file. For the text of one, use parse_ode.")
    file = Path(os.path.expanduser(os.fsdecode(path)))
    return _read(read_text(file), str(file), file.stem, parameters, preset)


def parse_ode(
    text: str,
    parameters: Mapping[Any, float] | None = None,
    *,
    preset: str | None = None,
    name: str = "model",
) -> DDE:
    """Read a model from the text of an ``.ode`` file, as `read_ode` does."""
    if not isinstance(text, str):
        raise InputError(
            f"parse_ode takes text, not {type(text).__name__}. For a file, use read_ode."
        )
    return _read(text, f"<{name}>", name, parameters, preset)


def _read(
    text: str, file: str, name: str, overrides: Mapping[Any, float] | None, preset: str | None
) -> DDE:
    statements = read_statements(expand(split_lines(text, file)))
    chosen = choose_preset(statements, preset, file)
    return Assembly(statements, file, chosen, overrides).declare(name)
