"""Keep text from being taken for a formula when a CSV file is opened in a spreadsheet."""

import re

import pandas as pd

# Such text gets one more apostrophe in front, which the readers take off again.
FORMULA = r"'*[=+\-@\t\r]"
_FORMULA = re.compile(FORMULA)


def keep_as_text(series: pd.Series) -> pd.Series:
    if isinstance(series.dtype, pd.CategoricalDtype):
        return series.cat.rename_categories(_escaped)
    return series.astype(object).map(_escaped) if series.dtype.kind == "O" else series


def unescaped(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def _escaped(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value
