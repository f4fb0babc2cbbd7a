import json
import shutil
from pathlib import Path

import pytest

pytestmark = pytest.mark.manual_pages
ROOT = Path(__file__).parents[1]


NOTEBOOKS = [
    pytest.param(path, id=path.stem, marks=[] if path.stem == "cameras" else pytest.mark.slow)
    for path in sorted(ROOT.glob("notebooks/*.ipynb"))
]


@pytest.mark.parametrize("path", NOTEBOOKS)
def test_a_notebook_runs(path, tmp_path, monkeypatch):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    notebook = nbformat.read(path, as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells), "clear the outputs"
    shutil.copytree(ROOT / "data", tmp_path / "data")
    (folder := tmp_path / "notebooks").mkdir()
    monkeypatch.delenv("MPLBACKEND", raising=False)
    nbclient.execute(notebook, cwd=str(folder), timeout=900)
    shown = json.dumps([cell.get("outputs") for cell in notebook.cells])
    assert "image/png" in shown
    if path.stem == "rail":
        assert "Warming up" in shown, "no progress bar"
        assert "<strong>Incidence function model</strong>" in shown
