"""MARK's .inp files.

Each statement ends in a semicolon, and holds a history, a frequency for each group and then any
covariates. Comments stand between /* and */, and `glabel(1)=name;` names a group.
"""

import re
from dataclasses import replace
from itertools import takewhile

import numpy as np

from metapop.errors import InputError, listing
from metapop.io.surveys.histories.wide import in_order
from metapop.io.surveys.layout import (
    Histories,
    Layout,
    frequencies,
    melt_repeated,
    seasons,
    split_histories,
)
from metapop.io.surveys.options import Options
from metapop.io.surveys.source import SurveySource
from metapop.io.tables.cells.values import numbers
from metapop.io.tables.table import Column, Table

_COMMENT = re.compile(r"/\*.*?(?:\*/|\Z)", re.S)
_RECORD = re.compile(r"([012.]{2,})\s+\d+(?:\s[^;,]*)?;")
_TOKEN = re.compile(rf"{_COMMENT.pattern}|;|\n|(?:(?!/\*)[^\s;])+", re.S)
_GROUP_LABEL = re.compile(r"glabel ?\( ?([0-9]{1,4}) ?\) ?= ?(.+)", re.I)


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
    options.refuse_counts(source.name, "detection histories")
    options.refuse_columns(source.name)
    notes = source.notes
    records, group_names = _records(source.text(), source.name)
    lines, ids, packed, *cells = zip(*records, strict=True)  # users keep the ids in comments
    table = Table(source.name, [], np.array(lines), notes, decimal=".", states=options.states)
    visits = split_histories(table, Column.of("history", packed))
    rest = [Column.of(f"field {at}", column) for at, column in enumerate(cells, 2)]
    groups = _count_groups(table, rest, options.covariates, group_names)
    repeats = frequencies(table, [replace(column, name="frequency") for column in rest[:groups]])
    notes.add("the file is in MARK's format.")
    names = options.covariates or [f"covariate_{at + 1}" for at in range(len(rest) - groups)]
    if names and not options.covariates:
        notes.warn(
            f"the covariates have no names, and are called {listing(names)}. Name them with "
            "covariates=."
        )
    for column, name in zip(rest[groups:], names, strict=True):
        numbers(table, column)
        table.columns.append(replace(column, name=name))
    histories = _histories(table, visits, options)
    if has_ids := all(ids) and len(set(ids)) == len(ids) and (repeats.sum(axis=1) == 1).all():
        notes.add("site ids are from the comments.")
    if groups > 1:
        rows, group = np.nonzero(repeats)
        table, histories, repeats = table.take(rows), histories.take(rows), repeats[rows, group]
        labels = [group_names.get(at + 1, f"group_{at + 1}") for at in group.tolist()]
        name = "mark_group" if "group" in names else "group"
        table.columns.append(Column.of(name, labels, "categories"))
        notes.warn(
            f"{groups} columns were read as the frequencies of groups, now the covariate 'group'."
        )
    layout = melt_repeated(table, histories, repeats.ravel(), ids if has_ids else None)
    return replace(layout, covariates_named=True)


def _count_groups(
    table: Table, rest: list[Column], names: list[str] | None, group_names: dict[int, str]
) -> int:
    """Return how many columns are frequencies. MARK is told so by its user, not by the file."""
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
    countable = list(takewhile(lambda column: column.matches(r"\d+").all(), rest))
    if (first == 1).all() or len(countable) <= 1:
        return 1
    # With a row for each site, each row counts once, in one group.
    totals = np.cumsum([numbers(table, column)[column.codes] for column in countable], axis=0)
    if (complete := (totals == 1).all(axis=1)).any():
        return int(complete.argmax()) + 1
    raise InputError(
        f"{table.source}: the values after the first frequency may be other groups' frequencies or "
        "covariates. Name the covariates with covariates=[...]; covariates=[] says there are none."
    )


def _histories(table: Table, visits: list[Column], options: Options) -> Histories:
    """Label the visits. With two species, each is a pair of digits."""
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
        histories = in_order(table, first, options.visits_per_year)
    else:  # covariate_1, covariate_2 and so on are no visits' values
        histories = Histories(first, seasons(len(first), options.visits_per_year, table))
    return histories.for_species(species, first + visits[1::2]) if species else histories


def _records(text: str, source: str) -> tuple[list[tuple], dict[int, str]]:
    """Return each history's line, that line's comment and its words; and the groups' names."""
    records, group_names = [], {}
    comments: dict[int, str] = {}
    words: list[str] = []
    line = start = 1
    for token in _TOKEN.findall(text):
        if token.startswith("/*"):
            if not token[2:].endswith("*/"):
                fault = "the comment is never closed. End it with */."
                raise InputError(f"{source}, row {line}: {fault}")
            comments.setdefault(line, " ".join(token[2:-2].split()))
        elif token == ";":
            if label := _GROUP_LABEL.fullmatch(" ".join(words)):
                group_names[int(label[1])] = label[2]
            elif words:
                records.append((start, words))
            words = []
        elif token != "\n":
            start = start if words else line
            words.append(token)
        line += token.count("\n")
    if words:
        shown = " ".join(words)[:40]
        raise InputError(f"{source}, row {start}: {shown!r} does not end in ';'. Add it.")
    if not records:
        raise InputError(f"{source} has no histories, such as '0110 1;'. Is it the right file?")
    width = max(2, int(np.bincount([len(words) for _, words in records]).argmax()))
    for line, words in records:
        if len(words) != width:
            raise InputError(
                f"{source}, row {line}: {' '.join(words)[:40]!r} has {len(words)} value(s) where "
                f"{width} belong: a history, a frequency and any covariates. Is a ';' missing?"
            )
    return [(line, comments.get(line, ""), *words) for line, words in records], group_names
