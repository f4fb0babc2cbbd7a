"""The record of what a reader decided."""

from collections.abc import Iterable

from metapop.errors import warn


class Notes:
    """A line for each decision. Those that a user must know of are warnings as well.

    Lines name no path, so that the same data gives the same survey wherever it is kept. After
    `earlier` lines, those of a first reading of the same data, only new warnings are added.
    """

    def __init__(
        self, subject: str, *, quiet: bool = False, earlier: Iterable[str] | None = None
    ) -> None:
        self.lines = list(earlier or [])
        self.doubts: list[str] = []
        self.heeded: set[str] = set()  # the options that were put to use
        self.rereading = earlier is not None
        self._subject, self._quiet = subject, quiet

    def add(self, text: str) -> None:
        if not self.rereading and (line := f"{self._subject}: {text}") not in self.lines:
            self.lines.append(line)

    def warn(self, text: str) -> None:
        if (line := f"{self._subject}: {text}") not in self.lines:
            self.lines.append(line)
            self.doubts.append(line)
            if not self._quiet:
                warn(line)
