"""A methods paragraph that can go into a paper, and the papers to cite."""

import platform
import re
from importlib.metadata import version

import xarray as xr

from metapop._version import __version__
from metapop.analysis.estimates.fit_view import FitView
from metapop.analysis.futures.track_record import TrackRecord
from metapop.analysis.status.slopes import FEWEST_YEARS
from metapop.models.base.parameters.entries import is_of_variance
from metapop.models.interface.display import formulas, settings, value_text
from metapop.models.interface.protocol import COMMUNITY_SIZE
from metapop.models.parts.formula import parse
from metapop.narrative import track_record
from metapop.narrative.findings import method_name, plainly, weights_sentences
from metapop.narrative.wording import series, term_words, year
from metapop.priors import Prior

R_HAT_PAPER = (
    "Vehtari, A., et al. 2021. Rank-normalization, folding, and localization: an improved R-hat "
    "for assessing convergence of MCMC. Bayesian Analysis 16(2). doi:10.1214/20-BA1221."
)
FIELD_PAPER = (
    "Datta, A., S. Banerjee, A. O. Finley and A. E. Gelfand. 2016. Hierarchical nearest-neighbor "
    "Gaussian process models for large geostatistical datasets. Journal of the American "
    "Statistical Association 111:800-812."
)
_LIBRARIES = ("numpy", "scipy", "numba", "xarray", "arviz-stats", "matplotlib")


def paragraph(
    view: FitView,
    forecasts: dict[str, xr.Dataset],
    checked: xr.Dataset | None,
    record: TrackRecord | None,
) -> str:
    attrs, sentences = view.fit.attrs, [f"We fitted the {_name(view)} to {_data(view)}."]
    for key, member in view.members.items():
        sentences += [f"Member {key!r} was the {_name(member)}.", *_specification(member)]
    sentences += weights_sentences(view) if view.members else _specification(view)
    if size := attrs.get(COMMUNITY_SIZE):
        sentences.append(
            f"It was one part of a community model of {size:,} species, in which each coefficient "
            "came from a normal distribution that the species had in common."
        )
    if dropped := attrs.get("dropped"):
        sentences.append(dropped.replace("gaps='drop'", "We").partition(" With mp.sample")[0])
    if view.bayesian:
        sizes, table = view.parameters.sizes, view.summary
        sentences.append(
            f"We drew {sizes['chain']} Markov chain{'s' * (sizes['chain'] > 1)} of "
            f"{sizes['draw']:,} draws after {attrs['warmup']:,} of warm-up, with seed "
            f"{attrs['seed']}, and report medians and central 95% credible intervals."
        )
        free = table[table["role"] == "parameter"].dropna(subset="r_hat")
        if len(free):
            sentences.append(
                f"The largest rank-normalized R-hat ({_in_text(R_HAT_PAPER)}) was "
                f"{free['r_hat'].max():.3f} and the smallest "
                f"effective sample size {free[['ess_bulk', 'ess_tail']].min(axis=None):,.0f}."
            )
    else:
        sentences.append(
            f"We estimated the parameters by {method_name(attrs['method'])}, with seed "
            f"{attrs['seed']}, and report 95% confidence intervals."
        )
    if checked is not None:
        sentences.append(
            f"We checked the fit against {checked.attrs['replicates']:,} surveys simulated from it "
            f"(seed {checked.attrs['seed']})."
        )
    if view.survey.sizes["year"] >= FEWEST_YEARS:
        sentences.append(
            f"For the trend, we regressed each draw's number of {view.units} on the year, "
            "log-linearly, and allowed for autocorrelated scatter about that line."
        )
    sentences += track_record.methods(record)
    runs = {
        f"{future.sizes['replicate']:,} futures of {future.sizes['year'] - 1} years (seed "
        f"{future.attrs['seed']})": None
        for future in forecasts.values()
    }
    if runs:
        each = f" for each of {len(forecasts)} scenarios" * (len(forecasts) > 1)
        sentences.append(
            f"We simulated {series(list(runs))}{each}, every one from its own joint draw of the "
            "parameters and the last year's states, and counted a future as extinct if it ever had "
            "no occupied site."
        )
    sentences.append(f"The fit was made with metapop {attrs['metapop_version']}.")
    return " ".join(sentences)


def _name(view: FitView) -> str:
    cited = "; ".join(map(_in_text, view.model.citations))
    return view.model.heading[0].lower() + view.model.heading[1:] + f" ({cited})" * bool(cited)


def _in_text(reference: str) -> str:
    """Return "Royle and Kéry 2007" or "Risk et al. 2011" for an entry of the reference list."""
    authors, when = re.split(r"\.? ((?:19|20)\d\d)\b", reference)[:2]
    first, _, *others = re.split(r",? and |, ", authors)
    if len(others) == 1 and "et al" not in authors:
        return f"{first} and {others[0].rpartition('. ')[2]} {when}"
    return f"{first}{' et al.' * bool(others)} {when}"


def _specification(view: FitView) -> list[str]:
    """Say what each rate depends on. Rates with the same terms are named together."""
    rates: dict[str, list[str]] = {}
    sentences, written = [], formulas(view.bound.written_out)
    for name, text in written.items():
        if text.lstrip().startswith("~") and _has(view, name):
            formula = parse(text)
            terms = dict.fromkeys(map(term_words, [*formula.labels, *formula.other_labels]))
            rates.setdefault(series(list(terms)), []).append(plainly(view, name))
    for words, names in rates.items():
        sentences += [f"We let {series(names)} depend on {words}."] * bool(words)
    arguments = view.bound.written_out.arguments
    for name, link in (arguments.get("link") or {}).items():
        sentences.append(f"The link of {plainly(view, name)} was the {link}.")
    if view.bound.has_dispersal:
        kernel = str(arguments["kernel"]).replace("_", "-")
        sentences.append(
            f"Colonization depended on connectivity to the occupied sites, with the {kernel} "
            "dispersal kernel."
        )
    if view.bound.has_spatial_field:
        sentences.append(f"Spatial effects were Gaussian processes ({_in_text(FIELD_PAPER)}).")
    return sentences + _imputed(view) + _priors(view)


def specification_rows(view: FitView) -> list[tuple[str, str]]:
    """Return the formulas and settings as they were fitted; an ensemble's by member."""
    return [
        (f"{member}: " * bool(member) + name, text)
        for member, fitted in (view.members or {"": view}).items()
        for name, text in settings(fitted.bound.written_out)
        # The title names the variant, and a formula for a parameter that it lacks would mislead.
        if not name.startswith(("variant", "prior of"))
        and (_has(fitted, name) or not text.startswith("~"))
    ]


def prior_rows(view: FitView) -> list[tuple[str, str]]:
    """Return each parameter's prior. Many years' terms of one parameter read as a range."""
    rows = []
    for member, fitted in (view.members or {"": view}).items() if view.bayesian else ():
        groups: dict[tuple[str, str], list[str]] = {}
        for name, prior in _settings(fitted).items():
            if isinstance(prior, Prior):
                key = name.partition("[year[")[0], value_text(prior)
                squared = " squared" * is_of_variance(name, prior)
                groups.setdefault(key, []).append(f"{member}: " * bool(member) + name + squared)
        rows += [(_names(names), text) for (_, text), names in groups.items()]
    return rows


def _imputed(view: FitView) -> list[str]:
    gaps = [
        f"{values.shape[-1]:,} of {str(name).removeprefix('imputed_')}"
        for name, values in view.parameters.items()
        if str(name).startswith("imputed_")
    ]
    return [f"Missing values were sampled as parameters: {series(gaps)}."] if gaps else []


def _has(view: FitView, name: str) -> bool:
    return any(key in (name, f"{name}_coef") or f"_{name}_" in str(key) for key in view.parameters)


def _data(view: FitView) -> str:
    visits, years = view.visits, view.survey["year"].values
    surveyed, sites = int((visits > 0).any("year").sum()), visits.sizes["site"]
    where = f"{sites:,} sites" if surveyed == sites else f"{surveyed:,} of {sites:,} sites"
    when = f"from {year(years[0])} to {year(years[-1])}" if len(years) > 1 else "in one season"
    return f"{int(visits.sum()):,} visits to {where} {when}"


def _settings(view: FitView) -> dict[str, Prior | float]:
    by_name: dict[str, Prior | float] = {}
    given = getattr(view.bound.written_out, "priors", None) or {}
    for name, prior in view.priors.items():
        if isinstance(prior, list):
            by_name |= dict(zip(view.rows(name).index, prior, strict=False))
        elif not isinstance(prior, Prior) and (rate := name.removesuffix("_coef")) in given:
            by_name[rate] = given[rate]  # the probability, and not its logit
        else:
            by_name[name] = prior
    return by_name


def _priors(view: FitView) -> list[str]:
    by_name = _settings(view)
    fixed = [f"{k} at {value_text(v)}" for k, v in by_name.items() if not isinstance(v, Prior)]
    sentences = []
    if view.bayesian and len(by_name) > len(fixed):
        sentences.append("The priors were those in the table.")
        if centered := list(view.bound.prior_centers()):
            sentences.append(f"For {_names(centered)}, the prior applied at the covariates' means.")
    return sentences + ([f"We fixed {series(fixed)}."] if fixed else [])


def _names(names: list[str]) -> str:
    """Join parameters' names, with many years' terms of one parameter as a range."""
    short: dict[str, list[str]] = {}
    for name in names:
        key = name.partition("[year[")[0] if "[year[" in name else f" {name}"
        short.setdefault(key, []).append(name)
    return series([f"{g[0]} to {g[-1]}" if len(g) > 2 else series(g) for g in short.values()])


def citations(view: FitView) -> list[str]:
    models = [view.bound.written_out, *(bound.written_out for bound in view.bound.single_models)]
    papers = [paper for model in models for paper in model.citations]
    spatial = view.bound.has_spatial_field
    return sorted({*papers, *[FIELD_PAPER] * spatial, *[R_HAT_PAPER] * view.bayesian})


def versions() -> str:
    libraries = [f"{name} {version(name)}" for name in _LIBRARIES]
    return series([f"metapop {__version__}", f"Python {platform.python_version()}", *libraries])
