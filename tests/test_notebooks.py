import nbformat
import pytest
from nbclient import NotebookClient

from tests.conftest import ROOT


@pytest.mark.parametrize(
    "path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem
)
def test_a_notebook_is_saved_with_its_figures_and_still_runs(path, monkeypatch):
    def figures():
        return sum(
            "image/png" in out.get("data", {})
            for cell in notebook.cells
            for out in cell.get("outputs", [])
        )

    notebook = nbformat.read(path, as_version=4)
    saved = figures()
    monkeypatch.setenv("T2CD_SMALL", "1")
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": path.parent}}).execute()
    assert figures() == saved > 0
