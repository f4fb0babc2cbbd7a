"""Tables with a column for each visit or year."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from metapop.errors import InputError, listing
from metapop.io.surveys.histories import headings
from metapop.io.surveys.histories.headings import Group, Index, find_groups, without_remark
from metapop.io.surveys.layout import Histories, VisitsPerYear, seasons, split_histories
from metapop.io.surveys.options import Options
from metapop.io.tables import roles
from metapop.io.tables.cells.dates import by_format
from metapop.io.tables.cells.moments import read_moments
from metapop.io.tables.cells.values import try_detections
from metapop.io.tables.cells.words import MONTH, OUT_OF, YEAR
from metapop.io.tables.table import Column, Table
from metapop.survey import STATE

# The words that lead a detection's heading, the surest first.
_YEAR_STEMS = ("year", "yr", "season")
_STEMS = (
    *("y", "detected", "detection", "det", "presence", "visit", "survey", "occasion", "occ"),
    *("rep", "count", "v", "s", *_YEAR_STEMS),
)
COUNT_STEMS = ("count", "counts", "pass")
_DATED = re.compile(
    rf"(?i)(?:\D?|(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\W+)"
    rf"((?:\d{{1,4}}[-/. ](?:\d\d?|[a-z]{{3,9}})[-/. ]\d{{1,4}}"
    rf"|{YEAR}[01]\d[0-3]\d|(?:{MONTH})\W*\d\d?(?:st|nd|rd|th)?\W+(?:{YEAR}|\d\d)"
    rf"|\d\d?(?:st|nd|rd|th)?\W*(?:{MONTH})\W*{YEAR})(?:[ T]\d\d?:\d\d(?::\d\d)?)?)"
    # An occasion's last day may follow, and camtrapR adds the hour at which a day starts.
    r"(?:[+.]\d\d?h)?(?:(?:_| - | to |/)\d{1,4}[-/.]\d\d?[-/.]\d{1,4}(?:[+.]\d\d?h)?)?"
)


def find_histories(table: Table, named: list[str], options: Options) -> Histories | None:
    """Take the detections out of a table with a header. `named` is their stem or their headings."""
    order, species, visits_per_year = list(table.columns), options.species, options.visits_per_year
    if len(named) > 1:
        listed = [roles.require(table, name, "columns=") for name in named]
        table.remove(*listed)
        alone = replace(table.quiet(), columns=listed)
        chosen = [headings.with_near_fits(alone, group) for group in find_groups(alone)]
        chosen = [group for group in chosen if len(group.columns) == len(listed)][:1]
        if not chosen:
            return Histories(listed, seasons(len(listed), visits_per_year, table))
    elif not named and (dated := _dated(table, options.date_format)):
        headings.doubt_leftovers(table, order, dated.columns)
        return dated
    else:
        chosen = _detection_groups(table, named, species) or _remarked_group(table)
        if len(chosen) == 1:
            chosen = [headings.with_near_fits(table, chosen[0])]
    if not chosen:
        return None
    indices, labels = _occasions(table, chosen[0], visits_per_year)
    columns = [group.columns[index] for group in chosen for index in indices]
    table.remove(*columns)
    table.notes.add(f"detections are in the columns {columns[0].name!r} to {columns[-1].name!r}.")
    covariates = _take_visit_covariates(table, indices, labels)
    first = Histories(columns[: len(indices)], labels, covariates)
    if len(named) < 2:
        headings.doubt_leftovers(table, order, columns)
    return first if len(chosen) == 1 else first.for_species(species, columns)


def bare_histories(
    table: Table, names: list[str] | None, visits_per_year: VisitsPerYear
) -> tuple[Column | None, Histories]:
    """Take the ids and the detections out of a table without a header; covariates come last."""
    first, ids = table.columns[0], None
    digit = f"[0-{table.highest}]"
    possible, sure = rf"(?:{digit}|[.\-]){{2,}}", rf"0{digit}+|.*[.\-].*[.\-].*|{digit}{{3,}}"
    is_packed = [
        not table.counts and c.matches(possible).all() and c.matches(sure).any()
        for c in table.columns[:2]
    ]
    counts, wrong = try_detections(table, first)
    if len(table.columns) > 1 and not first.blank.any() and (is_packed[1] or not is_packed[0]):
        distinct = len(set(first.strings)) == len(table)
        has_words = 2 * wrong.sum() > len(wrong)
        if table.counts and distinct and not (has_words or first.is_index):
            # A matrix is all counts, unless its first column numbers the rows.
            if first.kind != "numbers" or (np.diff(counts[first.codes]) == 1).all():
                fault = "may be an id or a count, as the table has no header. Add one."
                table.refuse(first, counts > 1, fault)
        elif has_words or (distinct and (counts > table.highest).any()):
            ids = first
            table.remove(first)
    if is_packed[ids is not None]:
        # Ids such as 101, 102 and 110 are histories of states as well.
        may_be_id = table.states and ids is None and names is None and len(table.columns) > 1
        if may_be_id and not _mostly_other(table, table.columns[1]):
            raise table.error(
                0,
                f"{first.text(0)[:40]!r} may be an id or a history of states, as the table has no "
                "header. Add one, with 'site' or 'history' above it.",
            )
        table.columns[:1] = split_histories(table, table.columns[0])
    count = len(table.columns) - len(names or [])
    if names is None:
        while count > 1 and _mostly_other(table, table.columns[count - 1]):
            count -= 1
        for column in table.columns[:count]:
            table.refuse(
                column,
                try_detections(table, column)[0] > table.highest,
                "is not a state. Write 0, 1 or 2. If it is a covariate, add a header, or name the "
                "last columns with covariates=[...]."
                if table.states
                else "may be a count or a covariate, as the table has no header. Add one, or name "
                "the last columns with covariates=[...]; covariates=[] says that all are counts.",
            )
        names = [f"covariate_{number + 1}" for number in range(len(table.columns) - count)]
        if names:
            table.notes.warn(
                f"the last columns hold no detections, and are named {listing(names)}."
            )
    if count < 1:
        raise InputError(f"{table.source} has too few columns for covariates={names!r}.")
    columns, rest = table.columns[:count], table.columns[count:]
    table.columns = [replace(column, name=name) for column, name in zip(rest, names, strict=True)]
    table.notes.warn(
        f"there is no header, so rows are sites and {count} column(s) are visits"
        + (", after a column of ids." if ids else ".")
    )
    return ids, in_order(table, columns, visits_per_year)


def in_order(table: Table, visits: list[Column], visits_per_year: VisitsPerYear) -> Histories:
    """Label consecutive visits, and take out the covariates that are numbered like them."""
    labels = seasons(len(visits), visits_per_year, table)
    indices = [(number + 1,) for number in range(len(visits))]
    return Histories(visits, labels, _take_visit_covariates(table, indices, labels))


def _take_visit_covariates(
    table: Table, indices: Sequence[Index], labels: dict[str, list[int]]
) -> dict[str, list[Column]]:
    """Take out the groups that have a column for each visit, or one for each year."""
    keys = [list(indices)]
    if "year" in labels:
        keys.append([(year,) for year in labels["year"]])
        if "visit" in labels:
            keys.append(list(zip(labels["year"], labels["visit"], strict=True)))
    covariates = {}
    for group in (part for whole in find_groups(table) for part in _split(whole, keys)):
        key = next((key for key in keys if set(key) == set(group.columns)), None)
        if key and group.stem and (len(group.columns) > 1 or "." in group.columns[key[0]].name):
            covariates[group.stem] = [group.columns[index] for index in key]
            table.remove(*group.columns.values())
        elif len(group.columns) > 1:
            table.notes.warn(
                f"{listing((column.name for column in group.columns.values()), 3)} do not match "
                "the visits or the years one for one, and are separate covariates."
            )
    return covariates


def _split(group: Group, keys: list[list[Index]]) -> list[Group]:
    """Split a group like obs1.1, obs1.2, obs2.1, whose first number is part of a name."""
    if len(next(iter(group.columns))) == 1 or any(set(key) == set(group.columns) for key in keys):
        return [group]
    parts: dict[int, dict[Index, Column]] = defaultdict(dict)
    for index, column in group.columns.items():
        parts[index[0]][index[1:]] = column
    return [Group(f"{group.stem}{number}", columns) for number, columns in parts.items()]


def _detection_groups(table: Table, named: list[str], species: list[str]) -> list[Group]:
    groups = sorted(find_groups(table), key=lambda group: len(group.columns))
    by_stem = {roles.plain(group.stem): group for group in groups}
    if named:
        if roles.plain(named[0]) not in by_stem:
            roles.require(table, named[0], "columns=")
        return [by_stem[roles.plain(named[0])]]
    if species and all(roles.plain(name) in by_stem for name in species):
        chosen = [by_stem[roles.plain(name)] for name in species]
        if any(set(group.columns) != set(chosen[0].columns) for group in chosen):
            raise InputError(
                f"{table.source}: the species {listing(species)} need the same visits' columns."
            )
        return chosen
    usable = {}
    for stem, group in by_stem.items():
        columns = group.columns.values()
        others = (_mostly_other(table, column, stem in ("", "x", *_STEMS)) for column in columns)
        if (len(columns) > 1 or stem in ("y", "")) and 2 * sum(others) <= len(columns):
            usable[stem] = group
    binary = {stem: group for stem, group in usable.items() if _has_no_counts(table, group)}
    binary = {} if table.counts else binary
    stems = [*COUNT_STEMS * table.counts, "y", *(stem for stem in ("", *_STEMS) if stem in binary)]
    for stem in stems:
        if stem in usable:
            return [usable[stem]]
    if table.states and STATE in binary:  # it may be the sea's, if others look like states too
        rivals = {stem for stem in binary if np.isin([0, 2], _values(table, binary[stem])).all()}
        binary = {stem: group for stem, group in binary.items() if stem in (STATE, *rivals)}
    headed = {stem: group for stem, group in usable.items() if stem in ("", *_STEMS)}
    counts = {stem: group for stem, group in headed.items() if 0 in _values(table, group)}
    if len(counts) == len(binary) == 1 and not table.states:
        (usual,), (rival,) = counts.values(), binary.values()
        # Flags that are numbered otherwise than the visits, such as kinds of cover, are no visits.
        taken = rival if usual.columns.keys() == rival.columns.keys() else usual
        table.notes.warn(
            f"the detections may be under {usual.stem!r} or {rival.stem!r}, and {taken.stem!r} was "
            f"read. Choose, as in columns={{'detected': {taken.stem!r}}}."
        )
        return [taken]
    candidates = binary or headed
    if len(candidates) > 1:
        stems = [group.stem for group in candidates.values()]
        raise InputError(
            f"{table.source}: the columns of {listing(stems)} could each be the detections. If "
            f"they are species, give species={stems!r}; or choose, as in "
            f"columns={{'detected': {stems[0]!r}}}."
        )
    return list(candidates.values())


def _values(table: Table, group: Group) -> np.ndarray:
    return np.concatenate([try_detections(table, c)[0][c.codes] for c in group.columns.values()])


def _has_no_counts(table: Table, group: Group) -> bool:
    values = _values(table, group)
    if table.states:  # a stray 3 must not make a covariate pass for the states
        return bool((values <= 2).sum() >= 4 * (values > 2).sum())
    return not (values > 1).any()


def _remarked_group(table: Table) -> list[Group]:
    """Find the detections of a table in which most of their headings have a remark."""
    bare = {without_remark(column.name): column for column in table.columns}
    stripped = [replace(column, name=name) for name, column in bare.items()]
    if len(bare) < len(table.columns):
        return []
    return [
        Group(group.stem, {index: bare[column.name] for index, column in group.columns.items()})
        for group in _detection_groups(replace(table, columns=stripped), [], [])
    ]


def _mostly_other(table: Table, column: Column, fractions: bool = False) -> bool:
    """Tell whether a column holds something other than detections, and not just a slip."""
    counts, wrong = try_detections(table, column)
    if fractions:
        wrong &= ~column.matches(OUT_OF)
    usual = (counts <= (np.inf if table.counts else table.highest)) & ~wrong
    return bool(wrong[column.codes].sum() > usual[column.codes].sum())


def _occasions(
    table: Table, group: Group, visits_per_year: VisitsPerYear
) -> tuple[list[Index], dict[str, list[int]]]:
    """Return a group's columns in order, and the year and the visit for which each stands."""
    indices = sorted(group.columns)
    numbers = [index[0] for index in indices]
    first, last = (group.columns[index].name for index in (indices[0], indices[-1]))
    counted = numbers[0] <= 1 and numbers[-1] <= 2 * len(numbers) + 1
    labels = None
    if len(indices[0]) == 2:
        year, visit = (1, 0) if numbers[-1] < 1700 < min(index[1] for index in indices) else (0, 1)
        indices.sort(key=lambda index: index[year])
        labels = {"year": [at[year] for at in indices], "visit": [at[visit] for at in indices]}
    elif group.has_years:
        labels = {"year": numbers}
    elif not counted and _run_together(numbers):
        labels = {"year": [n // 10 for n in numbers], "visit": [n % 10 for n in numbers]}
        if visits_per_year is None:
            table.notes.warn(
                f"in {first!r} to {last!r}, the last digit was read as the visit and the rest as "
                "the year."
            )
    elif roles.plain(group.stem) in _YEAR_STEMS:
        labels = {"year": numbers}
    if labels is not None:
        if visits_per_year is not None:
            sizes = np.unique(labels["year"], return_counts=True)[1]
            given = np.array(visits_per_year)
            if given.size not in (1, sizes.size) or (given != sizes).any():
                raise InputError(
                    f"{table.source}: {first!r} to {last!r} name their own years, which "
                    f"visits_per_year={visits_per_year} contradicts. Leave it out."
                )
        return indices, labels
    if visits_per_year is not None:
        if counted and numbers[-1] - numbers[0] >= len(numbers):
            raise InputError(
                f"{table.source}: a column is missing between {first!r} and {last!r}. Add it, "
                "blank."
            )
        indices = indices if counted else list(group.columns)
        return indices, seasons(len(indices), visits_per_year, table)
    if not counted:
        raise InputError(
            f"{table.source}: the numbers in "
            f"{listing((column.name for column in group.columns.values()), 3)} are neither visits "
            "from 1 nor years. If they are dates, say how they are written, as in "
            "date_format='X%m%d%y'; or give visits_per_year= to take the columns in order."
        )
    return indices, {"visit": numbers}


def _run_together(numbers: list[int]) -> bool:
    """Tell whether the numbers are like 11, 12, 21, 22 or 20011, 20012: a year, then a visit."""
    visits = defaultdict(list)
    for number in numbers:
        visits[number // 10].append(number % 10)
    years = list(visits)
    is_counted = len(years) > 1 and years == list(range(1, len(years) + 1))
    are_years = is_counted or 1700 < years[0] <= years[-1] < 2250
    return are_years and all(run == list(range(1, len(run) + 1)) for run in visits.values())


def _dated(table: Table, date_format: str | None) -> Histories | None:
    """Take out the columns that are headed by their dates."""
    bare = [without_remark(name) for name in table.names]
    texts: dict[int, str] = {}
    if date_format is not None:
        fits = ~np.isnat(by_format(bare, date_format))
        texts = {at: text for at, text in enumerate(bare) if fits[at]}
    if not texts:
        texts = {at: match[1] for at, text in enumerate(bare) if (match := _DATED.fullmatch(text))}
    plain = [table.columns[at] for at in texts if bare[at] == table.columns[at].name]
    for at in [at for at in texts if bare[at] != table.columns[at].name]:
        if headings.looks_like(table, table.columns[at], plain):
            headings.say_remark_ignored(table, table.columns[at])
        else:
            del texts[at]
    if not texts:
        return None
    columns = [table.columns[at] for at in texts]
    written = Column.of("the header", [*texts.values()])
    header = replace(table, rows=np.full(len(texts), max(table.rows[0] - 1, 0)), sites=None)
    dates = read_moments(header, written, date_format).local
    table.remove(*columns)
    first, last = columns[0].name, columns[-1].name
    table.notes.add(f"detections are in the dated columns {first!r} to {last!r}.")
    return Histories(columns, {"date": np.datetime_as_string(dates, unit="s").tolist()})
