"""The notebooks are stored clean, run from top to bottom, and show tables and plots rather than bare objects."""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient
from nbformat.v4 import new_code_cell, new_notebook

FOLDER = Path(__file__).parents[2] / "notebooks"
QUICK = ["output.format=parquet", "output.skip=[exposure, cells]"]
TINY_NETWORKS = ["fairness.alpha=0.01", "model.neural={width: 4, depth: 1, steps_per_alpha: 10}"]
# By notebook: the parameters that make it quick, and how many plots it draws.
NOTEBOOKS = {
    "1_tour": ({"POLICIES": 3000, "OVERRIDES": QUICK}, 2),
    "2_case_study": ({"MADE_UP_PEOPLE": 4000, "OVERRIDES": QUICK}, 2),
    "3_fairness_methods": ({"POLICIES": 3000, "OVERRIDES": QUICK + TINY_NETWORKS}, 3),
}


def read(name):
    return nbformat.read(FOLDER / f"{name}.ipynb", as_version=4)


@pytest.fixture(scope="module")
def outputs(tmp_path_factory):
    """By notebook. They share one kernel, but no variable."""
    cells = {}
    for name, (parameters, _) in NOTEBOOKS.items():
        cells[name] = [new_code_cell("%reset -f")]
        for cell in read(name).cells:
            if cell.cell_type == "code":
                cells[name].append(new_code_cell(cell.source))
            if "parameters" in cell.metadata.get("tags", ()):
                cells[name] += [new_code_cell(f"{key} = {value!r}") for key, value in parameters.items()]
    joined, folder = new_notebook(), tmp_path_factory.mktemp("notebooks")
    joined.cells = [cell for own in cells.values() for cell in own]
    try:
        NotebookClient(joined, timeout=900, kernel_name="python3").execute(cwd=folder)
    finally:
        nbformat.write(joined, folder / "executed.ipynb")
    return {name: [output for cell in own for output in cell.outputs] for name, own in cells.items()}


def test_notebooks_are_stored_without_outputs():
    assert sorted(path.stem for path in FOLDER.glob("*.ipynb")) == list(NOTEBOOKS)
    for notebook in map(read, NOTEBOOKS):
        nbformat.validate(notebook)
        assert not [cell for cell in notebook.cells if cell.get("outputs") or cell.get("execution_count")]


@pytest.mark.parametrize("name", NOTEBOOKS)
@pytest.mark.slow
def test_every_result_is_a_table_or_a_plot(outputs, name):
    shown = [output.data for output in outputs[name] if "data" in output]
    assert sum("image/png" in data for data in shown) == NOTEBOOKS[name][1]
    assert all("image/png" in data or "<td>" in data.get("text/html", "") for data in shown)
    assert not [output.text for output in outputs[name] if re.search(r"\w+Warning:", output.get("text", ""))]
