"""The `ddehb` command.

Each sub-command is a module with `add_parser(subparsers)`, and `run(arguments)`, which returns an
exit status or None. It imports NumPy and the solvers only within `run`, so that help is instant.
"""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from ddehb import __version__
from ddehb._cli.output import FAILED, INTERRUPTED, PIPE_CLOSED, tell, tell_trouble
from ddehb.runtime.support.errors import AccuracyWarning, Error, ModelWarning
from ddehb.runtime.support.progress import stage

_COMMANDS = {
    "analyze": "analyze",
    "response": "response",
    "pulse": "pulse",
    "simulate": "simulate",
    "build": "build",
    "continue": "continuation",
    "chart": "chart",
    "sweep": "sweep",
    "doctor": "doctor",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and give its exit status. A failure is a short message."""
    try:
        return _run(list(sys.argv[1:] if argv is None else argv))
    except KeyboardInterrupt:
        tell("ddehb: interrupted")
        return INTERRUPTED
    except BrokenPipeError:
        # Python flushes standard output once more as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
    except Exception as error:
        if os.environ.get("DDEHB_TRACEBACK"):
            raise
        tell_trouble("error", _explained(error))
        return FAILED


def _run(words: list[str]) -> int:
    arguments = _parser(words).parse_args(words)
    with warnings.catch_warnings(), stage(f"ddehb {arguments.command}"):
        if not sys.warnoptions:  # the user's -W or PYTHONWARNINGS has the last word
            for category in (AccuracyWarning, ModelWarning):
                warnings.simplefilter("default", category)
        warnings.showwarning = lambda message, *_, **__: tell_trouble("warning", message)
        status = import_module(f"{__name__}.{_COMMANDS[arguments.command]}").run(arguments)
    sys.stdout.flush()
    return int(status or 0)


def _parser(words: list[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="ddehb",
        description="Periodic orbits, Floquet modes and response curves of delay equations.",
        epilog="`ddehb COMMAND --help` describes a command.",
    )
    parser.add_argument("--version", action="version", version=f"ddehb {__version__}")
    subparsers = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for command in [word for word in words[:1] if word in _COMMANDS] or _COMMANDS:
        import_module(f"{__name__}.{_COMMANDS[command]}").add_parser(subparsers)
    for subparser in subparsers.choices.values():
        subparser.allow_abbrev = False  # or any new flag could break a script
    return parser


def _explained(error: Exception) -> str:
    if isinstance(error, Error | OSError | Warning):
        return str(error)
    if isinstance(error, MemoryError):
        asked = f" ({error})" if str(error) else ""
        return f"Out of memory{asked}. Ask for less, or allow the process more."
    if isinstance(error, ModuleNotFoundError):
        return f"This needs the package {error.name}, which is not installed."
    return (
        f"{type(error).__name__}: {error}. This is a fault in ddehb; "
        "set DDEHB_TRACEBACK=1 to see where it arose."
    )
