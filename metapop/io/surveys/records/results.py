"""Whether each record is a detection: by its status, or else by its quantity."""

import numpy as np

from metapop.errors import listing
from metapop.io.surveys.records import roles
from metapop.io.tables.cells.values import try_numbers
from metapop.io.tables.cells.words import GAP, NO, PRESENT, REJECTED, YES
from metapop.io.tables.roles import ColumnMap, plain
from metapop.io.tables.table import Column, Table

_STANDARD = "occurrencestatus"
_STATUSES = f"detected detection det presence present occupied speciesobserved {_STANDARD}".split()
_QUANTITIES = ["count", "individualcount", "abundance", "observationcount", "organismquantity"]


def result_columns(table: Table, given: ColumnMap) -> list[Column]:
    """The status or the column that the user names, and the quantities."""
    named = roles.find(table, "detected", given) if "detected" in given else None
    if "detected" in given and not named:
        return []
    found = [named or roles.first(table, *_STATUSES)]
    found += [roles.first(table, name) for name in (_STANDARD, *_QUANTITIES)]
    return list({column.name: column for column in found if column}.values())


def absences(table: Table, columns: list[Column]) -> np.ndarray:
    """Which records say that nothing was found. A status outranks a quantity."""
    denied, affirmed, is_zero = np.zeros((3, len(table)), bool)
    table.use("detected", *columns)
    for column in columns:
        values = try_numbers(table, column)[0]
        yes = column.matches(f"{YES}|{PRESENT}") | (values > 0)
        no = column.matches(f"{NO}|{REJECTED}") | (values == 0)
        if plain(column.name) in _QUANTITIES:
            # On a scale of cover, F is frequent. It says false only beside a T, and N beside a Y.
            no &= ~column.matches("[fn]") | column.matches("[ty]").any()
            is_zero |= no[column.codes]
        else:
            _refuse_other_words(table, column, yes | no)
            denied |= no[column.codes]
            affirmed |= yes[column.codes]
    return denied | (is_zero & ~affirmed)


def _refuse_other_words(table: Table, status: Column, known: np.ndarray) -> None:
    if not (other := ~known & ~status.matches(GAP)).any():
        return
    words = listing(status.texts.filter(other).to_pylist())
    if known.any() or plain(status.name) == _STANDARD:
        raise table.error(
            status.first_row(other),
            f"{words} in {status.name!r} says neither yes nor no, in "
            f"{other[status.codes].sum():,} record(s). Write present or absent there, or count "
            "every record as a detection with columns={'detected': None}.",
        )
    table.notes.warn(f"{status.name!r} holds {words}, and so every record counts as a detection.")
