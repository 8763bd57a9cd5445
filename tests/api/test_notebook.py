"""Figures and progress in a real Jupyter kernel."""

import nbformat
import pytest
from nbclient import NotebookClient

from support import model

SET_UP = """
import sys, time, ddehb
sys.modules["ipywidgets"] = None  # as if it were not installed
from ddehb.runtime.support import progress
progress._QUIET_SECONDS = 3600
result = ddehb.analyze({module!r}, count=1)
H = ddehb.interaction_function(result.orbit, lambda own, other: other - own)
"""
FIGURES = {
    "last": "result.plot()",
    "assigned": "figure = H.plot()",
    "added to": "import matplotlib.pyplot as plt; figure = H.plot(); assert plt.gcf() is figure",
    "own axes": "H.plot(ax=plt.subplots()[1])",
    "again": "figure",
}
BAR = """
progress._QUIET_SECONDS = 0
with progress.progress("counting", total=3):
    while not progress._this_thread.display._drawn:
        time.sleep(0.01)
"""


@pytest.fixture(scope="module")
def outputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("notebook")
    module = folder / "model.so"
    module.write_bytes(model("mackey_glass")._binary)
    sources = {"set-up": SET_UP.format(module=str(module)), **FIGURES, "bar": BAR}
    notebook = nbformat.v4.new_notebook(
        cells=list(map(nbformat.v4.new_code_cell, sources.values()))
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("MPLBACKEND")
        for name in ("IPYTHONDIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR"):
            patch.setenv(name, str(folder))  # the user's own kernels and profile stay out
        NotebookClient(notebook, kernel_name="python3", timeout=300).execute()
    return {name: cell.outputs for name, cell in zip(sources, notebook.cells, strict=True)}


def test_a_figure_is_shown_once_and_a_bar_without_a_warning(outputs):
    pictures = {
        name: sum("image/png" in output.get("data", {}) for output in outputs[name])
        for name in FIGURES
    }
    assert pictures == dict.fromkeys(FIGURES, 1)
    assert "counting" in str(outputs["bar"])
    assert "Warning" not in "".join(o.get("text", "") for cell in outputs.values() for o in cell)
