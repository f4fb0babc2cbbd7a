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
        if not self.rereading:
            self._record(text)

    def warn(self, text: str) -> None:
        if self._record(text):
            self.doubts.append(self.lines[-1])
            if not self._quiet:
                warn(self.lines[-1])

    def _record(self, text: str) -> bool:
        line = f"{self._subject}: {text}"
        is_new = line not in self.lines
        if is_new:
            self.lines.append(line)
        return is_new
