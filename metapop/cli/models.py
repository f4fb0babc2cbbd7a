"""The options that describe a model. Each flag is the model's argument of the same name."""

import argparse
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import MISSING

import xarray as xr

from metapop.cli import model_flags, options
from metapop.cli.flags import StoreOnce
from metapop.errors import InputError, listing
from metapop.models import catalog
from metapop.models.interface.protocol import Model

AUTO, DEFAULT = "auto", "ifm"
_SYNTAX = (
    "Quote formulas, as in --p '~ year + day', or tie a parameter to another: --rBa rBA. Repeat a "
    "flag that takes NAME=VALUE, as in --prior beta=0.5 --prior 'alpha=LogNormal(0,1)' or "
    "--shared day=pB,rBA, and for a formula by source or species: --p 'camera=~ day'."
)


class _Named(StoreOnce):
    """Store the model, and that the user named it."""

    def __call__(self, parser: object, args: argparse.Namespace, *given: object) -> None:  # type: ignore[override]
        super().__call__(parser, args, *given)
        args.model_is_named = True


def by_key() -> dict[str, type[Model]]:
    """Return the models by their names on the command line: `TwoSpecies` is two-species."""
    keys = (re.sub("(?<=[a-z])(?=[A-Z])", "-", model.__name__).lower() for model in catalog.MODELS)
    short = {"dynamic-occupancy": "dynamic"}
    return {short.get(key, key): model for key, model in zip(keys, catalog.MODELS, strict=True)}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    models, flags = by_key(), {}
    common = parser.add_argument_group("model", _SYNTAX)
    common.add_argument(
        "--model",
        type=_model_key,
        choices=[AUTO, *models],
        default=DEFAULT,
        action=_Named,
        help="auto chooses the one that should forecast best; default: ifm",
    )
    groups = {tuple(models): common}
    for name, uses in model_flags.arguments(models).items():
        keys = tuple(use.model for use in uses)
        if keys not in groups:
            groups[keys] = parser.add_argument_group(f"--model {', '.join(keys)}")
        spellings = model_flags.flags(uses)
        flags[name] = " or ".join(spellings)
        for flag, settings in spellings.items():
            groups[keys].add_argument(flag, dest=name, **settings)
    parser.set_defaults(model_flags=flags, model_is_named=False)


def is_described(args: argparse.Namespace) -> bool:
    return args.model != DEFAULT or bool(options.given(args, *args.model_flags))


def build(args: argparse.Namespace) -> Model | None:
    """Return the model that the flags describe, or None if it is to be chosen from the survey."""
    if earlier := getattr(args, "earlier_model", None):  # an update's
        return earlier  # type: ignore[no-any-return]
    flags = args.model_flags
    given = options.given(args, *flags)
    if args.model == AUTO:
        if chosen := [flags[name] for name in given if name != "group"]:
            raise InputError(
                f"--model auto chooses the whole model, so it takes no {listing(chosen)}. To "
                "adjust the ready-made model, use --model metapopulation."
            )
        return None
    model = by_key()[args.model]
    known = model_flags.arguments({args.model: model})
    if "group" not in known and "years" in args:  # it is then for the forecast alone
        given.pop("group", None)
    if foreign := [flags[name] for name in given if name not in known]:
        raise InputError(f"--model {args.model} has no option {listing(foreign)}. Check --model.")
    required = [name for name, (use,) in known.items() if use.default is MISSING]
    if lacking := [flags[name] for name in required if name not in given]:
        raise InputError(f"--model {args.model} needs {' and '.join(lacking)}.")
    return model(**{name: model_flags.value_of(known[name], given[name]) for name in given})


@contextmanager
def advising(args: argparse.Namespace, survey: xr.DataArray) -> Iterator[None]:
    """Add to a fit's errors the flags that they mean, and a model that suits the survey."""
    try:
        yield
    except InputError as error:
        flags = options.fit_flags(args) | {"area": "--area", "area_unit": "--area-unit"}
        advice = options.hint(str(error), flags)
        lacks_map = "x_km" not in survey.coords and not args.distances
        for_one = (AUTO, "ifm", "metapopulation", "dynamic", "occupancy")
        if "species" in survey.dims and args.model in for_one:
            dynamic = "dynamic-" * (survey.sizes["year"] > 1)
            advice += f"\nTo fit them all, there is --model {dynamic}community."
        elif "states=True" in str(error):
            advice += " On the command line, that is --states."
        elif survey.sizes["year"] == 1 and args.model in ("ifm", "metapopulation", "dynamic"):
            advice += "\nFor one season, there is --model occupancy."
        elif args.model == "ifm" and lacks_map:
            advice += "\nOr add --model auto or --model dynamic, which need no areas or locations."
        if not advice:
            raise
        raise InputError(f"{error}{advice}") from error


def _model_key(text: str) -> str:
    by_class = {model.__name__.lower(): key for key, model in by_key().items()}
    return by_class.get(re.sub("[-_]", "", text.lower()), text)
