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
