"""A run's settings, kept with its fit so that `update` can repeat it."""

from __future__ import annotations

import argparse
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from metapop.io.location import Location

ATTRIBUTE = "run_settings"
FILES = ["sites", "yearly", "effort", "distances", "barriers"]
FILES += ["scenarios", "protect", "restore", "enlarge"]
# These belong to one run alone. Fits to compare with are of the shorter survey.
_PASSING = {"out", "survey", "resume", "overwrite", "scheduler", "progress", "compare"}
_INTERNAL = {"run", "typed", "model_flags", "earlier", "earlier_sites", "earlier_model"}


def store(args: argparse.Namespace, fit: Location) -> None:
    """Keep the settings. Files are kept by their whole paths, to be found from any folder."""
    from metapop.io.stores.writer import annotate

    kept = {name: value for name, value in vars(args).items() if name not in _PASSING | _INTERNAL}
    kept |= {name: _whole(kept[name]) for name in FILES if kept[name]}
    kept["raster"] = args.raster and [(name, _whole(path)) for name, path in args.raster]
    if getattr(args, "earlier_model", None) is None:  # or else no flag says which model it is
        annotate(fit, **{ATTRIBUTE: json.dumps(kept)})


def stored_in(attrs: dict[str, Any]) -> dict[str, Any]:
    return dict(json.loads(attrs.get(ATTRIBUTE, "{}")))


def _whole(path: str) -> str:
    return str(Path(path).resolve()) if Path(path).exists() else path
