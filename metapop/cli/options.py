"""The options of every command that computes for a while."""

from __future__ import annotations

import argparse
import re
from typing import TYPE_CHECKING, Any, TypedDict

import metapop as mp
from metapop.errors import InputError, warn

if TYPE_CHECKING:
    from metapop.models.fitted import Fit

FIT_FLAGS = {name: f"--{name}" for name in ("draws", "chains", "method", "years")}


class StoreOnce(argparse.Action):
    """Store a flag's value, and warn if that replaces one that was typed before."""

    def __call__(self, parser: object, args: argparse.Namespace, *given: object) -> None:  # type: ignore[override]
        (value, *flag), typed = given, vars(args).setdefault("typed", {})
        if self.dest in typed:
            warn(
                f"{flag[0]} is given twice. The last, {value}, is used, and not {typed[self.dest]}."
            )
        typed[self.dest] = value
        setattr(args, self.dest, value)


class Running(TypedDict):
    seed: int | None
    client: str | None
    progress: bool | None


class Storing(Running):
    resume: bool
    overwrite: bool


def add_arguments(
    parser: argparse.ArgumentParser, *, store: bool = True, seed: bool = True
) -> None:
    add = parser.add_argument_group("running").add_argument
    if seed:
        add("--seed", type=int, metavar="N", help="makes the results repeatable")
    add("--scheduler", metavar="ADDRESS", help="of a Dask cluster; by default, local threads")
    if store:
        add("--resume", action="store_true", help="continue or extend an earlier run")
        add("--overwrite", action="store_true", help="replace earlier results")
    add("--progress", action=argparse.BooleanOptionalAction, help="default: in a terminal")


def analysis_keywords(args: argparse.Namespace) -> Running:
    return {"seed": args.seed, "client": args.scheduler, "progress": args.progress}


def keywords(args: argparse.Namespace) -> Storing:
    """The same as arguments of `sample` and `forecast`."""
    return {**analysis_keywords(args), "resume": args.resume, "overwrite": args.overwrite}


def fit_flags(args: argparse.Namespace) -> dict[str, str]:
    """The flags for the Python arguments that a fit's messages may name."""
    return FIT_FLAGS | getattr(args, "model_flags", {})


def hint(message: str, flags: dict[str, str]) -> str:
    """The package's messages name Python arguments. This sentence adds the flags for them."""
    hints = []
    for name in dict.fromkeys(re.findall(r"\b(\w+)=", message)):
        if name in flags:
            role = re.search(rf"""\b{name}=\{{['"](\w+)""", message)
            value = f" {role[1] if role else 'ROLE'}=COLUMN" * name.endswith("columns")
            value += ", with no COLUMN for None" * (name == "columns" and ": None}" in message)
            value += " NAME=VALUE" * (name == "priors")
            hints.append(f"{name}= is {flags[name]}{value}")
    return f" On the command line, {', '.join(hints)}." if hints else ""


def given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Those options that were typed, so that the rest keep the verb's defaults."""
    return {name: value for name in names if (value := getattr(args, name)) is not None}


def open_fits(paths: list[str]) -> dict[str, Fit]:
    if len(set(paths)) < len(paths):
        raise InputError("A fit is named twice. Give each once.")
    return {path: open_fit(path) for path in paths}


def open_fit(path: str) -> Fit:
    """A stored fit, or the one in a folder that `metapop run` wrote."""
    from metapop.io.location import Location

    inside = Location(path) / "fit.zarr"
    return mp.open(inside if inside.exists() else path)
