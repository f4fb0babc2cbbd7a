"""Rankings of fits to one survey, and weights summed over models."""

import json
from collections.abc import Iterator, Mapping, Sequence
from numbers import Real

import numpy as np
import pandas as pd
import xarray as xr

from metapop.analysis.selection.candidates import named
from metapop.analysis.selection.folds import folds_table
from metapop.analysis.selection.loo import loo_table
from metapop.common.arguments import one_of, warn_of_idle, whole_number
from metapop.errors import InputError, listing, warn
from metapop.models.fitted import Fit, Fitted, is_bayesian
from metapop.models.parts.formula import parse
from metapop.survey import fingerprint

CRITERIA = ("aic", "aicc", "qaic", "qaicc", "loo", "kfold", "blocks")
BY_FOLDS = CRITERIA[-2:]


def compare(
    fits: Mapping[str, Fit] | Sequence[Fit],
    *,
    criterion: str | None = None,
    c_hat: float | xr.Dataset | None = None,
    n: int | None = None,
    by: str | Sequence[str] | None = None,
    folds: int | str | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """Rank fits of the same survey.

    Parameters
    ----------
    fits
        A dict by name, as from `estimate_all`, or a list.
    criterion
        "aic" (the default), "aicc", "qaic" (the default with `c_hat`) or "qaicc". Bayesian fits are
        ranked by "loo", which is PSIS-LOO with the states summed out. Any fits can be ranked by
        cross-validation, which refits them without random sites ("kfold") or without spatial
        "blocks" of them.
    c_hat
        The overdispersion of the largest model: a number, or what `check` gave for that model.
    n
        The sample size in AICc; by default the surveyed sites, or single-season site-years.
    by
        Sum the weights instead: over the models with each "term", or by factors of `candidates` or
        arguments of the models.
    folds, seed
        Of cross-validation: how many folds (5), or a site covariate that names each site's.

    Returns
    -------
    pandas.DataFrame
        The fits, best first, with each one's criterion, `delta` and `weight`.

    Examples
    --------
    >>> import metapop as mp
    >>> models = mp.candidates(mp.Occupancy(), psi=["~ 1", "~ log(area_ha)"])
    >>> fits = mp.estimate_all(models, mp.example().sel(year=[2024]))
    >>> mp.compare(fits)["weight"].round(1).to_dict()
    {'psi(log(area_ha))': 0.7, 'psi(1)': 0.3}
    """
    by_name = named(fits, "fit")
    criterion = "kfold" if criterion is None and folds is not None else criterion
    if folds is not None and criterion not in BY_FOLDS:
        raise InputError(f"folds= has no part in criterion={criterion!r}. Use 'kfold' or 'blocks'.")
    bayesian = criterion not in BY_FOLDS and _all_bayesian(by_name)
    _require_same_data(by_name)
    criterion = _criterion(criterion, bayesian, c_hat)
    if criterion not in BY_FOLDS:
        warn_of_idle(compare, "without cross-validation", seed=seed)
    if bayesian or criterion in BY_FOLDS:
        warn_of_idle(compare, f"on {criterion!r}", n=n)
    attrs: dict[str, object] = {}
    if criterion in BY_FOLDS:
        table = folds_table(by_name, 5 if folds is None else folds, criterion == "blocks", seed)
        score = -2 * table["elpd"]
    elif bayesian:
        table = loo_table(by_name)
        score = -2 * table["elpd_loo"]
    else:
        table, attrs = _information_table(by_name, _inflation(c_hat, by_name), n)
        score = table[criterion]
    if not np.isfinite(score).any():
        raise InputError(
            f"No fit has a finite {criterion}. AICc needs n above k + 1; use criterion='aic'."
        )
    table["delta"] = score - score.min()
    support = np.exp(-table["delta"] / 2)
    table["weight"] = support / support.sum()
    if by is not None:
        table = _summed(table["weight"], [by] if isinstance(by, str) else [*by], by_name)
    else:
        table = _ranked(table, by_name, getattr(fits, "failures", {}))
        table = table.assign(c_hat=attrs["c_hat"]) if "c_hat" in attrs else table
    table.attrs = attrs | {"criterion": criterion}
    return table


def _all_bayesian(fits: Mapping[str, Fit]) -> bool:
    sampled = [name for name, fit in fits.items() if is_bayesian(fit)]
    if 0 < len(sampled) < len(fits):
        raise InputError(
            f"{listing(sampled)} came from mp.sample and the rest from mp.estimate, and no "
            "criterion covers both. Fit all the models with one of the two."
        )
    return bool(sampled)


def _require_same_data(fits: Mapping[str, Fit]) -> None:
    first, reference = next(iter(fits.items()))
    for name, fit in fits.items():
        alike = fit.attrs.get("dropped") == reference.attrs.get("dropped")
        if alike and fit.attrs.get("marks") != reference.attrs.get("marks"):
            raise InputError(
                f"{str(first)!r} and {str(name)!r} explain different data, as they do not read the "
                "same states or certain detections. Likelihoods compare only on the same data, so "
                "give every model the same certain=, or the same states."
            )
        if fit.attrs["data_fingerprint"] == reference.attrs["data_fingerprint"]:
            continue
        # Which species is dominant, and the order of the sites, leave the data the same.
        surveys = [Fitted(one).survey for one in (reference, fit)]
        ordered = [s.sortby([d for d in ("species", "site") if d in s.dims]) for s in surveys]
        if fingerprint(ordered[0]) != fingerprint(ordered[1]):
            lost = {str(key): fits[key].attrs.get("dropped") for key in (first, name)}
            if any(lost.values()):
                each = (f"In {k!r}, {words or 'nothing was dropped.'}" for k, words in lost.items())
                raise InputError(
                    f"{listing(lost)} dropped different data, so their likelihoods do not compare. "
                    f"{' '.join(each)} Use gaps='impute', or fit every model to the survey that "
                    "the fullest one kept: fit['detected'], or fit['observed_data']['detected']."
                )
            differing = [
                dim
                for dim in ("species", "site", "year", "visit")
                if not np.array_equal(*(s.coords.get(dim, ()) for s in ordered))
            ]
            raise InputError(
                f"{str(first)!r} and {str(name)!r} were fitted to different data: their "
                f"{differing[0] + ' labels' if differing else 'detections'} differ. Likelihoods "
                "compare only on the same data, so fit every model to one survey."
            )


def _criterion(criterion: str | None, bayesian: bool, c_hat: object) -> str:
    if criterion is None:
        criterion = "loo" if bayesian else "aic" if c_hat is None else "qaic"
    one_of("criterion", criterion, CRITERIA)
    if bayesian != (criterion == "loo"):
        verb = "estimate" if bayesian else "sample"
        raise InputError(f"criterion={criterion!r} is for fits from mp.{verb}. Leave it out.")
    if criterion.startswith("q") and c_hat is None:
        raise InputError(
            f"criterion={criterion!r} needs c_hat=: a number, or mp.check(largest_fit)."
        )
    if c_hat is not None and not criterion.startswith("q"):
        raise InputError(
            f"c_hat= has no part in criterion={criterion!r}. Leave it out, or rank fits from "
            "mp.estimate by 'qaic' or 'qaicc'."
        )
    return criterion


def _inflation(c_hat: object, fits: Mapping[str, Fit]) -> float | None:
    if c_hat is None:
        return None
    if isinstance(c_hat, xr.Dataset):
        if "c_hat" not in c_hat.attrs:
            raise InputError(
                "This has no c-hat. Give what mp.check returned for a likelihood fit of "
                "independent sites, or a number."
            )
        fitted = [fit.attrs["data_fingerprint"] for fit in fits.values()]
        if c_hat.attrs["data_fingerprint"] not in fitted:
            raise InputError("c_hat= is a check of other data. Check the largest of these fits.")
        c_hat = c_hat.attrs["c_hat"]
    if not isinstance(c_hat, Real) or not 0 < float(c_hat) < np.inf:
        raise InputError(f"c_hat={c_hat!r} must be a positive number, or the result of mp.check.")
    if float(c_hat) < 1:
        warn(f"c-hat is {float(c_hat):.2f}, which shows no overdispersion, so 1 is used.")
    return max(float(c_hat), 1.0)


def _information_table(
    fits: Mapping[str, Fit], c_hat: float | None, n: int | None
) -> tuple[pd.DataFrame, dict[str, object]]:
    for name, fit in fits.items():
        if "aic" not in fit.attrs:
            raise InputError(
                f"{str(name)!r} maximizes a pseudo-likelihood (method "
                f"{fit.attrs.get('method')!r}), which has no AIC. Leave it out, or fit it by a "
                "method with a full likelihood."
            )
    covered = {fit.attrs.get("likelihood_of", "every visit"): name for name, fit in fits.items()}
    if len(covered) > 1:
        told = " and ".join(f"that of {str(name)!r} covers {of}" for of, name in covered.items())
        raise InputError(
            f"These likelihoods cover different terms: {told}. Compare fits that share a method, "
            "a variant and a treatment of the first year."
        )
    # Every model needs the same n, also where one counts sites and another site-years.
    n = min(fit.attrs.get("n", 0) for fit in fits.values()) if n is None else whole_number("n", n)
    rows = [[fit.attrs["k"], fit.attrs["loglik"]] for fit in fits.values()]
    table = pd.DataFrame(rows, list(fits), ["k", "loglik"])
    attrs: dict[str, object] = {"n": int(n)}
    scales = {"aic": 1.0}
    if c_hat is not None:
        scales["qaic"] = attrs["c_hat"] = c_hat
    for name, scale in scales.items():
        k = table["k"] + (scale > 1)  # an estimated c-hat is one more parameter
        table[name] = 2 * k - 2 * table["loglik"] / scale
        table[f"{name}c"] = (table[name] + 2 * k * (k + 1) / (n - k - 1)).where(n > k + 1, np.inf)
    return table, attrs


def _choices(name: str, fit: Fit) -> dict[str, str]:
    return getattr(name, "choices", None) or json.loads(fit.attrs.get("candidate", "{}"))


def _ranked(table: pd.DataFrame, fits: Mapping[str, Fit], failures: dict[str, str]) -> pd.DataFrame:
    """Sort the table, and add the failed models, the warnings, and the candidates' factors."""
    table = table.sort_values("delta", kind="stable")
    table["cumulative_weight"] = table["weight"].cumsum()
    table = table.reindex([*table.index, *failures])
    choices = {name: _choices(name, fit) for name, fit in fits.items()}
    choices |= {name: getattr(name, "choices", {}) for name in failures}
    factors = pd.DataFrame([choices[name] for name in table.index], table.index)
    notes = {name: fit.attrs.get("warnings", "") for name, fit in fits.items()}
    notes |= {name: f"Not fitted: {reason}" for name, reason in failures.items()}
    table["warnings"] = [notes[name].replace("\n", " ") for name in table.index]
    factors = factors.rename(columns=lambda key: f"{key}_factor" if key in table else key)
    table = pd.concat([table, factors], axis=1)
    return table.set_axis(pd.Index(list(map(str, table.index)), name="model"))


def _summed(weights: pd.Series, by: list[str], fits: Mapping[str, Fit]) -> pd.DataFrame:
    """Sum the weights over the models that have each term, or each choice of some factors."""
    arguments = {name: json.loads(fit.attrs["model"])["arguments"] for name, fit in fits.items()}
    rows: list[tuple]
    if by == ["term"]:
        by = ["parameter", "term"]
        rows = [(*term, weights[name]) for name in fits for term in _terms(arguments[name])]
    else:
        labels = {name: arguments[name] | _choices(name, fit) for name, fit in fits.items()}
        known = dict.fromkeys(key for label in labels.values() for key in label)
        if not by or not set(by) <= set(known):
            raise InputError(
                f"Cannot sum weights by {listing(by)}. Use 'term' alone, or any of "
                f"{listing(known, 30)}."
            )
        rows = [(*(str(labels[name].get(key, "")) for key in by), weights[name]) for name in fits]
    grouped = pd.DataFrame(rows, columns=[*by, "_weight"]).groupby(by, sort=False)["_weight"]
    table = grouped.agg(models="size", weight="sum")
    return table.sort_values("weight", ascending=False, kind="stable")


def _terms(arguments: Mapping[str, object]) -> Iterator[tuple[str, str]]:
    """Yield each parameter's terms. A tied one has the tie, and the terms of what it follows."""
    for parameter, value in arguments.items():
        if parameter in ("dominant", "subordinate") or not isinstance(value, str):
            continue
        tie = value
        while isinstance(followed := arguments.get(value), str):
            value = followed
        if not value.lstrip().startswith("~"):
            continue
        if tie != value:
            yield parameter, f"= {tie}"
        formula = parse(value)
        products = [":".join(sorted(f.label for f in term)) for term in formula.terms]
        for term in [*products, *formula.other_labels]:
            yield parameter, term
