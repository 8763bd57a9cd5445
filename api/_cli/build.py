"""ddehb build: compile an .ode file to a module that runs with no SymPy and no compiler."""

import argparse

from ddehb._cli import options, output


def add_parser(subparsers: options.Subparsers) -> None:
    parser = subparsers.add_parser(
        "build",
        help="compile an .ode file to an importable module",
        description="Write a model's .pyx and extension module, and print the module's path. "
        "--set and --preset choose its default parameters.",
    )
    options.add_model(parser, "an .ode file")
    parser.add_argument(
        "-o", "--out", metavar="DIR", type=options.folder, default=".", help="default: here"
    )


def run(arguments: argparse.Namespace) -> None:
    from ddehb._io.paths import as_path
    from ddehb._models import read_file

    defaults = options.chosen_parameters(arguments)
    dde = read_file(as_path(arguments.model), defaults, arguments.preset, arguments.rotations)
    output.prepare_folder(arguments.out)
    output.report(str(dde.build(arguments.out)))
