"""Figures in a real Jupyter kernel."""

import base64
import sys

import nbformat
import pytest
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient
from support import ROOT

import qrepeater as qr
from qrepeater._plots import axes

TUTORIAL = ROOT / "examples/tutorial.ipynb"
BEFORE = "import matplotlib\nsettings = dict(dict.items(matplotlib.rcParams))"
UNTOUCHED = "assert dict(dict.items(matplotlib.rcParams)) == settings"
WITH_PYPLOT = "import matplotlib.pyplot as plt\nplt.close(plt.figure())\nqr.plot_fidelity(noise)"


class ThisPython(AsyncKernelManager):
    """Whatever kernels the user has installed, and whichever qrepeater."""

    kernel_spec = KernelSpec(
        argv=[sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"],
        env={"PYTHONPATH": str(ROOT)},
    )


@pytest.fixture(scope="module")
def cells(tmp_path_factory):
    """The tutorial's code and three more cells, run in a folder that holds nothing."""
    notebook, folder = nbformat.read(TUTORIAL, 4), tmp_path_factory.mktemp("notebook")
    notebook.cells.insert(0, nbformat.v4.new_code_cell(BEFORE))
    notebook.cells += map(nbformat.v4.new_code_cell, [UNTOUCHED, WITH_PYPLOT])
    options = {"kernel_manager_class": ThisPython, "timeout": 600, "startup_timeout": 300}
    NotebookClient(notebook, **options).execute(cwd=folder)
    assert not list(folder.iterdir())
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def test_the_tutorial_is_saved_without_outputs():
    saved = nbformat.read(TUTORIAL, 4)
    nbformat.validate(saved)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in saved.cells)


@pytest.mark.slow
def test_each_figure_appears_once_as_an_image(cells):
    counts = []
    for cell in cells:
        images = [o.data["image/png"] for o in cell.outputs if "image/png" in o.get("data", {})]
        assert all(base64.b64decode(image).startswith(b"\x89PNG") for image in images)
        counts.append(len(images))
    assert counts == [cell.source.count("qr.plot_") for cell in cells] and sum(counts) == 5


@pytest.mark.slow
def test_the_tutorial_says_what_its_cells_show(cells):
    outputs = [output for cell in cells for output in cell.outputs]
    assert not [output for output in outputs if output.get("name") == "stderr"]
    text = "\n".join(o.get("text") or o.data["text/plain"] for o in outputs)
    assert "['psi+', 'phi+', 'psi+']" in text and 0 < text.index("FAILED") < text.index("Passed")


def test_no_figure_is_made_past_new_figure():
    sources = [*(ROOT / "qrepeater").glob("_*/**/*.py")]
    makers = [path.name for path in sources if "Figure(" in path.read_text(encoding="utf-8")]
    assert makers == ["axes.py"]
    assert type(qr.plot_fidelity(qr.dephasing(t2=10))) is type(axes.new_figure(1, 1))
