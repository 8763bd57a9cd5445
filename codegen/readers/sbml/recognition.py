"""Tell an SBML file from the other kinds of model file."""

import re
from pathlib import Path

_SUFFIXES = (".xml", ".sbml", ".omex")
_OPENING = 1024  # bytes
# Byte-order marks, and the zeros of UTF-16 and UTF-32, may stand anywhere among these letters.
_PADDING = b"\xef\xbb\xbf\xff\xfe\0"
_XML = re.compile(rb"\s*<(\?xml|!--|!DOCTYPE|(\w+:)?sbml)")


def is_sbml(path: Path) -> bool:
    """Whether `read_sbml` is the one to read this file, or to say why it cannot."""
    if path.suffix.lower() in _SUFFIXES:
        return True
    try:
        if not path.is_file():  # a pipe can be read only once
            return False
        with path.open("rb") as file:
            return bool(_XML.match(file.read(_OPENING).translate(None, _PADDING)))
    except (OSError, ValueError):
        return False
