"""A word on the first run's compiling, in which nothing else shows for up to a minute."""

import sys

from numba.core.event import Event, Listener

NOTICE = "Compiling for this computer, which takes up to a minute. Later runs skip this."


class CompileNotice(Listener):
    """Print the notice once, at "numba:compile". A kernel from the cache skips that event."""

    said = False

    def on_start(self, event: Event) -> None:
        if not self.said and event.data["dispatcher"].py_func.__module__.startswith("metapop."):
            self.said = True
            print(NOTICE, file=sys.stderr, flush=True)

    def on_end(self, event: Event) -> None:
        """The progress bars take over."""
