"""The manual's examples and links. `docs/_site/blocks.py` says which blocks run."""

import os
import re
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import matplotlib
import pytest

import metapop as mp
from docs._site.blocks import blocks

pytestmark = pytest.mark.manual_pages
ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
# The rest take several seconds each, and are left to `make test-slow` and `make docs`.
QUICK = {
    *("r", "metalandsim", "formulas", "status", "model-selection", "figures-and-report"),
    *("read-a-survey", "records", "add-covariates", "plan-a-survey"),
    *("false-detections", "two-species", "states", "abundance", "interacting", "sources"),
}
SHORT_CHAINS = ["The chains have not converged", "is mostly prior"]  # they hang on exact draws


def read(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.stem, marks=[] if page.stem in QUICK else pytest.mark.slow)
        for page in PAGES
        if any(blocks(read(page)))
    ],
)
def test_a_pages_examples_run(page, tmp_path, monkeypatch):
    from matplotlib import pyplot

    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    text, namespace = read(page), {"__name__": "__main__"}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", mp.MetapopWarning)
        for block in blocks(text):
            above = "\n" * (1 + text.count("\n", 0, block.start))  # so errors name the page's line
            exec(compile(above + block.code, page, "exec"), namespace)
    pyplot.close("all")
    said = [str(item.message) for item in caught if issubclass(item.category, mp.MetapopWarning)]
    assert not [message for message in said if not any(words in message for words in SHORT_CHAINS)]


@pytest.mark.slow
def test_the_examples_in_r_run(tmp_path):
    libraries = ["Rscript", "-e", "library(reticulate); library(unmarked)"]
    if not shutil.which("Rscript") or subprocess.run(libraries, capture_output=True).returncode:
        pytest.skip("R with reticulate and unmarked is not installed")
    text = "".join(read(DOCS / "coming-from" / name) for name in ("r.md", "unmarked.md"))
    code = re.findall(r"^```r\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
    (tmp_path / "examples.R").write_text("".join(code))
    settings = os.environ | {"RETICULATE_PYTHON": sys.executable, "R_LIBS": str(tmp_path)}
    for command in ["R", "CMD", "INSTALL", ROOT / "r"], ["Rscript", "examples.R"]:
        done = subprocess.run(command, cwd=tmp_path, env=settings, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
    assert re.search(r"\npsi_coef\[log\(area_ha\)\] +0\.3", done.stdout)


def anchors(page):
    """As GitHub and the site make them."""
    titles = re.findall(r"^#+ (.*)", read(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles}


def links(page):
    for path, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", read(page)):
        yield (page.parent / path).resolve() if path else page, anchor


def test_links_lead_somewhere():
    broken = [
        f"{page.name}: {target.name}#{anchor}"
        for page in [*PAGES, *ROOT.glob("notebooks/*.*")]
        for target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]
    assert not broken


def test_the_menu_has_every_page():
    listed = {target for target, _ in links(DOCS / "index.md")}
    assert {*PAGES[1:], *ROOT.glob("notebooks/*.ipynb")} - listed == {DOCS / "index.md"}


def test_the_manual_stays_short():
    assert sum(len(read(page).split()) for page in PAGES) < 40_000


def test_the_citation_names_this_version():
    assert f"\nversion: {mp.__version__}\n" in read(ROOT / "CITATION.cff")
