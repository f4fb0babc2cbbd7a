"""A flag for each argument of the models, from its annotation, its default and its docstring."""

import argparse
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import MISSING, dataclass, fields
from functools import partial
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

from docstring_parser import numpydoc

import metapop as mp
from metapop.cli.flags import StoreOnce
from metapop.errors import InputError


@dataclass(frozen=True)
class Argument:
    """One model's argument."""

    name: str
    model: str
    types: tuple[object, ...]  # the members of its annotation's union
    default: object
    meaning: str


class _OneOrByName(StoreOnce):
    """Store one text, or gather several of the form NAME=TEXT in a dict."""

    def __call__(self, parser: object, args: argparse.Namespace, *given: object) -> None:  # type: ignore[override]
        earlier, named = getattr(args, self.dest), re.fullmatch("([^~=]+)=(.+)", str(given[0]))
        if earlier is not None and isinstance(earlier, dict) != bool(named):
            raise InputError(f"Give {given[1]} once, or each time in the form NAME=TEXT.")
        if named:
            setattr(args, self.dest, (earlier or {}) | {named[1].strip(): named[2].strip()})
        else:
            super().__call__(parser, args, *given)


def arguments(models: Mapping[str, type]) -> dict[str, list[Argument]]:
    """Return, for each argument's name, its use in every model that has it."""
    uses = defaultdict(list)
    for key, model in models.items():
        hints, meanings = _annotations(model), _meanings(model)
        for field in (field for field in fields(model) if field.init):
            name, factory = field.name, field.default_factory
            default = field.default if factory is MISSING else factory()
            types = tuple(_members(hints[name]))
            uses[name].append(Argument(name, key, types, default, meanings.get(name, "")))
    return uses


def flags(uses: Sequence[Argument]) -> dict[str, dict[str, Any]]:
    """Return the flags of one argument, each with its settings for `add_argument`."""
    name, defaults = uses[0].name, [use.default for use in uses]
    flag = "--prior" if name == "priors" else f"--{name.replace('_', '-')}"
    types = list(dict.fromkeys(kind for use in uses for kind in use.types))
    meaning = next((use.meaning for use in uses if use.meaning), "")
    if types == [bool]:
        switches = {flag: (True, meaning), f"--no-{flag[2:]}": (False, f"{meaning} (turns it off)")}
        return {
            switch: {"action": "store_const", "const": value, "help": text.lstrip()}
            for switch, (value, text) in switches.items()
            if any(default is not value for default in defaults)
        }
    default = defaults[0]
    if isinstance(default, str | int | float) and all(other == default for other in defaults):
        meaning = f"{meaning} (default: {default})".lstrip()
    settings = _typed(types) | {"help": meaning}
    if meaning.startswith("The formula") or any(str(value).startswith("~") for value in defaults):
        settings["metavar"] = "[NAME=]" * ("action" in settings) + "FORMULA"
    return {flag: settings}


def value_of(uses: Sequence[Argument], given: object) -> object:
    """Return the argument's value from its flag's. A mapping comes as a list of NAME=VALUE."""
    mappings = [kind for use in uses for kind in use.types if _is(kind, Mapping)]
    if not (mappings and isinstance(given, list)):
        return given
    name, (flag,) = uses[0].name, flags(uses)
    if wrong := [text for text in given if "=" not in text]:
        raise InputError(f"{flag} {wrong[0]!r} needs the form NAME=VALUE.")
    pairs = [(key.strip(), text.strip()) for key, _, text in (t.rpartition("=") for t in given)]
    types = [item for kind in mappings for of in get_args(kind)[1:] for item in _members(of)]
    if any(_is(kind, Sequence) for kind in types):
        lists = defaultdict(list)
        for key, text in pairs:
            lists[key].append([item.strip() for item in text.split(",")])
        return {key: sets if len(sets) > 1 else sets[0] for key, sets in lists.items()}
    read = _prior if name == "priors" else number_or_text if {int, float} & {*types} else str
    return {key: read(text) for key, text in pairs}


def _typed(types: Sequence[object]) -> dict[str, Any]:
    """Return the settings by which argparse reads a value of any of these types."""
    if any(_is(kind, Mapping) for kind in types):
        if str in types:
            return {"action": _OneOrByName, "metavar": "[NAME=]TEXT"}
        return {"action": "append", "metavar": "NAME=VALUE"}
    if lists := [kind for kind in types if _is(kind, Sequence)]:
        items = [item for of in get_args(lists[0])[:1] for item in _members(of)]
        return _typed(items) | {"nargs": "+"}
    literals = [kind for kind in types if get_origin(kind) is Literal]
    choices = list(dict.fromkeys(choice for kind in literals for choice in get_args(kind)))
    others = set(types) - set(literals)
    if choices and not others:
        return {"choices": choices, "type": partial(_choice, choices)}
    if others & {int, float}:
        number = int if others == {int} else float
        read = number_or_text if choices or others - {int, float} else number
        return {"type": read, "metavar": "|".join(["N", *choices])}
    # Tables and arrays come from files.
    return {"metavar": "|".join([*choices, "TEXT" if others <= {str} else "FILE"])}


def _annotations(model: type) -> dict[str, object]:
    try:
        return get_type_hints(model)
    except NameError:  # of a type that is imported for the type checker alone
        return {
            field.name: type(field.default) if isinstance(field.type, str) else field.type
            for field in fields(model)
        }


def _members(annotation: object) -> Iterator[object]:
    if get_origin(annotation) in (Union, UnionType):
        yield from (kind for kind in get_args(annotation) if kind is not NoneType)
    else:
        yield annotation


def _is(annotation: object, container: type) -> bool:
    kind = get_origin(annotation) or annotation
    return isinstance(kind, type) and kind is not str and issubclass(kind, container)


def _meanings(model: type) -> dict[str, str]:
    """Return the docstring's first sentence on each argument, escaped for argparse."""
    meanings: dict[str, str] = {}
    for entry in numpydoc.parse(model.__doc__).params:
        text = " ".join((entry.description or "").replace("`", "").replace("%", "%%").split())
        first = re.split(r"(?<=\.) (?=[A-Z\"])", text)[0].removesuffix(".")
        meanings |= dict.fromkeys(re.findall(r"\w+", entry.arg_name), first)
    return meanings


def _choice(choices: Iterable[object], text: str) -> object:
    return next((choice for choice in choices if str(choice) == text), text)


def number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _prior(text: str) -> "float | mp.priors.Prior":
    if isinstance(number := number_or_text(text), float):
        return number
    names = [name for name in mp.priors.__all__ if name != "Prior"]
    try:
        if (call := re.fullmatch(r"(\w+)\((.+)\)", text)) and call[1] in names:
            numbers = [number_or_text(part) for part in call[2].split(",")]
            return getattr(mp.priors, call[1])(*numbers)
    except TypeError:
        pass
    raise InputError(
        f"Cannot read the prior {text!r}. Give a number, or a distribution with its numbers, as in "
        f"Uniform(0.1,2). There are {', '.join(names)}."
    )
