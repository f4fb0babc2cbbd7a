"""MARK's .inp files.

Each statement ends in a semicolon, and holds a history, a frequency for each group and then any
covariates. Comments stand between /* and */, and `glabel(1)=name;` names a group.
"""

import re
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from metapop.errors import InputError, listing
from metapop.io.surveys.histories.frequencies import frequencies, melt_repeated
from metapop.io.surveys.histories.wide import in_order
from metapop.io.surveys.layout import Histories, Layout, seasons, split_histories
from metapop.io.surveys.options import Options
from metapop.io.surveys.source import SurveySource
from metapop.io.tables.cells.values import numbers
from metapop.io.tables.table import Column, Table

_COMMENT = re.compile(r"/\*.*?(?:\*/|\Z)", re.S)
_RECORD = re.compile(r"([012.]{2,})\s+\d+(?:\s[^;,]*)?;")
_TOKEN = re.compile(rf"{_COMMENT.pattern}|;|\n|(?:(?!/\*)[^\s;])+", re.S)
_GROUP_LABEL = re.compile(r"glabel ?\( ?([0-9]{1,4}) ?\) ?= ?(.+)", re.I)


@dataclass
class _Record:
    line: int
    words: list[str]
    comment: str = ""  # on the record's own line, where users keep the site's id


def claims(source: SurveySource) -> bool:
    if source.suffix == ".inp":
        return True
    text = _COMMENT.sub(" ", "\n".join(source.first_lines))
    lines = [line for line in map(str.strip, text.split("\n")) if line]
    records = [_RECORD.fullmatch(line) for line in lines if not _GROUP_LABEL.match(line)]
    histories = [record[1] for record in records if record]
    fits = source.states or not any("2" in history for history in histories)
    return fits and all(records) and len(set(map(len, histories))) == 1


def read(source: SurveySource, options: Options) -> Layout:
    options.refuse_columns(source.name)
    notes = source.notes
    records, group_names = _records(source.text(), source.name)
    cells = list(zip(*(record.words for record in records), strict=True))
    table = Table(
        source.name, [], np.array([record.line for record in records]), notes, decimal="."
    )
    table.states = options.states
    visits = split_histories(table, Column.of("history", cells[0]))
    rest = [Column.of(f"field {at + 2}", column) for at, column in enumerate(cells[1:])]
    groups = _count_groups(table, rest, options.covariates, group_names)
    repeats = frequencies(table, [replace(column, name="frequency") for column in rest[:groups]])
    notes.add("the file is in MARK's format.")
    names = options.covariates or [f"covariate_{at + 1}" for at in range(len(rest) - groups)]
    if names and not options.covariates:
        notes.warn(
            f"the covariates have no names, and are called {listing(names)}. Name them with "
            "covariates=."
        )
    for column in rest[groups:]:
        numbers(table, column)
    table.columns = [
        replace(column, name=name) for column, name in zip(rest[groups:], names, strict=True)
    ]
    found = _histories(table, visits, options)
    comments = [record.comment for record in records]
    named = (
        all(comments) and len(set(comments)) == len(comments) and (repeats.sum(axis=1) == 1).all()
    )
    if named:
        notes.add("site ids are from the comments.")
    if groups > 1:
        rows, group = np.nonzero(repeats)
        table, found = table.take(rows), found.take(rows)
        labels = [group_names.get(at + 1, f"group_{at + 1}") for at in group.tolist()]
        table.columns.append(
            Column.of("mark_group" if "group" in names else "group", labels, "categories")
        )
        notes.warn(
            f"{groups} columns were read as the frequencies of groups, now the covariate 'group'."
        )
        repeats = repeats[rows, group]
    layout = melt_repeated(table, found, repeats.ravel(), comments if named else None)
    return replace(layout, covariates_named=True)


def _records(text: str, source: str) -> tuple[list[_Record], dict[int, str]]:
    statements: list[_Record] = []
    comments: dict[int, str] = {}
    words: list[str] = []
    line = start = 1
    for match in _TOKEN.finditer(text):
        token = match[0]
        if token.startswith("/*"):
            if len(token) < 4 or not token.endswith("*/"):
                raise InputError(
                    f"{source}, row {line}: the comment is never closed. End it with */."
                )
            comments.setdefault(line, " ".join(token[2:-2].split()))
        elif token == ";":
            statements += [_Record(start, words)] if words else []
            words = []
        elif token != "\n":
            start = start if words else line
            words.append(token)
        line += token.count("\n")
    if words:
        raise InputError(
            f"{source}, row {start}: {' '.join(words)[:40]!r} does not end in ';'. Add it."
        )
    records, group_names = [], {}
    for record in statements:
        if label := _GROUP_LABEL.fullmatch(" ".join(record.words)):
            group_names[int(label[1])] = label[2]
        else:
            records.append(replace(record, comment=comments.get(record.line, "")))
    if not records:
        raise InputError(f"{source} has no histories, such as '0110 1;'. Is it the right file?")
    widths = Counter(len(record.words) for record in records)
    width = max(2, max(widths, key=lambda width: (widths[width], -width)))
    for record in records:
        if len(record.words) != width:
            raise InputError(
                f"{source}, row {record.line}: {' '.join(record.words)[:40]!r} has "
                f"{len(record.words)} value(s) where {width} belong: a history, a frequency and "
                "any covariates. Is a ';' missing?"
            )
    return records, group_names


def _count_groups(
    table: Table, rest: list[Column], names: list[str] | None, group_names: dict[int, str]
) -> int:
    """How many columns are frequencies. MARK is told so by its user, not by the file."""
    first = frequencies(table, [replace(rest[0], name="frequency")])[:, 0]
    if names is not None:
        groups = len(rest) - len(names)
        if groups < 1 or (groups > 1 and (first == 1).all() and not group_names):
            raise InputError(
                f"{table.source} has {len(rest) - 1} value(s) after the frequency, but covariates= "
                f"has {len(names)} name(s). Name each one."
            )
        return groups
    if group_names and max(group_names) <= len(rest):
        return max(*group_names, 1)
    countable = next(
        (at for at, column in enumerate(rest) if not column.matches(r"\d+").all()), len(rest)
    )
    if (first == 1).all() or countable <= 1:
        return 1
    # With a row for each site, each row counts once, in one group.
    totals = np.column_stack(
        [numbers(table, column)[column.codes] for column in rest[:countable]]
    ).cumsum(axis=1)
    if (complete := (totals == 1).all(axis=0)).any():
        return int(complete.argmax()) + 1
    raise InputError(
        f"{table.source}: the values after the first frequency may be other groups' frequencies or "
        "covariates. Name the covariates with covariates=[...]; covariates=[] says there are none."
    )


def _histories(table: Table, visits: list[Column], options: Options) -> Histories:
    """With two species, each visit is a pair of digits."""
    species = options.species if len(options.species) > 1 else []
    if len(species) > 2 or (species and len(visits) % 2):
        raise InputError(
            f"{table.source}: histories of {len(visits)} digits do not fit species={species!r}. "
            "The format holds one species, or two with a pair of digits for each visit."
        )
    if not options.species and not len(visits) % 2:
        missed = np.array([visit.matches("[.-]")[visit.codes] for visit in visits])
        in_pairs = missed.any() and (missed[::2] == missed[1::2]).all()
        report = table.notes.warn if in_pairs else table.notes.add
        report("each digit was read as a visit. If pairs stand for two species, give species=.")
    first = visits[::2] if species else visits
    if options.covariates:
        found = in_order(table, first, options.visits_per_year)
    else:  # covariate_1, covariate_2 and so on are no visits' values
        found = Histories(first, seasons(len(first), options.visits_per_year, table))
    return found.for_species(species, first + visits[1::2]) if species else found
