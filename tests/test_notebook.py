"""The example notebook runs, and what it has stored is fit to be read."""

import os
import re
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOK = Path(__file__).parent.parent / "examples" / "equations_to_scenario.ipynb"


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def printed(notebook):
    return "".join(each.text for each in outputs(notebook) if each.get("name") == "stdout")


def figures(notebook):
    return sum("image/png" in each.get("data", {}) for each in outputs(notebook))


def test_it_is_stored_with_its_outputs_and_nothing_of_the_machine_that_ran_it():
    notebook = nbformat.read(NOTEBOOK, 4)
    counts = [cell.execution_count for cell in notebook.cells if cell.cell_type == "code"]
    assert counts == list(range(1, len(counts) + 1)) and figures(notebook) == 3 and NOTEBOOK.stat().st_size < 300_000
    assert not [each for each in outputs(notebook) if each.output_type == "error" or each.get("name") == "stderr"]
    assert not re.search(r"site-packages|[\s\"'(]/(home|root|tmp|work|Users)/", NOTEBOOK.read_text(encoding="utf-8"))


@pytest.mark.slow
def test_it_runs_and_gives_the_estimates_that_it_has_stored(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    stored, fresh = (nbformat.read(NOTEBOOK, 4) for _ in range(2))
    NotebookClient(fresh, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    known, found = ([*map(float, re.findall(r"[βγk]: +([\d.]+) \+/-", printed(each)))] for each in (stored, fresh))
    assert len(known) == 3 and found == pytest.approx(known, rel=1e-3) and figures(fresh) == 3
