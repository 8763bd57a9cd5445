"""Show a figure once in a notebook, also when it is the value of its cell."""

import sys
from functools import partial

import matplotlib
from matplotlib.figure import Figure


def shown_once(figure: Figure) -> Figure:
    """The inline backend shows each open figure after a cell, and IPython shows the cell's value.

    Closing the figure at once would hide it from a cell that goes on, and from pyplot.
    """
    if "IPython" in sys.modules and matplotlib.get_backend().endswith("inline"):
        vars(figure)["_repr_mimebundle_"] = partial(_close_if_result, figure)
    return figure


def _close_if_result(figure: Figure, **_: object) -> None:
    """IPython calls this whenever it shows the figure. None leaves the picture to it."""
    from matplotlib import pyplot

    # IPython's hook says when it is showing a cell's value, and ipykernel's holds a message then.
    if any(getattr(sys.displayhook, sign, None) for sign in ("is_active", "msg")):
        pyplot.close(figure)
