"""A fit in plain words."""

import math
import re
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from metapop.analysis.design.absence import MOST_VISITS, measures_detection, visits_needed
from metapop.analysis.estimates.fit_view import SUFFIXES, FitView
from metapop.analysis.estimates.species_table import species_table
from metapop.errors import InputError
from metapop.models.fitted import Fit
from metapop.models.interface.display import formulas
from metapop.models.interface.protocol import Sentence
from metapop.narrative import community
from metapop.narrative.wording import number, percent, plural, series, term_words, year
from metapop.survey import STATE

MOST_ROWS_A_VARIABLE = 12
_MOST_EFFECTS, _MOST_SPECIES = 8, 40
_TOPICS = ("Abundance", "Dispersal", "Area", "Turnover", "Breeding", "Together", "Detection")
_RATES = {"psi1": "occupancy in the first year", "p": "detection"}  # known only by their symbols
_MEDIAN_AND_LIMITS = ("_median", *SUFFIXES[1:])


def fit_sentences(fit: Fit | FitView) -> list[str]:
    """Say what was fitted to what, and whether the fit can be trusted."""
    view = FitView.of(fit)
    attrs, years, sites = view.fit.attrs, view.survey["year"].values, view.survey.sizes["site"]
    span = f"{year(years[0])} to {year(years[-1])}" if len(years) > 1 else "one season"
    verdict = "converged" if attrs.get("converged", 1) else "did NOT converge"
    if view.bayesian:
        sizes = view.parameters.sizes
        chains = plural(sizes["chain"], "chain")
        how = f"{chains} of {sizes['draw']:,} draws {verdict} (seed {attrs['seed']})."
    else:
        how = f"The estimate by {method_name(attrs['method'])} {verdict}"
        how += f"; AIC is {attrs['aic']:.2f}." if "aic" in attrs else "."
    return [f"{view.model.heading}: {sites:,} sites, {span}.", how]


def weights_sentences(view: FitView) -> list[str]:
    """State an ensemble's members with their weights, and where those came from."""
    shares = [f"{name!r} ({percent(view.weights[name])})" for name in view.members]
    return [f"Each future follows one of {series(shares)}.", view.fit.attrs["weighting"]]


def _members(view: FitView) -> list[str]:
    if not view.members:
        return []
    whose = f"The estimates that follow are those of {next(iter(view.members))!r} alone."
    return [*weights_sentences(view), whose]


def method_name(method: str) -> str:
    return "maximum likelihood" if method == "ml" else f"the method {method!r}"


def estimates_text(fit: Fit | FitView) -> str:
    """Return the main estimates as a table for a terminal."""
    whole = FitView.of(fit)
    view = whole.leading
    rows = [("", "median" if view.bayesian else "estimate", "95% interval", "")]
    for name, part in view.summary.groupby("variable", sort=False):
        attrs = view.parameters[str(name)].attrs
        if not _is_main(view, str(name)):
            continue
        part = merge_equal_years(part)
        units = attrs["units"] if attrs["units"] not in ("probability", "ratio") else ""
        meaning = attrs["long_name"] + (f" ({units})" if units else "")
        shown = part if len(part) <= MOST_ROWS_A_VARIABLE else part.iloc[[0, -1]]
        for label, row in shown.iterrows():
            limits = f"{number(row['lower'])} to {number(row['upper'])}"
            limits = "fixed" if attrs.get("role") == "fixed" else limits
            note = f"{meaning}; {view.notes.get(label, '')}"
            rows.append((str(label), number(row["center"]), limits, note.strip("; ")))
            meaning = f"and {len(part) - 2} rows between" * (shown is not part)
    widths = [max(len(row[k]) for row in rows) for k in range(3)]
    lines = [
        f"  {label:<{widths[0]}}  {value:>{widths[1]}}  {limits:<{widths[2]}}  {note}".rstrip()
        for label, value, limits, note in rows
    ]
    return "\n".join([*fit_sentences(whole), *_members(whole), "", *lines, *_by_species(view)])


def _by_species(view: FitView) -> list[str]:
    if not view.bound.is_community:
        return []
    table = species_table(view).sort_values("occupancy", ascending=False)
    table.columns = pd.Index(["sites detected", "occupancy", "lower", "upper", "p"])
    text = table.rename_axis(None).to_string(float_format=number, max_rows=_MOST_SPECIES)
    return ["", *(f"  {line}" for line in text.splitlines())]


def _is_main(view: FitView, name: str) -> bool:
    """Return whether to list a variable: no coefficient that restates a rate, or yearly extra."""
    rates, rate = formulas(view.bound.written_out), name.removesuffix("_coef")
    if "species" in view.parameters[name].dims:  # `_by_species` stands for these
        return False
    if rate != name:
        return rate not in view.parameters or bool(_is_slope(_terms(view.rows(name))).any())
    yearly = len(view.rows(name)) > 1 and view.parameters[name].attrs.get("role") == "derived"
    headline = view.bound.written_out.headline
    return not yearly or name in rates or name in (headline.values() if view.bayesian else headline)


def _terms(rows: pd.DataFrame) -> pd.Series:
    return pd.Series([label.partition("[")[2][:-1] for label in rows.index], rows.index, object)


def _is_slope(terms: pd.Series) -> pd.Series:
    return (terms != "Intercept") & ~terms.str.match(r"year\[[^:]*$").astype(bool)


def merge_equal_years(rows: pd.DataFrame) -> pd.DataFrame:
    """Merge a rate's rows into one where it is the same in every year."""
    limits, labels = rows[["center", "lower", "upper"]].to_numpy(), _terms(rows).tolist()
    if len(rows) == 1 or not labels[0].isdigit() or not np.allclose(limits, limits[0], 1e-9, 0):
        return rows
    return rows[:1].set_axis([f"{rows['variable'].iloc[0]}[{labels[0]} to {labels[-1]}]"])


def findings(view: FitView) -> dict[str, str]:
    """Return a short paragraph for each topic that the fit speaks to."""
    topics = {"Occupancy": status_sentences(view)}
    topics["Members"], whole, view = _members(view), view, view.leading
    if view.bound.is_community:
        topics["Detection"] = community.detection_sentences(view)
    else:
        topics |= _rates(view)
        topics["Detection"] += _visits_to_be_sure(whole)
    topics["Covariates"] = list(_effects(view))
    return {topic: " ".join(sentences) for topic, sentences in topics.items() if sentences}


def status_sentences(view: FitView) -> list[str]:
    """Say where the species was in the last surveyed year."""
    if view.bound.is_community:
        return community.occupancy_sentences(view.leading)
    return [sentence for name in view.featured for sentence in _occupancy(view, name)]


def _rates(view: FitView) -> dict[str, list[str]]:
    """Return the model's own sentences by topic, with what the survey leaves in doubt."""
    model, topics = view.bound.written_out, {topic: list[str]() for topic in _TOPICS}
    for topic, sentences in model.sentences.items():
        topics[topic] = list(filter(None, (_stated(view, *item) for item in sentences.items())))
        if topics[topic] and view.mostly_prior & sentences.keys():
            warned = "mostly prior" in view.fit.attrs.get("warnings", "")
            end = "; see the warnings" if warned else ", so it rests on the prior"
            topics[topic].append(f"The survey says little about this{end}.")
    if topics["Dispersal"] and view.has_vague_dispersal:
        parameter, distance = model.dispersal_scale
        topics["Dispersal"] = [
            "The survey cannot tell how far the species disperses: colonists from outside, or "
            "neighbors with similar habitat, can explain the same pattern. This model puts 1 / "
            f"{parameter} at {_value(view, distance)}, but one with other assumptions may give "
            "many times more or less. Do not quote it as a finding."
        ]
    rates = model.sentences.get("Detection", ())
    if view.bound.misses_nothing or not any(name in view.parameters for name in rates):
        topics["Detection"].append(
            "This model takes a site without a detection as empty: it assumes none is missed."
        )
    return topics


def _stated(view: FitView, name: str, sentence: Sentence) -> str:
    """Fill in the model's sentence on a variable, or return "" where the fit has no value."""
    if not len(rows := view.rows(name).dropna(subset="center")):
        return ""
    text = sentence if isinstance(sentence, str) else sentence(view.survey, rows)
    return text.format(_value(view, name), **dict(zip("AB", view.species, strict=False)))


def _interval(lower: float, upper: float, text: Callable[[float], str]) -> str:
    differ = lower < upper and text(lower) != text(upper)
    return f" ({text(lower)} to {text(upper)})" if differ else ""


def _occupancy(view: FitView, species: str | None) -> Iterator[str]:
    shares, seen = view.shares, view.tallies
    if species is not None:
        shares, seen = shares.sel(species=species), seen.sel(species=species)
    years = shares["year"].values[shares["naive"].notnull()]
    if not len(years):
        return
    group = "all" if "all" in shares else "surveyed"
    visited, detected = (int((seen[name].sel(year=years[-1]) > 0).sum()) for name in seen)
    subject = "the species" if species is None else species
    verb = "reported" if view.bound.has_false_detections else "found"

    def share(when: int) -> str:
        center, lower, upper = (float(shares[group + s].sel(year=when)) for s in _MEDIAN_AND_LIMITS)
        return percent(center) + _interval(lower, upper, percent)

    start = f"In {year(years[-1])}," if shares.sizes["year"] > 1 else "In this season,"
    yield f"{start} {subject} was {verb} at {detected:,} of the {visited:,} sites surveyed."
    total = int(view.occupancy.sel(year=years[-1]).notnull().sum()) // len(view.species)
    among = f"all {total:,} sites" if group == "all" else "the surveyed sites"
    before = f", against {share(years[0])} in {year(years[0])}" if len(years) > 1 else ""
    yield f"It occupied an estimated {share(years[-1])} of {among}{before}."
    if view.bound.counts_animals:
        totals = view.state_draws.sel(year=years[-1]).values[:, 0]
        totals = totals.sum(
            axis=1, where=group == "all" or view.visits.sel(year=years[-1]).values > 0
        )
        lower, middle, upper = np.quantile(totals, [0.025, 0.5, 0.975], method="nearest")
        yield f"Those held an estimated {middle:,} animals ({lower:,} to {upper:,})."
    for state, probabilities in view.further_states.items():
        shown = (view.survey[STATE].sel(year=years[-1]) == 2).any("visit")
        among_them = view.visits.sel(year=years[-1]) > 0
        yield (
            f"{state.capitalize()} was seen at {int(shown.sum()):,} of the sites surveyed, and is "
            f"estimated at {float(probabilities.sel(year=years[-1]).where(among_them).sum()):,.0f}."
        )


def _value(view: FitView, name: str) -> str:
    """Return a variable's value with its interval, or the range of its yearly values."""
    rows, attrs = view.rows(name).dropna(subset="center"), view.parameters[name].attrs
    units = attrs.get("units", "")
    is_probability = units == "probability" or (units == "1/year" and rows["upper"].max() <= 1)

    def text(value: float) -> str:
        return percent(value) if is_probability else number(value)

    unit = "" if is_probability or units in ("", "ratio") else f" {units}"
    low, high = text(rows["center"].min()), text(rows["center"].max())
    if low != high:
        return f"{low} to {high}{unit}, depending on the year"
    limits = _interval(rows["lower"].min(), rows["upper"].max(), text)
    return low + unit + (" (fixed, not estimated)" if attrs.get("role") == "fixed" else limits)


def _visits_to_be_sure(view: FitView) -> list[str]:
    """State the number that `metapop design` gives."""
    if len(view.species) > 1 or view.bound.presences != ({},) or not measures_detection(view.bound):
        return []
    try:
        visits = visits_needed(view.fit).loc["any", "visits"]
    except InputError:  # the model has no detection
        return []
    count = f"{visits:,.0f}" if math.isfinite(visits) else f"over {MOST_VISITS:,}"
    return [
        f"It takes {count} visits to be 95% sure of finding it, allowing for the sites and years "
        "in which it is hard to find."
    ] * bool(visits > 1)


def _effects(view: FitView) -> Iterator[str]:
    """Yield sentences on the coefficients whose intervals exclude 0, but intercepts and years."""
    end = "_mean" if view.bound.is_community else "_coef"
    variables = [name + end for name in formulas(view.bound.written_out)]
    rows = view.summary[view.summary["variable"].isin(variables)]
    terms = _terms(rows)
    rows = rows[_is_slope(terms) & (rows["lower"] < rows["upper"])]
    if not len(rows):
        return
    if view.bound.is_community:
        yield "These effects are the average species'; a single one's may differ."
    clear = {"rises": rows[rows["lower"] > 0], "falls": rows[rows["upper"] < 0]}
    for verb, part in clear.items():
        for variable, effects in part.groupby("variable", sort=False):
            names = [term_words(term) for term in terms[effects.index]]
            if len(names) > _MOST_EFFECTS:
                names[_MOST_EFFECTS - 1 :] = [f"{len(names) - _MOST_EFFECTS + 1} more"]
            rate = plainly(view, str(variable).removesuffix(end))
            rate = "local extinction" if rate == "extinction" else rate
            is_logged = view.parameters[str(variable)].attrs["units"] == "log"
            is_amount = is_logged and str(variable).removesuffix(end) in view.parameters
            yield f"The {'' if is_amount else 'chance of '}{rate} {verb} with {series(names)}."
    if unclear := len(rows) - sum(map(len, clear.values())):
        yield f"For {unclear} of {len(rows)} effects, the survey cannot tell the direction."
    if terms[rows.index].str.contains(r"\*\*|:|poly").any():
        yield "Powers and interactions act together, so judge those by their curves."
    if any(f"{k}_effect_s_" in str(name) for k in formulas(view.model) for name in view.parameters):
        yield "A spline's slope is only its overall trend, so judge it by its curve."


def plainly(view: FitView, name: str) -> str:
    """Return what a parameter stands for, in few words and with the species' names."""
    meaning = view.parameters[name].attrs["long_name"] if name in view.parameters else name
    names = dict(zip(("dominant", "subordinate"), view.species, strict=False))
    meaning = re.sub(" probability|^probability of | on a visit|,", "", meaning)
    meaning = _RATES.get(meaning, meaning.removeprefix("mean "))
    return re.sub("the (dominant|subordinate)( species)?", lambda m: str(names[m[1]]), meaning)
