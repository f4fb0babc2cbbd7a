"""`metapop demo`: `run` on the example that ships with the package."""

import argparse
import itertools
import shlex
import shutil
from pathlib import Path

from metapop.cli.usage import build_parser
from metapop.errors import InputError
from metapop.examples import example_files


def _copy_files(folder: Path, overwrite: bool) -> None:
    copies = {folder / source.name: source for source in example_files("rail")}
    for path in (path for path in copies if path.exists() and not overwrite):
        raise InputError(f"{path} already exists. Choose another --out, or add --overwrite.")
    folder.mkdir(parents=True, exist_ok=True)
    for path, source in copies.items():
        shutil.copyfile(source, path)
    print(f"Copied the simulated survey: {' and '.join(map(str, copies))}.")


def demo(args: argparse.Namespace) -> None:
    if args.files:
        return _copy_files(Path(args.out or "."), args.overwrite)
    names = ("metapop-demo" + f"-{k}" * (k > 1) for k in itertools.count(1))
    out = args.out or next(name for name in names if args.overwrite or not Path(name).exists())
    sites, survey = map(str, example_files("rail"))
    command = ["--sites", sites, "--survey", survey, "--model", "auto", "--out", out]
    command += ["--seed", args.seed, *["--overwrite"] * args.overwrite]
    print("A simulated rail survey. For your own files, change this command:\n")
    print(f"  metapop run {shlex.join(command)}\n", flush=True)
    job = build_parser(["run"]).parse_args(["run", *command])
    job.run(job)
