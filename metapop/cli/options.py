"""From parsed flags to the verbs' arguments, and from the verbs' messages back to flags."""

import argparse
import re
from typing import TYPE_CHECKING, Any

import metapop as mp
from metapop.errors import InputError

if TYPE_CHECKING:
    from metapop.models.fitted import Fit

FIT_FLAGS = {name: f"--{name}" for name in ("draws", "chains", "method", "years")}


def running(args: argparse.Namespace, **settled: object) -> dict[str, Any]:
    """Return the arguments of every verb that computes for a while, with any that are `settled`."""
    return {"seed": args.seed, "client": args.scheduler, "progress": args.progress} | settled


def storing(args: argparse.Namespace, **settled: object) -> dict[str, Any]:
    """Return those arguments, and the two of a verb that writes a store."""
    return running(args, resume=args.resume, overwrite=args.overwrite) | settled


def fit_flags(args: argparse.Namespace) -> dict[str, str]:
    """Return the flags for the Python arguments that a fit's messages may name."""
    return FIT_FLAGS | getattr(args, "model_flags", {})


def hint(message: str, flags: dict[str, str]) -> str:
    """Return a sentence with the flags for the Python arguments that a message names."""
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
    """Return those options that were typed, so that the rest keep the verb's defaults."""
    return {name: value for name in names if (value := getattr(args, name)) is not None}


def open_fits(paths: list[str]) -> dict[str, "Fit"]:
    if len(set(paths)) < len(paths):
        raise InputError("A fit is named twice. Give each once.")
    return {path: open_fit(path) for path in paths}


def open_fit(path: str) -> "Fit":
    """Open a stored fit, or the one in a folder that `metapop run` wrote."""
    from metapop.io.location import Location

    inside = Location(path) / "fit.zarr"
    return mp.open(inside if inside.exists() else path)
