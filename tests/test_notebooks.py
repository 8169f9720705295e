from pathlib import Path

import nbclient
import nbformat
import pytest

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))


def plots(notebook):
    outputs = (output for cell in notebook.cells for output in cell.get("outputs", ()))
    return sum("image/png" in output.get("data", {}) for output in outputs)


def test_notebooks_are_committed_with_their_plots():
    assert [path.name for path in NOTEBOOKS if not plots(nbformat.read(path, 4))] == []


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook_runs(path, monkeypatch):
    notebook = nbformat.read(path, 4)
    committed = plots(notebook)
    monkeypatch.delenv("MPLBACKEND")
    assert plots(nbclient.execute(notebook)) == committed
