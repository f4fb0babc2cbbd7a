"""Sets of candidate models, and their estimates."""

import dataclasses
import itertools
import json
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

import xarray as xr

from metapop.analysis.tasks import in_waves
from metapop.common.arguments import seed_or_random
from metapop.common.memo import Memo
from metapop.errors import InputError, listing, warn
from metapop.inference.estimate import estimate_quietly
from metapop.inference.scheduler import ClientLike, scheduler
from metapop.models.interface.protocol import Model
from metapop.survey import check_survey

T = TypeVar("T")
MOST_CANDIDATES = 100_000


class Name(str):
    """A candidate's name. It carries the choices behind it, so that a set can be a plain dict."""

    choices: dict[str, str]


class Fits(dict[str, xr.Dataset]):
    """Fits by name. `failures` has the reason for each model that could not be fitted."""

    def __init__(self) -> None:
        super().__init__()
        self.failures: dict[str, str] = {}

    def __repr__(self) -> str:
        failed = f"; failed: {listing(self.failures)}" if self.failures else ""
        return f"<{len(self)} fits: {listing(self)}{failed}>"


def candidates(
    model: Model, /, *, keep: Callable[..., bool] | None = None, **factors: object
) -> dict[str, Model]:
    """Copies of a model, one for each combination of the factors' options.

    Parameters
    ----------
    model
        What the candidates have in common.
    keep
        Is called with each factor's label as a keyword, and says whether that combination is
        wanted.
    **factors
        One named after an argument of the model lists values for it, or maps labels to values. Any
        other maps labels to dicts of arguments: `structure={"apart": {}, "tied": {"psiBa":
        "psiBA"}}`. Where two options set one argument, dicts are merged and a tie overrides a
        formula.

    Returns
    -------
    dict
        The models by name.

    Examples
    --------
    >>> import metapop as mp
    >>> list(mp.candidates(mp.Occupancy(), psi=["~ 1", "~ water"], p={"dated": "~ day"}))
    ['psi(1); p(dated)', 'psi(water); p(dated)']
    """
    if not isinstance(model, Model):
        raise InputError(f"candidates starts from a model, such as mp.Occupancy(), not {model!r}.")
    if not factors:
        raise InputError("Give at least one factor, such as psi=['~ 1', '~ elevation'].")
    arguments = [field.name for field in dataclasses.fields(model)]  # type: ignore[arg-type]
    options = {name: _options(name, given, arguments) for name, given in factors.items()}
    if (count := math.prod(map(len, options.values()))) > MOST_CANDIDATES:
        raise InputError(f"These factors make {count:,} models. Choose among them in two steps.")
    models: dict[str, Model] = {}
    seen: dict[str, str] = {}
    repeats = []
    for labels in itertools.product(*options.values()):
        choices = dict(zip(options, labels, strict=True))
        if keep is not None and not keep(**choices):
            continue
        name = Name("; ".join(f"{factor}({label})" for factor, label in choices.items()))
        name.choices = choices
        try:
            changes = _combined(model, [options[f][label] for f, label in choices.items()])
            candidate = dataclasses.replace(model, **changes)  # type: ignore[type-var]
        except InputError as error:
            raise InputError(f"In the candidate {str(name)!r}: {error}") from None
        first = seen.setdefault(repr(candidate), name)
        if first is not name and _same(models[first], candidate):
            repeats.append(name)
        else:
            models[name] = candidate
    if repeats:
        warn(f"Left out {listing(repeats)}: each repeats an earlier model, and would count twice.")
    if not models:
        raise InputError("keep= turned down every combination. It should return True for some.")
    return models


def _same(first: Model, second: Model) -> bool:
    """Return whether two models that print alike are one. A matrix must be the same object."""
    return all(
        a is b or (not hasattr(a, "shape") and not hasattr(b, "shape") and a == b)
        for a, b in zip(first.arguments.values(), second.arguments.values(), strict=True)
    )


def _options(factor: str, given: object, arguments: list[str]) -> dict[str, Mapping[str, object]]:
    """Return a factor's options, as the arguments that each label sets."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        given = [given]
    if factor in arguments:
        pairs = given.items() if isinstance(given, Mapping) else ((v, v) for v in given)
        options: dict[str, Mapping[str, object]] = {
            str(label).removeprefix("~").strip(): {factor: value} for label, value in pairs
        }
    elif isinstance(given, Mapping) and all(isinstance(v, Mapping) for v in given.values()):
        options = {str(label): changes for label, changes in given.items()}
    else:
        raise InputError(
            f"The model has no argument {factor!r}; it has {listing(arguments, 20)}. A factor of "
            f"your own maps labels to arguments, as in {factor}={{'plain': {{'p': '~ 1'}}}}."
        )
    if not options:
        raise InputError(f"{factor} has no options. Give it at least one, or leave it out.")
    for label, changes in options.items():
        if unknown := [name for name in changes if name not in arguments]:
            raise InputError(
                f"{factor}[{label!r}] sets {listing(unknown)}, which the model lacks. "
                f"It has {listing(arguments, 20)}."
            )
    return options


def _combined(model: Model, options: list[Mapping[str, object]]) -> dict[str, Any]:
    changes: dict[str, Any] = {}
    for name, value in (item for option in options for item in option.items()):
        earlier = changes.get(name, getattr(model, name))
        if isinstance(value, Mapping) and isinstance(earlier, Mapping):
            changes[name] = {**earlier, **value}
            for key in earlier.keys() & value.keys():
                changes[name][key] = _merged(earlier[key], value[key])
        elif name not in changes or (_is_formula(earlier) and _is_tie(value)):
            changes[name] = value
        elif not (_is_tie(earlier) and _is_formula(value)) and repr(earlier) != repr(value):
            raise InputError(
                f"one factor sets {name}={earlier!r} and another {name}={value!r}. "
                "Let one factor set it."
            )
    return changes


def _merged(earlier: object, later: object) -> object:
    """Join the sets of parameters that share a term; for anything else, keep the later entry."""
    if not (isinstance(earlier, list | tuple) and isinstance(later, list | tuple)):
        return later
    if not (earlier and later):
        return later
    return [s for entry in (earlier, later) for s in ([entry] if _is_tie(entry[0]) else entry)]


def _is_formula(value: object) -> bool:
    return isinstance(value, str) and value.lstrip().startswith("~")


def _is_tie(value: object) -> bool:
    return isinstance(value, str) and value.isidentifier()


def named(items: Mapping[str, T] | Sequence[T], what: str) -> dict[str, T]:
    """Return a dict by name, from a dict or from a list, whose items are numbered from 1."""
    if isinstance(items, list | tuple):
        items = {str(number): item for number, item in enumerate(items, 1)}
    if not isinstance(items, Mapping) or isinstance(items, xr.Dataset | xr.DataTree) or not items:
        raise InputError(f"Give a dict of {what}s by name, or a list, with at least one {what}.")
    by_name = {name if isinstance(name, str) else str(name): item for name, item in items.items()}
    if len(by_name) < len(items):
        raise InputError(f"Two {what}s have names that read alike. Give each its own text.")
    return by_name


def estimate_all(
    models: Mapping[str, Model] | list[Model],
    survey: xr.DataArray,
    *,
    method: str | None = None,
    seed: int | None = 0,
    client: ClientLike = None,
    progress: bool | None = None,
) -> Fits:
    """Run `estimate` on each of several models, across Dask.

    Parameters
    ----------
    models
        A dict by name, as from `candidates`, or a list.
    survey, method, seed
        As for `estimate`.
    client, progress
        As for `sample`.

    Returns
    -------
    dict
        The fits by name. A model that fails is named in a warning, and its reason is kept in the
        attribute `failures`.

    Examples
    --------
    >>> import metapop as mp
    >>> models = mp.candidates(mp.Occupancy(), psi=["~ 1", "~ log(area_ha)"])
    >>> mp.estimate_all(models, mp.example().sel(year=[2024]))
    <2 fits: 'psi(1)', 'psi(log(area_ha))'>
    """
    by_name, seed = named(models, "model"), seed_or_random(seed)
    if wrong := [name for name, model in by_name.items() if not isinstance(model, Model)]:
        raise InputError(f"Not a model: {listing(wrong)}. Give models such as mp.Occupancy().")
    memo: Memo = {}
    common = check_survey(survey), method, seed, memo
    rows = [(model,) for model in by_name.values()]
    # Small fits are mostly Python, so threads would only wait for each other.
    small = method is None and common[0].size <= 20_000
    with scheduler(client, 1 if small else None) as workers:
        results = in_waves(workers, _estimate, common, rows, len(rows), "Estimating", progress)
    fits = Fits()
    for name, result in zip(by_name, results, strict=True):
        if isinstance(result, str):
            fits.failures[name] = result
        else:
            result.attrs["candidate"] = json.dumps(getattr(name, "choices", {}))
            fits[name] = result
    if fits.failures:
        name, reason = next(iter(fits.failures.items()))
        if not fits:
            raise InputError(f"No model could be fitted. For {str(name)!r}: {reason}")
        warn(
            f"Could not fit {listing(fits.failures)}; the other {len(fits)} are kept, and "
            f".failures has each reason. For {str(name)!r}: {reason}"
        )
    if doubtful := [name for name, fit in fits.items() if fit.attrs.get("warnings")]:
        warn(
            f"There are warnings for {listing(doubtful, 3)}; mp.compare lists them all. The "
            f"first: {fits[doubtful[0]].attrs['warnings'].splitlines()[0]}"
        )
    return fits


def _estimate(common: tuple[xr.DataArray, str | None, int, Memo], model: Model) -> xr.Dataset | str:
    """Return a fit or why there is none. Warnings stay in its attrs, as a worker's are lost."""
    try:
        return estimate_quietly(model, *common)
    except InputError as error:
        return str(error)
    except Exception as error:
        return f"{type(error).__name__}: {error}"
