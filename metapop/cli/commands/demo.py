"""`metapop demo`: `run` on the example that ships with the package."""

import argparse
import itertools
import shlex
from pathlib import Path

from metapop.cli.commands import run as whole_job
from metapop.examples import example_files

SUMMARY = "run the whole job on a simulated example"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", metavar="FOLDER", help="default: a new folder, metapop-demo")
    parser.add_argument("--seed", default="1", metavar="N", help="default: 1")
    parser.add_argument("--overwrite", action="store_true", help="replace earlier results")


def run(args: argparse.Namespace) -> None:
    names = ("metapop-demo" + f"-{k}" * (k > 1) for k in itertools.count(1))
    out = args.out or next(name for name in names if args.overwrite or not Path(name).exists())
    sites, survey = map(str, example_files("rail"))
    command = ["--sites", sites, "--survey", survey, "--out", out, "--seed", args.seed]
    command += ["--overwrite"] * args.overwrite
    print("A simulated rail survey. For your own files, change this command:\n")
    print(f"  metapop run {shlex.join(command)}\n", flush=True)
    whole_job.add_arguments(parser := argparse.ArgumentParser(prog="metapop run"))
    whole_job.run(parser.parse_args(command))
