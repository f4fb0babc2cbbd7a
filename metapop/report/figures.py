"""Which figures a report shows, and their captions."""

import base64
import io
import re
import textwrap
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import matplotlib
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from metapop import plot
from metapop.analysis.estimates.curves import Curves
from metapop.analysis.estimates.fit_view import FitView
from metapop.analysis.status.indicator import indicator
from metapop.models.interface.display import formulas
from metapop.narrative.findings import plainly
from metapop.narrative.wording import series, titled
from metapop.plot.communities import coefficients
from metapop.plot.effects import draw_effect
from metapop.plot.style import COLUMNS, SIZE, sentence_case
from metapop.survey import ACCOUNT

MOST_CURVES = 12
MOST_TRACES = 5
MOST_SPECIES = 100  # with figures of their own
_LINES_A_FIGURE = 3
_LONGEST_HEADING, _LONGEST_LABEL = 40, 32
_WIDTH = 2 * SIZE[0]
_REMARKS = {
    "year": " Means over the sites.",
    "connectivity": " The scale of S itself depends on the dispersal parameters, so the bands are "
    "wider than the uncertainty at any one site.",
}
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


@dataclass(frozen=True)
class Picture:
    title: str
    caption: str
    source: str  # a data URL
    wide: bool


def picture(title: str, caption: str, rows: Sequence[Sequence[Callable[..., object]]]) -> Picture:
    """Draw a grid of panels, each by a function that takes `ax`."""
    wide = len(rows[0]) > 1
    size = (_WIDTH, (2.9 if len(rows) <= 2 else 2.0) * len(rows)) if wide else SIZE
    # The browser sets the text, so a glyph that Matplotlib's font lacks does no harm.
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rc("svg", fonttype="none", hashsalt="metapop")
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout not applied")
        figure, text = Figure(size, layout="constrained"), io.StringIO()
        grid = figure.subplots(len(rows), len(rows[0]), squeeze=False)
        for axes, row in zip(grid, rows, strict=True):
            for ax, draw in zip(axes, row, strict=True):
                draw(ax=ax)
        figure.savefig(text, format="svg", dpi=200, metadata={"Date": None})
    encoded = base64.b64encode(_NOT_IN_XML.sub("", text.getvalue()).encode()).decode()
    return Picture(title, caption, f"data:image/svg+xml;base64,{encoded}", wide)


def _single(
    title: str, caption: str, draw: Callable[..., Axes], *arguments: object, **options: Any
) -> Picture:
    """Draw one panel. Its title names the species, if that is among the options."""
    title = titled(title, options.get("species"))
    return picture(title, caption, [[partial(draw, *arguments, **options)]])


def of_survey(view: FitView) -> Iterator[Picture]:
    corrected = (view.shares["surveyed"] > view.shares["naive"] + 1e-9).any()
    estimate = (
        "The estimate adds those where the species was probably missed. Bars are 95% intervals."
        if corrected
        else "This fit adds none to them."
    )
    if view.bound.has_false_detections:
        estimate = "The estimate allows for missed and false ones. Bars are 95% intervals."
    if view.bound.is_community:
        caption = "In the last surveyed year, with 95% intervals."
        yield _single("Each species' occupancy", caption, plot.community, view)
    grid = "Each row is a site. A site without a detection may still have been occupied."
    shares = f"Of the sites surveyed, the naive share counts those with a detection. {estimate}"
    for name in view.featured:
        yield _single("Detections", grid, plot.detections, view.survey, species=name)
        yield _single("Naive and estimated occupancy", shares, plot.occupancy, view, species=name)


def of_trend(view: FitView, forecast: xr.Dataset | None) -> Iterator[Picture]:
    """Draw each species' trend. A community's also have their maps and forecasts beside that."""
    caption = "Points are estimates with 95% intervals, and the line is the log-linear trend."
    for species in view.featured:
        yield _single("Trend", caption, plot.trend, view, species=species)
    if not view.bound.is_community:
        return
    meaning = "The geometric mean of the species' numbers of occupied sites."
    yield _single("All species together", meaning, plot.indicator, indicator(view))  # type: ignore[arg-type]
    panels: list[Callable[..., Axes]] = [partial(plot.trend, view)]  # type: ignore[arg-type]
    panels += [partial(plot.network, view)] * ("x_km" in view.survey.coords)
    panels += [] if forecast is None else [partial(plot.forecast, forecast)]
    for species in view.species[:MOST_SPECIES]:
        yield picture(str(species), caption, [[partial(draw, species=species) for draw in panels]])


def of_effort(view: FitView) -> Iterator[Picture]:
    dates = view.survey.coords.get("date")
    if ACCOUNT in view.survey.attrs and dates is not None and dates.notnull().any():
        title = "When each site was watched"
        caption = "Each row is a site. A visit without a record counts as a non-detection."
        for name in view.featured:
            yield _single(title, caption, plot.effort, view.survey, species=name)


def of_track_record(view: FitView, scores: xr.Dataset) -> Iterator[Picture]:
    title = "Past forecasts and what happened"
    caption = (
        "Each forecast knew the years up to the one in its name, and which visits were made "
        "later. Bars are 95% limits. Totals also change with the number of sites surveyed."
    )
    for species in view.featured:
        yield _single(title, caption, plot.hindcast, scores, survey=view.survey, species=species)


def of_forecasts(view: FitView, forecasts: dict[str, xr.Dataset]) -> Iterator[Picture]:
    spread = (
        "The spread comes from chance and from uncertainty about the parameters and about today's "
        "states."
    )
    risk = (
        "The share of simulated futures that have had a year with no occupied site. The band is "
        "only the error of simulating a finite number of them."
    )
    if view.bound.is_community:
        yield _single("Species at an average site", spread, plot.forecast, forecasts)
    for state in view.further_states:
        yield _single(f"Sites with {state}", spread, plot.forecast, forecasts, state=state)
    for species in view.featured:
        yield _single("Occupied sites", spread, plot.forecast, forecasts, species=species)
        yield _single("Risk of extinction", risk, plot.extinction, forecasts, species=species)


def of_effects(view: FitView) -> tuple[list[Picture], int]:
    """Return the figures of effects, and how many curves were left out."""
    whose = f" In the member {next(iter(view.members))!r}." if view.members else ""
    whose += " Each line is a species." * view.bound.is_community
    view = view.leading
    curves, pictures = Curves(view), []
    panels = list(_panels(curves))
    for column, names in panels[:MOST_CURVES]:
        attrs = [curves.attrs.get(name) or view.parameters[name].attrs for name in names]
        meanings = [a["long_name"] for a in attrs]
        against = COLUMNS[column].split(" ")[0].lower() if column in COLUMNS else column
        if names[0] in view.parameters:  # symbols, which need a key
            words = sentence_case(series([plainly(view, name) for name in names]))
            heading = words if len(words) <= _LONGEST_HEADING else series(names)
            caption = "; ".join(map(" is the ".join, zip(names, meanings, strict=True))) + "."
        else:
            heading = sentence_case(series([name.replace("_", " ") for name in names]))
            heading = heading.replace("Kernel", "Dispersal")
            caption = sentence_case(series(meanings)) + "."
        caption += _REMARKS.get(column, "") + whose
        draw = partial(draw_effect, curves, names, column, {})
        pictures.append(picture(f"{heading} by {against}", caption, [[draw]]))
    slopes = [name for name in coefficients(view) if not re.search(r"\[(Intercept|year\[)", name)]
    caption = "Each species' coefficient with its 95% interval, and a band for their mean."
    each = [_single(name, caption, plot.community, view, name) for name in slopes[:MOST_CURVES]]
    return each + pictures, len(panels) - len(pictures)


def _panels(curves: Curves) -> Iterator[tuple[str, list[str]]]:
    """Yield each column with the quantities that depend on it, in groups that share an axis."""
    view, written = curves.view, formulas(curves.view.bound.written_out)
    ratios = [name for name, attrs in curves.attrs.items() if attrs.get("units") == "ratio"]
    # Tied parameters and sums such as psiB would only repeat what the others show.
    probabilities = [
        name
        for name in curves.attrs
        if name not in ratios
        and (written[name].lstrip()[0] == "~" if name in written else name not in view.parameters)
    ]
    first = ["distance", "area_ha", "connectivity"]
    columns = [c for c in dict.fromkeys([*first, *curves.observed]) if c != "year"]
    for column in [*columns, "year"]:
        for group in (probabilities, ratios):
            if column == "year":
                names = [name for name in group if _varies_by_year(curves, name)]
            else:
                names = [name for name in group if column in curves.needs[name]]
            for start in range(0, len(names), _LINES_A_FIGURE):
                yield column, names[start : start + _LINES_A_FIGURE]


def _varies_by_year(curves: Curves, name: str) -> bool:
    if not curves.by_year(name):
        return False
    species = curves.view.parameters[name].sizes.get("species", 1)
    centers = pd.DataFrame(curves.view.rows(name)["center"].to_numpy().reshape(species, -1))
    return bool((centers.max(axis=1) - centers.min(axis=1) > 0.01).any())


def of_check(view: FitView, result: xr.Dataset) -> Iterator[Picture]:
    """Draw the checked rates by year, and by whatever else a test flags."""
    flagged = " ".join(result["test"].values[result["flagged"].values])
    groups = [by for by in ("year", "area", "connectivity") if f"by_{by}" in result]
    groups = [by for by in groups if result.sizes[by] > 1]
    for by in [by for by in groups if by == groups[0] or f"by {by}" in flagged]:
        for species in view.featured or _worst_species(view, result):
            whose = f"{species}: " if species else ""
            quantities = [
                q for q in result["quantity"].values if f"{whose}{q} by {by}" in result["test"]
            ]
            row = [partial(plot.check, result, q, by, species=species) for q in quantities]
            if row:
                yield picture(
                    titled(f"The survey against its replicates, by {by}", species),
                    "Rates are counted from detections, in the survey and in surveys simulated "
                    "from the fit. About one point in twenty falls outside its bar by chance.",
                    [row[:2], row[2:]] if len(row) == 4 else [row],
                )


def _worst_species(view: FitView, result: xr.Dataset) -> list[str]:
    """Return the species of a community whose flagged tests have the smallest p-values."""
    tests = result["test"][result["flagged"]].sortby(result["p_adjusted"][result["flagged"]])
    names = dict.fromkeys(str(test).rpartition(": ")[0] for test in tests.values)
    return [name for name in names if name in view.species][:_LINES_A_FIGURE]


def of_chains(view: FitView) -> Iterator[Picture]:
    """Draw the priors and chains of the parameters that are mostly prior or mix worst."""
    if not view.bayesian:
        return
    table = view.summary
    free = table[(table["role"] == "parameter") & (table["lower"] < table["upper"])]
    weak = view.mostly_prior
    worst = free["ess_bulk"].fillna(0).where(~free.index.isin(weak), -1).nsmallest(MOST_TRACES)
    names = [name for name in free.index if name in worst.index]
    if not names:
        return
    which = f"The {len(names)} of {len(free)} free parameters that are least well determined by "
    which += "the data or the chains. "
    caption = which * (len(names) < len(free)) + (
        "Left: a posterior shaped like its prior has learned little from the data. Middle: the "
        "chains should overlap as one band of noise. Right: their quantiles should level off."
    )
    panels = plot.prior_posterior, plot.trace, plot.quantiles
    rows = [[partial(_chain_panel, draw, view, name) for draw in panels] for name in names]
    yield picture("Priors, posteriors and chains", caption, rows)


def _chain_panel(draw: Callable[..., Axes], view: FitView, name: str, ax: Axes) -> None:
    """Draw a panel. A long name cannot stand upright, so only a row's first panel gives it."""
    draw(view, name, ax=ax)
    if draw is plot.prior_posterior:
        lines = textwrap.wrap(ax.get_xlabel().replace("[", " ["), _LONGEST_LABEL)
        ax.xaxis.label.set(text="\n".join(lines).replace(" [", "["), fontweight="bold")
    elif len(ax.get_ylabel()) > 16:
        ax.set_ylabel("Value")
