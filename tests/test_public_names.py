"""What a release made public keeps working. `python -m tests.test_public_names` pins additions."""

import argparse
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import metapop as mp
from metapop.cli import build_parser

PINNED = Path(__file__).with_name("public_names.txt")


def python_names(module=mp, prefix=""):
    """A line for each name, and for each argument with its position and default."""
    for name in module.__all__:
        yield prefix + name
        item = getattr(module, name)
        if inspect.ismodule(item):
            yield from python_names(item, f"{name}.")
        elif callable(item) and not (isinstance(item, type) and issubclass(item, Exception)):
            for position, argument in enumerate(inspect.signature(item).parameters.values()):
                place = "keyword" if argument.kind == argument.KEYWORD_ONLY else position
                yield f"{prefix}{name} {place}: {argument.replace(annotation=argument.empty)}"


def usage(action):
    """How a flag is typed, and what holds without it."""
    facts = {
        f"takes {1 if action.nargs is None else action.nargs}": True,
        "repeats": isinstance(action, argparse._AppendAction),
        f"sets {action.const}": action.const is not None,
        "required": action.required,
        f"default {action.default!r}": action.default not in (None, argparse.SUPPRESS),
    }
    return ", ".join(fact for fact, holds in facts.items() if holds)


def commands():
    (action,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    return action.choices


def flags():
    for command, parser in commands().items():
        positions = [action for action in parser._actions if not action.option_strings]
        yield from (f"metapop {command} {k}: {action.dest}" for k, action in enumerate(positions))
        for action in parser._actions:
            for flag in action.option_strings or [action.dest]:
                yield f"metapop {command} {flag}"
                yield f"metapop {command} {flag} ({usage(action)})"
                yield from (f"metapop {command} {flag} {choice}" for choice in action.choices or ())


def surface():
    return sorted({*python_names(), *flags()})


def test_nothing_is_removed_or_changed():
    now = set(surface())
    gone = set(PINNED.read_text().splitlines()) - now
    # A flag that lists no choices passes any word on to the model.
    open_flags = {
        f"metapop {command} {flag}"
        for command, parser in commands().items()
        for action in parser._actions
        for flag in action.option_strings
        if action.choices is None and action.type is None
    }
    choices = {line: re.fullmatch(r"(metapop \w+ --[\w-]+) [\w-]+", line) for line in gone}
    assert not [
        line for line, choice in choices.items() if not (choice and choice[1] in open_flags)
    ]


def test_nothing_is_added_by_accident():
    assert not set(surface()) - set(PINNED.read_text().splitlines())


@pytest.mark.slow
def test_each_name_works_as_the_first_one_used():
    script = Path(__file__).with_name("first_names.py")
    done = subprocess.run([sys.executable, script], capture_output=True, text=True)
    assert done.stdout.split() == mp.__all__, done.stderr


def test_the_manual_lists_every_name():
    listed = re.findall(r"`(?:mp\.)?(\w+)", (PINNED.parents[1] / "docs/api.md").read_text())
    assert {*mp.__all__, *mp.priors.__all__} - {"__version__"} <= set(listed)


if __name__ == "__main__":
    earlier = PINNED.read_text().splitlines() if PINNED.exists() else []
    PINNED.write_text("\n".join(sorted({*earlier, *surface()})) + "\n")
