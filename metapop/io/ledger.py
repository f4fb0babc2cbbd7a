"""What became of each column and row of a table, and the options that had no effect on it."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

from metapop.errors import listing
from metapop.io.notes import Notes

COVARIATE, LEFT_OUT = "covariate", "left out"


@dataclass
class Ledger:
    """The fate of a table's columns and rows. Every copy and part of the table shares it."""

    rows: int
    uses: dict[str, list[str]] = field(default_factory=dict)  # by heading
    rows_left_out: Counter[str] = field(default_factory=Counter)  # by reason

    def lines(self, subject: str, unused: str = "no part of the format") -> list[str]:
        """Return the subject, some rows or columns, and their fate, parted by tabs."""
        rows = {"read": self.rows} | {f"{LEFT_OUT}: {k}": n for k, n in self.rows_left_out.items()}
        by_fate = defaultdict(list)
        for heading, uses in self.uses.items():
            by_fate[", ".join(dict.fromkeys(uses)) or f"{LEFT_OUT}: {unused}"].append(heading)
        return [
            *(f"{subject}\t{count:,} row(s)\t{fate}" for fate, count in rows.items() if count),
            *(f"{subject}\t{listing(names, 200)}\t{fate}" for fate, names in by_fate.items()),
        ]


def doubt_idle_options(notes: Notes, **given: object) -> None:
    """Warn of each option that was given, and that no step of the reading had a use for."""
    for name, value in given.items():
        if value not in (None, []) and name not in notes.heeded:
            notes.warn(f"{name}= has no effect on this table. Leave it out.")


def doubt_idle_roles(notes: Notes, option: str, given: Mapping, *ledgers: Ledger) -> None:
    """Warn of each role that the user gave a column, and that no column came to play."""
    played = {use for ledger in ledgers for uses in ledger.uses.values() for use in uses}
    if idle := [role for role, heading in given.items() if heading and role not in played]:
        notes.warn(f"in {option}=, {listing(idle)} has no effect on this table. Leave it out.")
