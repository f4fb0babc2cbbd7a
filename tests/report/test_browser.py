"""The report in headless Chromium, opened from its file."""

import base64
import shutil

import numpy as np
import pytest

import metapop as mp

NAMES = ["<script>alert(1)</script>", "$x_1$", '"><img src=x onerror=alert(2)>', "<!--<script>"]
BROWSERS = ("chromium", "chromium-browser", "google-chrome")
PICTURE = "document.querySelector('canvas').toDataURL()"


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    if not (program := next(filter(None, map(shutil.which, BROWSERS)), None)):
        pytest.skip("no Chromium is on the PATH")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture(scope="module")
def survey(rail):
    """The first site is in the middle of the map. All are points, and few enough to be named."""
    part = rail.isel(site=slice(60, 95), year=slice(4)).drop_vars("geometry")
    x, y = np.divmod(np.roll(np.arange(35.0), 18), 7)
    return part.assign_coords(
        site=[*NAMES, *part["site"].values.tolist()[4:]],
        x_km=("site", x),
        y_km=("site", y),
        water=("site", np.resize(NAMES[:2], 35)),
    )


@pytest.fixture(scope="module")
def report(survey, tmp_path_factory):
    fit = mp.estimate(mp.DynamicOccupancy(phi="~ 1", gamma="~ 1", p="~ water"), survey)
    future = mp.forecast(fit, years=5, replicates=20, seed=1)
    path = tmp_path_factory.mktemp("report") / "report.html"
    return mp.write_report(fit, path, forecast=dict.fromkeys(NAMES[:2], future), check=False)


@pytest.fixture
def page(browser, report):
    """Whatever a test does on it, the page must raise no error or dialog and fetch nothing."""
    page, trouble = browser.new_page(offline=True), []
    page.on("console", lambda message: trouble.append(message.text))
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: trouble.append(request.url))
    page.goto(report.as_uri())
    yield page
    repainted(page)
    page.close()
    assert [item for item in trouble if not str(item).startswith("data:")] == [report.as_uri()]


def repainted(page):
    page.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
    return page.evaluate(PICTURE)


def column(page, number):
    return page.locator(f"#sites-table td:nth-child({number})").all_inner_texts()


def test_pointing_at_a_site_shows_its_name_and_numbers(page, survey):
    tip = page.locator("#map-tip")
    assert tip.is_hidden()
    page.hover("canvas")
    assert tip.locator("strong").inner_text() == NAMES[0]
    assert f"Area (ha)\n{float(survey['area_ha'][0]):.3g}" in tip.inner_text()
    page.hover("canvas", position={"x": 2, "y": 2})
    assert tip.is_hidden()


def test_the_maps_controls_repaint_it(page):
    pictures = [repainted(page)]
    for act in (
        lambda: page.fill("#map-year", "0"),
        lambda: page.select_option("#map-layer", label=f"Forecast ({NAMES[0]})"),
        lambda: page.click("#map-in"),
        lambda: page.drag_and_drop("canvas", "canvas", target_position={"x": 300, "y": 200}),
    ):
        act()
        pictures.append(repainted(page))
    assert len(set(pictures)) == 5
    page.click("#map-reset")
    assert repainted(page) == pictures[2]


def test_the_map_survives_being_hidden(page):
    for hidden in ("true", "false"):
        page.evaluate(f"document.body.hidden = {hidden}; dispatchEvent(new Event('resize'))")
    page.hover("canvas")
    assert page.inner_text("#map-tip strong") == NAMES[0]


def test_a_table_sorts_filters_and_finds_a_site(page, survey):
    assert len(column(page, 1)) == 15
    page.click("#sites-table .all")
    assert set(column(page, 1)) == set(survey["site"].values.tolist())
    areas = sorted(float(f"{area:.3g}") for area in survey["area_ha"].values)
    for expected in (areas, areas[::-1]):
        page.click("#sites-table th:has-text('Area')")
        assert list(map(float, column(page, 2))) == expected
    page.fill("#sites-table input", "onerror")
    assert column(page, 1) == [NAMES[2]]
    page.click("#sites-table tbody tr")
    assert page.inner_text("#map-tip strong") == NAMES[2]


def test_figures_load_and_show_names_as_text(page):
    assert page.evaluate("[...document.images].every((image) => image.naturalWidth > 0)")
    for title, names in {
        "Detections": NAMES,
        "Detection by water": NAMES[:2],
        "Occupied sites": NAMES[:2],
    }.items():
        source = page.get_attribute(f"img[alt='{title}']", "src")
        texts = page.evaluate(
            """(svg) => [...new DOMParser().parseFromString(svg, "image/svg+xml")
                .querySelectorAll("text")].map((text) => text.textContent)""",
            base64.b64decode(source.partition(",")[2]).decode(),
        )
        assert set(names) <= set(texts)
