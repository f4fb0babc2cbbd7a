"""Flags as values, so that commands can list and share them. Calling one adds it to a parser."""

import argparse
import os
import re
from collections.abc import Callable
from typing import Any

from metapop.errors import warn


class Flag:
    """A flag or a positional argument. `usage` is as --help shows it: "--out, --store FILE"."""

    def __init__(self, usage: str, meaning: str, **settings: Any) -> None:
        names, _, metavar = usage.replace(", ", ",").partition(" ")
        self.names = names.split(",")
        self.settings: dict[str, Any] = {"help": meaning, **settings}
        if metavar:
            self.settings["metavar"] = metavar

    def __call__(self, parser: argparse.ArgumentParser) -> None:
        parser.add_argument(*self.names, **self.settings)


class Group:
    """Flags that --help shows under a title."""

    def __init__(self, title: str, *flags: Flag, about: str | None = None) -> None:
        self.title, self.flags, self.about = title, flags, about

    def __call__(self, parser: argparse.ArgumentParser) -> None:
        group = parser.add_argument_group(self.title, self.about)
        for flag in self.flags:
            group.add_argument(*flag.names, **flag.settings)


Part = Callable[[argparse.ArgumentParser], None]  # a flag, a group, or a function that adds some


class Command:
    """What --help says of a command, and the parts that add its flags."""

    def __init__(self, summary: str, *parts: Part, epilog: str | None = None) -> None:
        self.summary, self.parts, self.epilog = summary, parts, epilog


class StoreOnce(argparse.Action):
    """Store a flag's value, and warn if that replaces one that was typed before."""

    def __call__(self, parser: object, args: argparse.Namespace, *given: object) -> None:  # type: ignore[override]
        (value, *flag), typed = given, vars(args).setdefault("typed", {})
        if self.dest in typed:
            earlier = typed[self.dest]
            warn(f"{flag[0]} is given twice. The last, {value}, is used, and not {earlier}.")
        typed[self.dest] = value
        setattr(args, self.dest, value)


class NamedFiles(StoreOnce):
    """Store a file's name, or gather any number of NAME=FILE in a dict."""

    def __call__(self, parser: object, args: argparse.Namespace, *given: object) -> None:  # type: ignore[override]
        text, earlier = str(given[0]), getattr(args, self.dest)
        named = None if os.path.exists(text) else re.fullmatch(r"([\w -]+)=(.+)", text)  # noqa: PTH110
        if earlier is not None and bool(named) != isinstance(earlier, dict):
            raise argparse.ArgumentError(self, "with several sources, write each as NAME=FILE")
        if not named:
            super().__call__(parser, args, *given)
        elif named[1] in (earlier or {}):
            raise argparse.ArgumentError(self, f"two sources are named {named[1]!r}")
        else:
            setattr(args, self.dest, {**(earlier or {}), named[1]: named[2]})


def number(name: str, meaning: str, **settings: Any) -> Flag:
    """Return a flag that takes a whole number."""
    return Flag(f"{name} N", meaning, type=int, **settings)


def switch(name: str, meaning: str, **settings: Any) -> Flag:
    """Return a flag that takes no value."""
    return Flag(name, meaning, action="store_true", **settings)


def pairs(usage: str, meaning: str) -> Flag:
    """Return a flag that takes NAME=VALUE, and may be repeated."""
    return Flag(usage, meaning, action="append", type=_pair)


def _pair(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not key or not equals:
        raise argparse.ArgumentTypeError(f"{text!r} needs the form NAME=VALUE")
    return key.strip(), value
