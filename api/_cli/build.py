"""ddehb build: compile a model to a module that runs with no SymPy and no compiler."""

import argparse

from ddehb._cli import options, output


def add_parser(subparsers: options.Subparsers) -> None:
    parser = subparsers.add_parser(
        "build",
        help="compile a model to an importable module",
        description="Write a model's .pyx and extension module, and print the module's path. "
        "--set and --preset choose its default parameters.",
    )
    options.add_model(parser, built=False)
    parser.add_argument(
        "-o", "--out", metavar="DIR", type=options.folder, default=".", help="default: here"
    )


def run(arguments: argparse.Namespace) -> None:
    dde = options.chosen_declaration(arguments)
    output.prepare_folder(arguments.out)
    output.report(str(dde.build(arguments.out)))
