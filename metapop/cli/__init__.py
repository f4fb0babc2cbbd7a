"""The `metapop` command. It imports the rest of the package late, so that --help is instant."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Container, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from importlib import import_module

from metapop._version import __version__
from metapop.cli import inputs, options
from metapop.errors import InputError, MetapopWarning

COMMANDS = (
    "demo",
    "inspect",
    "distances",
    "run",
    "update",
    "fit",
    "trend",
    "indicator",
    "red-list",
    "forecast",
    "surprise",
    "predict",
    "check",
    "compare",
    "hindcast",
    "rank",
    "choose",
    "design",
    "power",
    "plan-visits",
    "report",
    "export",
)


def build_parser(wanted: Container[str] = COMMANDS) -> argparse.ArgumentParser:
    """Only the wanted commands get their options, as those of a model take loading the models."""
    parser = argparse.ArgumentParser(
        prog="metapop",
        description="Fit occupancy and incidence function models, and forecast the network.",
        epilog="Start with `metapop demo`. `metapop COMMAND --help` lists a command's options.",
    )
    parser.add_argument("--version", action="version", version=f"metapop {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in COMMANDS:
        command = import_module(f"metapop.cli.commands.{name.replace('-', '_')}")
        subparser = subparsers.add_parser(
            name,
            help=command.SUMMARY,
            description=f"{command.SUMMARY[0].upper()}{command.SUMMARY[1:]}.",
            allow_abbrev=name
            not in ("fit", "run", "update"),  # --ph would be a slip, and not --phi
        )
        subparser.register("action", None, options.StoreOnce)
        subparser.set_defaults(run=command.run)
        if name in wanted:
            command.add_arguments(subparser)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Returns 0, or 2 for bad input, 1 for a failure of the system and 130 for Ctrl-C."""
    argv = sys.argv[1:] if argv is None else argv
    # Chains are the unit of parallel work; BLAS threads would only compete with them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a narrow console shows codes for other letters
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        try:
            warnings.simplefilter("default", MetapopWarning)
            warnings.showwarning = partial(_show_warning, argparse.Namespace())
            args = build_parser([word for word in argv if word in COMMANDS][:1]).parse_args(argv)
            warnings.showwarning = partial(_show_warning, args)
            with _compile_notice(argv[0]):
                args.run(args)
        except InputError as error:
            return _stop(f"error: {error}", error, 2)
        except OSError as error:
            return _stop(f"error: {error}", error, 1)
        except MemoryError as error:
            return _stop(f"error: Out of memory. {error} Ask for a smaller job.", error, 1)
        except KeyboardInterrupt as error:
            return _stop("Interrupted.", error, 130)
    return 0


def _compile_notice(command: str) -> AbstractContextManager:
    """For someone who is watching. Other commands are spared the import of numba."""
    if command != "demo" and not (command in ("run", "fit") and sys.stderr.isatty()):
        return nullcontext()
    from numba.core.event import install_listener

    from metapop.cli.compiling import CompileNotice

    return install_listener("numba:compile", CompileNotice())


def _show_warning(
    args: argparse.Namespace, message: Warning | str, *_: object, **__: object
) -> None:
    print(f"warning: {message}{inputs.hint_for_warning(str(message), args)}", file=sys.stderr)


def _stop(message: str, error: BaseException, code: int) -> int:
    print(message, *getattr(error, "__notes__", ()), sep="\n", file=sys.stderr)
    return code
