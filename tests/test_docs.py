"""A page's ```python blocks run in order in an empty folder. Its ```py blocks do not run."""

import re
import warnings
from pathlib import Path

import matplotlib
import pytest

import metapop as mp

pytestmark = pytest.mark.manual_pages
ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
# The warnings that a page brings about, and those that hang on its short runs' exact draws.
EXPECTED = {
    "ifm": ["Not predicted: kernel", "The visits show missed detections"],
    "input-files": ["matched to a site up to", "as it cannot keep its name"],
}
SHORT_CHAINS = ["The chains have not converged", "is mostly prior"]
INCIDENTAL = {
    "diagnostics": ["Quasi-stationarity is not credible"],
    "model-selection": ["shows no overdispersion"],
}


def read(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize("page", [p for p in PAGES if BLOCK.search(read(p))], ids=lambda p: p.stem)
def test_a_pages_examples_run(page, tmp_path, monkeypatch):
    from matplotlib import pyplot

    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    text, namespace = read(page), {"__name__": "__main__"}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", mp.MetapopWarning)
        for block in BLOCK.finditer(text):
            above = "\n" * text.count("\n", 0, block.start(1))  # so errors name the page's line
            exec(compile(above + block[1], page, "exec"), namespace)
    pyplot.close("all")
    said = [str(item.message) for item in caught if issubclass(item.category, mp.MetapopWarning)]
    expected = EXPECTED.get(page.stem, [])
    allowed = [*expected, *SHORT_CHAINS, *INCIDENTAL.get(page.stem, [])]
    assert not [message for message in said if not any(words in message for words in allowed)]
    assert not [words for words in expected if words not in "".join(said)]


def test_links_lead_somewhere():
    broken = [
        f"{page.name}: {target}"
        for page in [*PAGES, *ROOT.glob("notebooks/*.*")]
        for target in re.findall(r"\]\(([\w./-]+)(?:#[\w-]+)?\)", read(page))
        if not (page.parent / target).exists()
    ]
    assert not broken
