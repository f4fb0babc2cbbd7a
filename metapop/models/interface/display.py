"""Models as people read them: in a notebook and a methods paragraph."""

import re
from collections.abc import Mapping
from dataclasses import MISSING, fields
from html import escape
from typing import Any

from metapop.errors import InputError, listing
from metapop.models.parts.formula.expressions import level_name
from metapop.priors import Frozen, Prior

_NEEDS = {"fp": "fp", "b": "certain", "theta": "sample", "iota": "iota"}  # or the rate is not there


class Formulas(Frozen[str]):
    """An argument with a formula for each source, species or pair."""

    def __init__(self, given: Mapping) -> None:
        super().__init__({level_name(key): formula for key, formula in given.items()})
        names = [rate_name("", key).casefold() for key in self]
        if alike := [key for key, name in zip(self, names, strict=True) if names.count(name) > 1]:
            raise InputError(
                f"The names {listing(alike)} differ only in case or punctuation, which a store "
                "cannot tell apart. Rename one, or spell them alike if they are the same."
            )

    def _checked(self, name: str, formula: object) -> str:
        if not isinstance(formula, str):
            raise InputError(f"{name!r} has {formula!r}. Give it text, such as '~ 1'.")
        return formula


def rate_name(argument: str, key: str) -> str:
    """Return the name of one rate of an argument, as "p_camera_trap" of p and "camera trap"."""
    return "_".join([argument, *re.findall(r"\w+", key)])


def formulas(model: Any) -> dict[str, str]:
    """Return each rate that takes a formula, with its formula or the rate it is tied to."""
    if members := getattr(model, "members", None):
        each = {name: formulas(member) for name, member in members.items()}
        return {f"{name} {rate}": text for name in each for rate, text in each[name].items()}
    written: dict[str, str] = {}
    for field in fields(model):
        name, value = field.name, getattr(model, field.name)
        if isinstance(value, Formulas) and name != "waited":
            written |= {rate_name(name, key): formula for key, formula in value.items()}
        elif getattr(model, _NEEDS[name]) if name in _NEEDS else str(field.default).startswith("~"):
            written[name] = value
    return written


def value_text(value: Any) -> str:
    if isinstance(value, Prior):
        numbers = (f"{getattr(value, field.name):.4g}" for field in fields(value))
        return f"{type(value).__name__}({', '.join(numbers)})"
    if hasattr(value, "geometry") and hasattr(value, "crs"):
        return f"{len(value):,} shapes"
    if getattr(value, "shape", ()):
        return f"a {' x '.join(map(str, value.shape))} matrix"
    if isinstance(value, list | tuple):
        return ", ".join(map(value_text, value))
    return f"{value:g}" if isinstance(value, float) else str(value)


def settings(model: Any) -> list[tuple[str, str]]:
    """Return as text the leading arguments, the formulas, and all that is not at its default."""
    rows, written = [], formulas(model)
    for field in fields(model):
        name, value = field.name, getattr(model, field.name)
        if name in written:
            rows.append((name, value if value.lstrip().startswith("~") else f"same as {value}"))
        elif isinstance(value, Formulas):
            rows += [(rate_name(name, key), text) for key, text in value.items()]
        elif name == "members":
            for key, member in value.items():
                rows.append((key, member.heading))
                rows += [(f"{key}: {setting}", text) for setting, text in settings(member)]
        elif name == "weights" and isinstance(value, Mapping):
            rows.append((name, ", ".join(f"{key} {share:.3g}" for key, share in value.items())))
        elif name == "priors":
            rows += [
                (f"prior of {key}", "fixed at " * (not isinstance(item, Prior)) + value_text(item))
                for key, item in (value or {}).items()
            ]
        elif isinstance(value, Mapping):
            rows += [
                (
                    f"{name} {key}",
                    item if isinstance(item, str) else "; ".join(map(value_text, item)),
                )
                for key, item in value.items()
            ]
        elif (
            field.default is MISSING
            or (not field.kw_only and value is not None)
            or hasattr(value, "shape")
            or value != field.default
        ):
            rows.append((field.metadata.get("label", name), value_text(value)))
    return rows


def as_html(model: Any) -> str:
    # The two classes keep a notebook from reading a pair of dollar signs as mathematics.
    left = ' style="text-align: left"'
    rows = "".join(
        f"<tr><th{left}>{escape(name)}</th><td{left}><code>{escape(value)}</code></td></tr>"
        for name, value in settings(model)
    )
    reasons = "".join(f"<p>{escape(reason)}</p>" for reason in model.reasons)
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><strong>{escape(model.title)}</strong>'
        f"{reasons}<table>{rows}</table></div>"
    )
