"""Use each public name in a process that has used no other, and print those that work."""

import ast
import importlib
import importlib.util
import multiprocessing
import sys
from contextlib import suppress
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))


def load_libraries():
    """What the package's modules import from outside it, so that each fork need not."""
    for path in Path(importlib.util.find_spec("metapop").origin).parent.rglob("*.py"):
        for node in ast.parse(path.read_bytes()).body:
            if isinstance(node, ast.Import | ast.ImportFrom):
                name = getattr(node, "module", None) or node.names[0].name
                if name.partition(".")[0] != "metapop":
                    with suppress(ImportError):
                        importlib.import_module(name)


def use(name):
    assert {*sys.modules}.isdisjoint({"metapop.errors", "metapop.models"}), "not a new process"
    item = getattr(importlib.import_module("metapop"), name)
    for member in getattr(item, "__all__", ()):
        getattr(item, member)


if __name__ == "__main__":
    import metapop

    can_fork = sys.platform == "linux"  # macOS has fork, but its system libraries do not survive it
    if can_fork:
        load_libraries()
    context = multiprocessing.get_context("fork" if can_fork else "spawn")
    for name in metapop.__all__:
        (process := context.Process(target=use, args=(name,))).start()
        process.join()
        if process.exitcode == 0:
            print(name, flush=True)
