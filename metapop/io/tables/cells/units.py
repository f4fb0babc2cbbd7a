"""Units that stand in a cell beside its number, or in a column of their own."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from metapop.errors import listing
from metapop.io.tables.cells.values import try_numbers
from metapop.io.tables.cells.words import GAP
from metapop.io.tables.roles import plain
from metapop.io.tables.table import Column, Table

_NUMBER = r"[-+]?(?:\d[\d.,]*|[.,]\d+)"
# Lone capitals are left out, as 1A, 2F and 10S are more often codes.
_KNOWN = (
    r"[mghsdl]|(?i:%|[kcm]m|(?:sq\.? ?)?(?:[kc]?m|ft|mi)\^?[23²³]|sq\.? ?(?:k?m|ft)|ha|hectares?|ac"
    r"|acres?|ft|feet|in|inch(?:es)?|mi|miles?|met(?:er|re)s?|m ?a\.?s\.?l\.?"
    r"|[°º] ?[cf]?|deg ?[cf]?"
    r"|mins?|minutes?|hrs?|hours?|secs?|days?|yrs?|years?|k[mg]/h|kph|mph|m/s|[km]g|ml|[mµμu]g/l"
    r"|pp[mtb]|psu|[mµμu]s/cm|ntu|lux|db|hpa|bft|percent|‰)"
)


def is_known(unit: str) -> bool:
    return re.fullmatch(_KNOWN, unit) is not None


def mostly_measures(column: Column) -> bool:
    """Return whether most cells are a number and a known unit, or all share some other unit."""
    filled = ~column.matches(GAP)
    starts = column.matches(rf"[$€£]? ?{_NUMBER}(?: ?\D.{{0,12}})?")
    if 2 * starts.sum() <= filled.sum():
        return False
    units = [re.sub(_NUMBER, "", text, count=1) for text in column.texts.filter(starts).to_pylist()]
    is_common = starts.sum() == filled.sum() and len(set(units)) == 1 and units[0][:1] in " $€£"
    return is_common or 2 * sum(is_known(unit.strip()) for unit in units) > filled.sum()


def split(table: Table, column: Column) -> tuple[np.ndarray, np.ndarray] | None:
    """Return each text's number and its unit or "", or None if the column is not of that form."""
    gaps = column.matches(GAP)
    if not (gaps | column.matches(rf"{_NUMBER}(?: ?[^\d.,].{{0,15}})?")).all():
        return None
    parts = [
        ("", "") if gap else re.findall(rf"({_NUMBER}) ?(.*)", text)[0]
        for text, gap in zip(column.strings, gaps, strict=True)
    ]
    digits, units = zip(*parts, strict=True)
    if not any(map(is_known, units)):
        return None
    values, wrong = try_numbers(table, replace(column, texts=pa.array(digits), kind="cells"))
    return None if wrong.any() else (values, np.array(units, dtype=object))


def unit_column(table: Table, *names: str) -> Column | None:
    """Return the column whose heading says that it gives the unit of any of these."""
    forms = ("{}unit", "{}units", "unit{}", "units{}", "unitof{}", "{}uom")
    wanted = {form.format(plain(name)) for form in forms for name in names}
    return next((column for column in table.columns if plain(column.name) in wanted), None)


def doubt_mixed_units(table: Table) -> None:
    """Warn of numbers in several units, which would pass for one covariate."""
    if not any("unit" in name or "uom" in name for name in map(plain, table.names)):
        return
    for column in table.columns:
        if (units := unit_column(table, column.name)) and column.matches(_NUMBER).any():
            named = units.texts.filter(~units.matches(GAP)).to_pylist()
            used = sorted({text.casefold() for text in named})
            if len(used) > 1:
                table.notes.warn(
                    f"by {units.name!r}, {column.name!r} is in {listing(used)}, but its numbers "
                    "were read as they stand. Convert them to one unit."
                )
