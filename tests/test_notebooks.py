import pytest

from tests.conftest import ROOT

nbformat = pytest.importorskip("nbformat", reason="needs the dev extra")
nbclient = pytest.importorskip("nbclient", reason="needs the dev extra")
pytestmark = pytest.mark.notebooks
each_notebook = pytest.mark.parametrize(
    "path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem
)
# The run only shows that the code still works, so its longest steps are made shorter.
SHORTER = {
    "2": {"        600,\n": "        100,\n        tune=100,\n"},
    "3": {"199, seed=1": "3, seed=1", "tau=[11, 13, 15, 17]": "tau=[11, 13]"},
    "4": {"clean=4": "clean=2", "pm.sample(400,": "pm.sample(100, tune=100,"},
    "5": {"student_model, seed=1": "student_model, draws=20, tune=30, seed=1"},
    "7": {"pm.sample(500, tune=300,": "pm.sample(50, tune=50,"},
}


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def figures_by_cell(notebook):
    return [
        sum(any(kind.startswith("image/") for kind in out.get("data", {})) for out in cell.outputs)
        for cell in code_cells(notebook)
    ]


@each_notebook
def test_a_notebook_is_saved_from_one_clean_run(path):
    cells = code_cells(nbformat.read(path, as_version=4))
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [out for cell in cells for out in cell.outputs]
    assert not [out for out in outputs if out.output_type == "error" or out.get("name") == "stderr"]


@each_notebook
def test_a_notebook_still_runs_and_draws_its_saved_figures(path):
    notebook = nbformat.read(path, as_version=4)
    saved = figures_by_cell(notebook)
    assert any(saved)
    for long, short in SHORTER.get(path.stem[0], {}).items():
        (cell,) = (cell for cell in code_cells(notebook) if long in cell.source)
        cell.source = cell.source.replace(long, short)
    nbclient.NotebookClient(
        notebook, timeout=600, resources={"metadata": {"path": path.parent}}
    ).execute()
    assert figures_by_cell(notebook) == saved
