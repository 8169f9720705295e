import os
from pathlib import Path

import nbclient
import nbformat
import pytest

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))

# Run before a notebook's own cells, so that it makes the same calls on fewer flights.
REDUCED = """
import gc
import inspect
import jaxentry
import support
from jaxentry.compiled import machine, one_kernel
from jaxentry.design.targeting import solve

gc.set_threshold(100_000)
machine.CPU_CHUNK = solve._MIN_FRESH_SAMPLES = 16

# For so few flights, one large kernel would not repay its compiling.
one_kernel.is_wanted = lambda *_: False

jaxentry.optimize = support.optimised()(jaxentry.optimize)

def reduce(name, **most):
    function = getattr(jaxentry, name)

    def reduced(*args, **kwargs):
        call = inspect.signature(function).bind(*args, **kwargs)
        call.apply_defaults()
        for key, value in most.items():
            given = call.arguments[key]
            call.arguments[key] = min(given, value) if isinstance(given, int | float) else value
        if call.arguments.get("keep_limits"):  # A step flies enough to see a few violations.
            call.arguments["keep_limits"] = 0.8
        return function(*call.args, **call.kwargs)

    setattr(jaxentry, name, reduced)

reduce("disperse", samples=16, histories=4)
reduce("compare", samples=16)
reduce("sensitivity", samples=16)
reduce("solve", samples=16, percentile=50)
reduce("abort_study", samples=4, times=(0, 80, 160, 240))
reduce("risk", flights=3000)
reduce("tune", steps=1, batch=32, validation=32, gradient="sampled")
"""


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
    notebook.cells.insert(0, nbformat.v4.new_code_cell(REDUCED))
    monkeypatch.delenv("MPLBACKEND")
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parent), prepend=os.pathsep)
    assert plots(nbclient.execute(notebook)) == committed
