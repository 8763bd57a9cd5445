"""Figures, one file per subject. Nothing outside this package imports Matplotlib."""

from ddehb.runtime.support.errors import Error

try:
    import matplotlib  # noqa: F401
except ImportError:
    raise Error("Plots need Matplotlib. Install it with `pip install matplotlib`.") from None
