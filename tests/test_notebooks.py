import os
from pathlib import Path

import nbclient
import nbformat
import pytest

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))


def plots(notebook):
    outputs = (output for cell in notebook.cells for output in cell.get("outputs", ()))
    return sum("image/png" in output.get("data", {}) for output in outputs)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook_runs_and_is_committed_with_its_plots(path, monkeypatch):
    notebook = nbformat.read(path, as_version=4)
    committed = plots(notebook)
    assert committed > 0
    if path.stem != "first-flight" and not os.environ.get("JAXENTRY_ALL_NOTEBOOKS"):
        pytest.skip("takes minutes; set JAXENTRY_ALL_NOTEBOOKS=1 to run it")
    monkeypatch.delenv("MPLBACKEND")
    assert plots(nbclient.execute(notebook)) == committed
