"""Keep text from being taken for a formula when a CSV file is opened in a spreadsheet."""

import re

import pandas as pd

# Such text gets one more apostrophe in front, which the readers take off again.
FORMULA = r"'*[=+\-@\t\r]"
_FORMULA = re.compile(FORMULA)


def escaped(text: str) -> str:
    return f"'{text}" if _FORMULA.match(text) else text


def unescaped(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def keep_as_text(series: pd.Series) -> pd.Series:
    def cell(value: object) -> object:
        return escaped(value) if isinstance(value, str) else value

    if isinstance(series.dtype, pd.CategoricalDtype):
        return series.cat.rename_categories(cell)
    return series.astype(object).map(cell) if series.dtype.kind == "O" else series


def plain_label(name: str) -> str:
    """Return the name by which a formula knows a heading, unless that is marked `verbatim`."""
    if name.startswith("'") and plain_label(name[1:]) != name[1:]:
        return name[1:]
    label = re.sub(r"[/\\]|^\.+$|(?<=^zarr)\.(?=json$)", "_", name)
    return f"covariate{label}" if label.startswith("__") else label


def verbatim(name: str) -> str:
    """Return the heading from which this very name is read."""
    return name if plain_label(name) == name else f"'{name}"
