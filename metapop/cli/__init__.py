"""The `metapop` command. It imports the rest of the package late, so that --help is instant."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial

from metapop.cli import inputs
from metapop.cli.usage import NAMES, build_parser
from metapop.errors import InputError, MetapopWarning


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Return 0, or 2 for bad input, 1 for a system's failure and 130 for Ctrl-C."""
    argv = sys.argv[1:] if argv is None else argv
    # Chains are the unit of parallel work; BLAS threads would only compete with them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a narrow console shows codes for other letters
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        try:
            warnings.simplefilter("default", MetapopWarning)
            warnings.showwarning = partial(_show_warning, args := argparse.Namespace())
            build_parser([word for word in argv if word in NAMES][:1]).parse_args(argv, args)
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
    """Announce compiling to someone who is watching. Other commands need not import numba."""
    if command != "demo" and not (command in ("run", "fit") and sys.stderr.isatty()):
        return nullcontext()
    from numba.core.event import install_listener

    from metapop.cli.compiling import CompileNotice

    return install_listener("numba:compile", CompileNotice())


def _show_warning(args: argparse.Namespace, message: object, *_: object, **__: object) -> None:
    print(f"warning: {message}{inputs.hint_for_warning(str(message), args)}", file=sys.stderr)


def _stop(message: str, error: BaseException, code: int) -> int:
    print(message, *getattr(error, "__notes__", ()), sep="\n", file=sys.stderr)
    return code
