"""The report in headless Chromium, opened from its file."""

import base64
import json
import re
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
        northing=("site", 4_870_000.5 + np.arange(35)),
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
    page, trouble = browser.new_page(offline=True, has_touch=True), []
    page.on("console", lambda message: trouble.append(message.text))
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: trouble.append(request.url))
    page.goto(report.as_uri())
    yield page
    repainted(page)
    page.close()
    assert {item for item in trouble if not str(item).startswith("data:")} == {report.as_uri()}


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


def marked(page):
    """The number of pixels in the selection's color, and their mean position."""
    repainted(page)
    return page.evaluate(
        """() => {
            const canvas = document.querySelector("canvas"), { width, height } = canvas;
            const { data } = canvas.getContext("2d").getImageData(0, 0, width, height);
            const ratio = width / canvas.clientWidth;
            let [count, x, y] = [0, 0, 0];
            for (let k = 0; k < data.length; k += 4)
                if (data[k] === 213 && data[k + 1] === 94)
                    [count, x, y] = [count + 1, x + (k / 4) % width, y + k / 4 / width];
            return [count, x / count / ratio, y / count / ratio];
        }"""
    )


@pytest.fixture(autouse=True)
def quiet_readback(browser, monkeypatch):
    """Chromium advises on the console when a test reads the canvas back more than once."""
    new_page = browser.new_page

    def with_readback(**options):
        page = new_page(**options)
        page.add_init_script(
            "const get = HTMLCanvasElement.prototype.getContext;"
            "HTMLCanvasElement.prototype.getContext = function (kind) {"
            "return get.call(this, kind, { willReadFrequently: true }); }"
        )
        return page

    monkeypatch.setattr(browser, "new_page", with_readback)


def test_a_selection_stays_through_moves_zooms_and_years(page):
    page.click("#sites-table tbody tr:nth-child(2)")
    for act in (
        lambda: page.hover("canvas", position={"x": 2, "y": 2}),
        lambda: page.click("#map-in"),
        lambda: page.fill("#map-year", "0"),
        lambda: page.click("#map-reset"),
        lambda: page.click("#sites-table th:has-text('Site')", click_count=2),
    ):
        act()
        assert marked(page)[0] and page.inner_text("#map-tip strong") == NAMES[1]


def test_the_keyboard_chooses_rows_and_sites_and_moves_the_map(page):
    page.focus("#sites-table tbody tr")
    for key in "ArrowDown", "Enter":
        page.keyboard.press(key)
    assert page.inner_text("#sites-table [aria-selected=true] td") == NAMES[1]
    page.press("canvas", "Enter")
    assert page.inner_text("#map-tip strong") == NAMES[2]
    _, x, y = marked(page)
    for key in "ArrowLeft", "ArrowUp":
        page.press("canvas", key)
    assert marked(page)[1:] == pytest.approx([x + 60, y + 60], abs=1)
    page.press("canvas", "Escape")
    assert not marked(page)[0]


def test_a_phone_shows_the_site_and_takes_drags_and_pinches(page):
    page.set_viewport_size({"width": 390, "height": 800})
    page.tap("canvas")
    canvas, tip = (page.locator(name).bounding_box() for name in ("canvas", "#map-tip"))
    assert tip["y"] >= canvas["y"] + canvas["height"] - 1
    _, x, y = marked(page)
    touch, left, top = page.context.new_cdp_session(page), canvas["x"] + x, canvas["y"] + y

    def gesture(*steps):
        kinds = ["touchStart", *["touchMove"] * (len(steps) - 1), "touchEnd"]
        for kind, step in zip(kinds, [*steps, []], strict=True):
            points = [{"x": left + a, "y": top + b, "id": k} for k, (a, b) in enumerate(step)]
            touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})

    gesture([(0, 0)], [(0, 25)], [(0, 50)])
    assert marked(page)[1:] == pytest.approx([x, y + 50], abs=2)
    gesture([(0, 0), (40, 0)], [(0, 0), (60, 0)], [(0, 0), (80, 0)])
    assert marked(page)[1:] == pytest.approx([x, y + 100], abs=2)
    page.evaluate("document.querySelector('#sites-table .scroll').scrollLeft = 500")
    assert page.locator("#sites-table td").first.bounding_box()["x"] >= 0


def test_coming_back_draws_the_year_that_is_named(page, report):
    page.select_option("#map-layer", label=f"Forecast ({NAMES[0]})")
    page.fill("#map-year", "2")
    page.goto("about:blank")
    page.go_back()
    shown, label = repainted(page), page.inner_text("#map-year-text")
    page.dispatch_event("#map-year", "input")
    assert (repainted(page), page.inner_text("#map-year-text")) == (shown, label)


def test_piles_are_spread_and_zooming_goes_to_a_site(page):
    least_gap = page.evaluate(
        """() => {
            const [x, y] = [1, 2].map((bit) => Array.from({ length: 56 }, (_, k) =>
                (k & bit ? 50 : 0) + k / 100));
            const view = new MapView({ x, y, area: x.map(() => null), outlines: null });
            view.showWhole(900, 500);
            const gaps = (k) => view.sites.map((j) => j == k ? 99 : view.gap(j, ...view.center(k)));
            return Math.min(...view.sites.flatMap(gaps)) / view.radius(0);
        }"""
    )
    assert least_gap > 1.7
    page.press("canvas", "ArrowLeft")
    for _ in range(6):
        page.click("#map-in")
    page.hover("canvas")
    assert page.is_visible("#map-tip")


def test_paper_has_every_row_and_column_and_the_maps_shape(page):
    page.set_viewport_size({"width": 700, "height": 900})
    page.emulate_media(media="print")
    repainted(page)
    assert len(column(page, 1)) == 35
    assert page.evaluate("document.documentElement.scrollWidth") <= 700
    styles = "(name) => ({ ...getComputedStyle(document.querySelector(name)) })"
    assert page.evaluate(styles, "canvas")["objectFit"] == "contain"
    assert page.evaluate(styles, ".scroll")["overflowX"] == "visible"  # or no heading would repeat


def test_coordinates_are_written_out_and_can_be_filtered(page):
    page.fill("#sites-table input", "4870002")
    assert NAMES[2] in column(page, 1) and len(column(page, 1)) < 3


def test_a_community_has_one_scale_of_richness_and_each_species_figures(tmp_path):
    survey = mp.example("two_rails")[:, :20, :3]
    with pytest.warns(mp.ConvergenceWarning):
        fit = mp.sample(mp.DynamicCommunity(), survey, chains=1, draws=20, warmup=20, seed=1)
    future = mp.forecast(fit, years=3, replicates=20, seed=1)
    path = mp.write_report(
        fit, tmp_path / "a.html", forecast=future, check=False, track_record=False
    )
    text = path.read_text(encoding="utf-8")
    layers = json.loads(re.search(r'id="data">(.*?)</script>', text)[1])["map"]["layers"]
    assert len({(own["low"], own["high"]) for own in layers if "ichness" in own["name"]}) == 1
    for species in survey["species"].values:
        assert f'alt="{species}"' in text and f"Forecast: {species}" in text


def test_a_long_label_of_a_chain_fits_its_figure(survey):
    from matplotlib.figure import Figure

    from metapop.report import figures

    long = survey.rename(elevation="elevation_above_the_nearest_river_in_meters")
    model = mp.Occupancy(psi="~ elevation_above_the_nearest_river_in_meters")
    with pytest.warns(mp.ConvergenceWarning):
        view = figures.FitView(mp.sample(model, long, chains=1, draws=20, warmup=20, seed=1))
    figure = Figure((10.8, 2.9), layout="constrained")
    ax = figure.subplots(1, 3)[0]
    figures._chain_panel(mp.plot.prior_posterior, view, view.rows("psi_coef").index[1], ax)
    figure.draw_without_rendering()
    assert ax.xaxis.label.get_window_extent().x0 >= 0
