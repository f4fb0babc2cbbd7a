"""Models as people read them: in a notebook and a methods paragraph."""

from collections.abc import Mapping
from dataclasses import MISSING, fields
from html import escape
from typing import Any

from metapop.priors import Prior


def formulas(model: Any) -> dict[str, str]:
    """Return each argument that takes a formula, with its formula or the rate it is tied to."""
    if members := getattr(model, "members", None):
        each = {name: formulas(member) for name, member in members.items()}
        return {f"{name} {rate}": text for name in each for rate, text in each[name].items()}
    optional = {"fp": getattr(model, "fp", None), "b": getattr(model, "certain", None)}
    return {
        field.name: getattr(model, field.name)
        for field in fields(model)
        if optional.get(field.name, str(field.default).startswith("~"))
    }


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
            or not field.kw_only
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
