"""The species in a table, and which of them a name means."""

import difflib
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from metapop.errors import InputError, listing
from metapop.io.surveys.keys import combined, last_rows
from metapop.io.tables.cells.words import GAP
from metapop.io.tables.roles import plain
from metapop.io.tables.table import Column, Table

# In order of how surely a name tells a species from others.
NAMES = {
    "scientific": "scientificname speciesscientificname sciname latinname latin binomial",
    "species": "species speciesname taxon taxonname",
    "common": "commonname speciescommonname vernacularname englishname comname",
    "code": "speciescode sppcode spcode alphacode spp sp",
}
NOTHING = (
    rf"{GAP}|none|nothing|blank|empty|nocall|no ?(?:species|detections?|birds?|animals?|cv result)"
    r"|staff/setup|setup|false trigger|misfire"
)
# The name of a column joined from two. Where both are blank, a name like "Bird" is no species.
BY_RANK = "genus and species"
_AUTHORED = re.compile(
    r"([A-Z][a-z]+(?: [a-z-]+){1,2}) (?:\(?[A-Z].*(?:1[789]|20)\d\d\)?|\(?L\.\)?.*)"
)
_KEPT = r"familiaris|dingo|catus|domestic|\bx\b|\u00d7|/"  # no wild form of the species
_LATIN_END = r".*(?:[aiox]|ae|[aeiunp]s|um|[eo]r|[ln]se|ale)"
_SEVERAL = re.compile(r" ?[,;&+|] ?| and ")
_NO_BINOMIAL = re.compile(r"\S+|.*(?:/| x ).*")
# Under any heading: what nobody could name, and the noises that sound classifiers list.
_NO_SPECIES = re.compile(
    r"(?i).* spp?(?:\.(?! ?(?:\d+|[a-z])$).*)?|(?:unknown|unidentifi(?:ed|able))\b.*|\?+"
    r"|human (?:non-vocal|vocal|whistle)|power tools"
    r"|(?:(?:light|moderate|heavy) )?(?:wind|rain|traffic|aircraft|(?:background )?noise)"
)


def name_columns(table: Table) -> dict[str, Column]:
    """Return a column for each kind of name that the table has."""
    columns = {plain(column.name): column for column in table.columns}
    headings = {kind: [n for n in names.split() if n in columns] for kind, names in NAMES.items()}
    return {kind: columns[names[0]] for kind, names in headings.items() if names}


class Taxa:
    """`names` has each taxon's names, and `codes` each row's taxon, or -1 if it names none."""

    def __init__(
        self, columns: Mapping[str, Column], aliases: Mapping[str, Sequence[str]] | None = None
    ) -> None:
        rows = combined(*(column.codes for column in columns.values()))
        examples = last_rows(rows)
        written = [
            np.where(c.matches(NOTHING), "", np.array(c.strings, object))[c.codes[examples]]
            for c in columns.values()
        ]
        self.names: list[list[str]] = []
        self.is_species: list[bool] = []
        self._is_latin: list[bool] = []
        self._are_common = next(iter(columns)) in ("common", "code")
        self._by_name: dict[str, set[int]] = defaultdict(set)
        by_rank = "scientific" in columns and columns["scientific"].name == BY_RANK
        firsts: dict[str, int] = {}
        taxa, forms = np.full(len(examples), -1, np.int32), list(zip(*written, strict=True))
        # A row that lacks its surest name joins the taxon that has its other one.
        for at in sorted(range(len(forms)), key=lambda at: [not text for text in forms[at]]):
            if not (names := [text for text in forms[at] if text]):
                continue
            if authored := _AUTHORED.fullmatch(names[0]):
                names.insert(0, authored[1])
            known = set() if forms[at][0] else self._by_name.get(plain(names[0]), set())
            key = names[0].casefold()
            taxon = min(known) if len(known) == 1 else firsts.setdefault(key, len(firsts))
            if taxon == len(self.names):
                is_latin = "scientific" in columns and bool(forms[at][0])
                self.names.append([])
                self._is_latin.append(is_latin)
                is_coarse = _NO_BINOMIAL.fullmatch(names[0]) if is_latin else by_rank
                self.is_species.append(not (is_coarse or _NO_SPECIES.fullmatch(names[0])))
            taxa[at] = taxon
            for name in [*names, *(aliases or {}).get(names[0], ())]:
                self._by_name[plain(name)].add(taxon)
                self.names[taxon] += [name] * (name not in self.names[taxon])
        self.codes = taxa[rows]

    def title(self, taxon: int) -> str:
        first, *others = self.names[taxon]
        others = [name for name in others if plain(first) not in plain(name)][:2]
        return first + f" ({', '.join(others)})" * bool(others)

    def find(self, name: str, table: Table) -> list[int]:
        """Return the taxon of a name, then any other spelling of it and its subspecies."""
        taxa = sorted(self._by_name.get(plain(name), ()))
        exact = [taxon for taxon in taxa if plain(self.names[taxon][0]) == plain(name)]
        if len(taxa) > 1 and not exact:
            raise InputError(
                f"In {table.source}, {name!r} is {listing(map(self.title, taxa))}. Give species= "
                "one of the first names."
            )
        taxa = exact or taxa
        start = (self.names[taxa[0]][0] if taxa else name).casefold()
        below = [taxon for taxon in range(len(self.names)) if self._parent(taxon) == start]
        if not taxa + below:
            raise InputError(f"{table.source} has no species {name!r}. {self.nearest(name)}")
        if further := (taxa + below)[bool(taxa) :]:
            table.notes.warn(
                f"records of {listing(self.names[taxon][0] for taxon in further)} count as "
                f"{name!r}. If they should not, rename them."
            )
        self._doubt_lists(table, {plain(text) for taxon in taxa for text in self.names[taxon]})
        if taxa and self.title(taxa[0]).casefold() != name.casefold():
            table.notes.add(f"the species {name!r} is {self.title(taxa[0])}.")
        return taxa + below

    def _parent(self, taxon: int) -> str | None:
        """Return the species of what may be a wild subspecies, in lower case."""
        first, *others = self.names[taxon]
        parts = re.fullmatch(r"(\w+ ([\w-]+))( .+)", first)
        if not parts or self._are_common or not self.is_species[taxon]:
            return None
        if not (self._is_latin[taxon] or (parts[2].islower() and re.fullmatch(_LATIN_END, first))):
            return None  # a Common blue damselfly is no Common blue
        is_domestic = any("domestic" in name.casefold() for name in others)
        return None if is_domestic or re.search(_KEPT, parts[3], re.I) else parts[1].casefold()

    def community(self, table: Table) -> dict[str, list[int]]:
        """Return each species with the taxa that `find` gives. Noises and unknowns are none."""
        groups = defaultdict(list)
        named = [taxon for taxon, is_species in enumerate(self.is_species) if is_species]
        for taxon in sorted(named or range(len(self.names)), key=lambda at: len(self.names[at][0])):
            groups[plain(self._parent(taxon) or self.names[taxon][0])].append(taxon)
        self._doubt_lists(table, set(self._by_name))
        species = {}
        for first, *others in groups.values():
            parent = self._parent(first) if others else None
            species[parent.capitalize() if parent else self.names[first][0]] = [first, *others]
        return dict(sorted(species.items()))

    def _doubt_lists(self, table: Table, wanted: set[str]) -> None:
        """Warn of a cell like "badger, fox", in which one of the `wanted` names would be lost."""
        cells = {names[0]: _SEVERAL.split(names[0]) for names in self.names}
        if lists := [
            c for c, parts in cells.items() if parts[1:] and wanted & {*map(plain, parts)}
        ]:
            table.notes.warn(
                f"{listing(lists)} was read as one name, and counts for none of its parts. If it "
                "lists several species, give each its own row."
            )

    def nearest(self, name: str) -> str:
        def likeness(other: str) -> float:
            ours, theirs = plain(name), plain(other)
            is_part = len(ours) > 2 and ours in theirs
            return difflib.SequenceMatcher(None, ours, theirs).ratio() + 0.5 * is_part

        scores = np.array([max(map(likeness, names)) for names in self.names])
        if not len(scores):
            return "It names none at all."
        best = listing(map(self.title, np.argsort(-scores, kind="stable")[:5]))
        return f"The nearest names are {best}; `metapop inspect` lists all."
