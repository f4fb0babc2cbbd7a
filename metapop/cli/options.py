"""The options of every command that computes for a while."""

import argparse
import re
from pathlib import Path
from typing import Any

FIT_FLAGS = {"priors": "--prior NAME=VALUE"} | {
    name: f"--{name.replace('_', '-')}"
    for name in ("variant", "draws", "chains", "first_year", "background", "method", "years")
}


def add_arguments(parser: argparse.ArgumentParser, *, store: bool = True) -> None:
    add = parser.add_argument_group("running").add_argument
    add("--seed", type=int, metavar="N", help="makes the results repeatable")
    add("--scheduler", metavar="ADDRESS", help="of a Dask cluster; by default, local threads")
    if store:
        add("--resume", action="store_true", help="continue or extend an earlier run")
        add("--overwrite", action="store_true", help="replace earlier results")
    add("--progress", action=argparse.BooleanOptionalAction, help="default: in a terminal")


def keywords(args: argparse.Namespace) -> dict[str, Any]:
    """The same as arguments of `sample` and `forecast`."""
    names = ("seed", "resume", "overwrite", "progress")
    return {name: getattr(args, name) for name in names} | {"client": args.scheduler}


def hint(message: str, flags: dict[str, str]) -> str:
    """The package's messages name Python arguments. This sentence adds the flags for them."""
    hints = []
    for name in dict.fromkeys(re.findall(r"\b(\w+)=", message)):
        if name in flags:
            role = re.search(r"""columns=\{['"](\w+)""", message)
            value = f" {role[1] if role else 'ROLE'}=COLUMN" * (name == "columns")
            value += ", with no COLUMN for None" * (name == "columns" and ": None}" in message)
            hints.append(f"{name}= is {flags[name]}{value}")
    return f" On the command line, {', '.join(hints)}." if hints else ""


def analysis_keywords(args: argparse.Namespace) -> dict[str, Any]:
    return {"seed": args.seed, "client": args.scheduler, "progress": args.progress}


def given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Those options that were typed, so that the rest keep the verb's defaults."""
    return {name: value for name in names if (value := getattr(args, name)) is not None}


def open_fit(path: str) -> Any:
    """A stored fit, or the one in a folder that `metapop run` wrote."""
    from metapop.io.stores import read as store

    inside = Path(path, "fit.zarr")
    return store.open(inside if inside.exists() else path)
