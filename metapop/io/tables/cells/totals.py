"""Rows that sum up the others, and would pass for a site."""

import contextlib

import numpy as np

from metapop.errors import InputError, listing
from metapop.io.tables.cells.values import try_detections
from metapop.io.tables.table import Column, Table

_TOTAL = r"(?:sub ?)?totals?|totale|totaal|totalt|summe|summa|gesamt|insgesamt|yhteensä|итого|всего"
_SURE = rf"(?:grand |column |overall )?(?:{_TOTAL}):?|grandtotal"
_LIKELY = rf"(?:.*[\s_(-])?(?:{_TOTAL})(?:[\s_:.)(-].*)?"
_POSSIBLE = (
    r"(?:.*[\s_])?(?:sums?|suma|mean|average|avg|all|overall|count|number|no\.|n|occupied|occupancy"
    r"|proportion|percent|detections|\x{3a3})(?:[\s_:.(].*)?|.*[%#].*"
)
_MOST_ROWS = 20_000  # nobody adds up more by hand


def without_totals(table: Table, ids: Column | None) -> Table:
    """Leave out a row whose label or arithmetic shows it to be a total; name one that may be."""
    labels = [ids or table.columns[0]]
    if ids and ids.blank.any():  # the label may then stand in another column
        labels += table.columns[:3]
    sure, likely, possible = (_rows(labels, words) for words in (_SURE, _LIKELY, _POSSIBLE))
    sure[-1] |= labels[0].text(len(table) - 1).casefold() == "sum"
    named = sure | likely | possible
    if 2 * (likely | possible).sum() > len(table):  # ids such as "N 12"
        named = sure
    confirmed = np.zeros(len(table), bool)
    if 2 < len(table) <= _MOST_ROWS and len(table) * len(table.columns) <= 100 * _MOST_ROWS:
        numbers = _numbers(table, labels[0])
        for row in np.flatnonzero(named)[-50:]:
            confirmed[row] = _sums_up(numbers, row, named, likely[row], table.highest)
        is_large = (numbers[-1] > table.highest).any() or not table.states
        if is_large and not named[-1] and _is_exact_sum(numbers[-1], numbers[~named][:-1]):
            named[-1] = likely[-1] = True
            confirmed[-1] = not labels[0].text(len(table) - 1)
    skipped = sure | confirmed
    for row in np.flatnonzero(named & likely & ~skipped)[:3].tolist():
        table.notes.warn(
            f"{labels[0].text(row)!r} in row {table.rows[row]} may be a row of totals, but "
            "was read as a site. If it is none, remove it."
        )
    if not skipped.any() or skipped.all():
        return table
    texts = [
        next(filter(None, (c.text(row) for c in labels)), "")
        for row in np.flatnonzero(skipped).tolist()
    ]
    table.notes.warn(
        f"{listing(texts)}, from row {table.rows[skipped.argmax()]}, holds totals, and was left "
        "out. If it is a site, give it another id."
    )
    return table.take(table.leave_out(skipped, "totals"))


def _rows(labels: list[Column], pattern: str) -> np.ndarray:
    """Flag the rows whose id fits the pattern, or another label where the id is blank."""
    ids, *others = labels
    fits = ids.rows_like(pattern)
    for column in others:
        fits |= column.rows_like(pattern) & ids.rows_like("")
    return fits


def _numbers(table: Table, ids: Column) -> np.ndarray:
    """Return the cells by row and column, with NaN for whatever is no number."""
    quiet, columns = table.quiet(), [np.full(len(table), np.nan)]
    for column in table.columns:
        if column is not ids:
            with contextlib.suppress(InputError):
                columns.append(try_detections(quiet, column)[0][column.codes])
    with np.errstate(invalid="ignore"):
        return np.column_stack(columns).clip(-1e100, 1e100)


def _sums_up(
    numbers: np.ndarray, row: int, named: np.ndarray, is_evident: bool, highest: int
) -> bool:
    """Return whether a row holds sums, counts or means of all plain rows, or of the last few."""
    cells = numbers[row]
    start = np.flatnonzero(named[:row]).max(initial=-1) + 1
    filled = ~np.isnan(cells) & (cells != 0)
    # A site's 1, or its state 2, is often its column's sum too.
    if not (filled & (~np.isin(cells, (1, highest)) | is_evident)).any():
        return False
    for others in (numbers[~named], numbers[start:row]):
        total, count = np.nansum(others, axis=0), np.count_nonzero(~np.isnan(others), axis=0)
        mean = total / np.maximum(count, 1)
        sums = [
            np.isclose(cells, guess, 1e-3) for guess in (total, count, (others > 0).sum(axis=0))
        ]
        means = [np.abs(cells - mean) < 0.051, np.abs(cells - 100 * mean) < 0.51]
        share = max(fits[filled].mean() for fits in sums + means)
        if len(others) > 1 and (share >= 0.5 if is_evident else share == 1 and filled.sum() > 1):
            return True
    return False


def _is_exact_sum(cells: np.ndarray, others: np.ndarray) -> bool:
    filled = ~np.isnan(cells)
    is_telling = np.count_nonzero(np.nan_to_num(others[:, filled]), axis=0) > 1
    totals = np.nansum(others[:, filled], axis=0)
    return bool(is_telling.sum() > 1 and np.allclose(cells[filled], totals, 1e-4))
