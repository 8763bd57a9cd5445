"""A script that compiles one C file in the current folder into an extension module.

Usage: python setuptools_driver.py MODULE FLAG...

It loads setuptools, and then waits for a line on standard input that says the file is ready.
As a process of its own it loads while Cython works, and its output can go to the log.
"""

import sys


def main(module: str, *flags: str) -> None:
    # setuptools would spend longer importing Cython, which is not needed here, than compiling.
    sys.modules["Cython"] = None  # type: ignore[assignment]
    import logging

    from setuptools import Distribution, Extension
    from setuptools.command.build_ext import build_ext

    logging.basicConfig(level=logging.INFO, format="%(message)s", force=True)
    extension = Extension(module, ["module.c"], extra_compile_args=list(flags), libraries=["m"])
    command = build_ext(Distribution({"ext_modules": [extension]}))
    command.build_lib = "built"
    command.build_temp = "objects"
    command.ensure_finalized()
    if sys.stdin.readline():
        try:
            command.run()
        except Exception as error:
            sys.exit(str(error))


if __name__ == "__main__":
    main(*sys.argv[1:])
