"""ddehb doctor: check that this machine can compile models, and say how to mend what it lacks."""

import argparse
import sys

from ddehb import __version__
from ddehb._cli import options, output
from ddehb._cli.output import FAILED


def add_parser(subparsers: options.Subparsers) -> None:
    parser = subparsers.add_parser(
        "doctor",
        help="check that this machine can compile models",
        description="Check the packages, the C compiler and the cache, then build a small model.",
    )
    parser.add_argument("--json", action="store_true", help="print JSON instead of the report")


def run(arguments: argparse.Namespace) -> int:
    from ddehb.codegen.doctor import diagnose

    checks = diagnose()
    failed = [check.name for check in checks if not check.ok]
    if arguments.json:
        entries = [check._asdict() for check in checks]
        output.print_json({"format_version": 1, "ok": not failed, "checks": entries})
    else:
        output.report(f"ddehb {__version__} on Python {sys.version.split()[0]} ({sys.executable})")
        width = max(len(check.name) for check in checks)
        for name, ok, detail in checks:
            output.report(f"  {'ok' if ok else 'FAILED':8}{name:{width}}  {detail}")
    if failed:
        output.tell(f"ddehb: these checks failed: {', '.join(failed)}. Built modules still run.")
    return FAILED if failed else 0
