"""The folder that `metapop run` fills, and which of the files in it are the command's own."""

import contextlib
import hashlib
import io
import json
import warnings
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
import xarray as xr

import metapop as mp
from metapop.cli import extras, options
from metapop.cli.usage import CANDIDATES
from metapop.errors import InputError
from metapop.forecasting.forecast import require_feasible
from metapop.io.location import Location, Source
from metapop.io.stores import placing
from metapop.io.stores.integrity import STORE_ID
from metapop.io.stores.writer import StoreWriter, annotate
from metapop.models.interface.protocol import Model, bind

FIT, FORECAST, SCENARIOS = "fit.zarr", "forecast.zarr", "scenarios.csv"
OUTPUTS = {
    "report.html": "findings, map and figures; open it in a browser",
    FIT: "the fit; mp.open reads it",
    FORECAST: "the forecast",
    "summary.csv": "every estimate, with its interval",
    "sites.gpkg": "each site's occupancy, for QGIS",
    SCENARIOS: "each scenario beside the baseline, year by year",
}
ALWAYS = [name for name in OUTPUTS if name != SCENARIOS]
EVERY = OUTPUTS | {
    extras.RED_LIST: "the figures for the Red List's criteria",
    extras.RANKING: "what the loss of each site would cost",
    extras.CHOICE: "the sites to choose within the budget",
    extras.PLAN: "next year's visits",
    extras.MODELS: "the models compared",
}
FILES = [name for name in EVERY if name not in (FIT, FORECAST)]
_WRITTEN = "run_files"  # the fit's attribute, with a digest of each output
SETTINGS = "run_settings"  # the fit's attribute from which `update` repeats the run
_INPUT_FILES = ("sites", "yearly", "effort", "distances", "barriers", "scenarios", *CANDIDATES)
# These belong to one run alone. Fits to compare with are of the shorter survey.
_PASSING = {"out", "survey", "resume", "overwrite", "scheduler", "progress", "compare"}
_INTERNAL = {"run", "typed", "model_flags", "earlier", "earlier_sites", "earlier_model"}


class Results:
    """Without --overwrite, only what an earlier run wrote, and nobody has changed, is replaced."""

    def __init__(self, args: Namespace) -> None:
        self.args, self.folder = args, Location(args.out)
        if self.folder.exists() and not self.folder.is_folder():
            raise InputError(f"--out {args.out} is a file. Name a folder.")
        self.present = [name for name in EVERY if (self.folder / name).exists()]
        self._written = json.loads((self.folder / FIT).attrs().get(_WRITTEN, "{}"))
        resumed = args.resume and FIT in self.present
        # A file that is not asked for, and that no run wrote, is the user's own.
        self.wanted = [*ALWAYS, *[SCENARIOS] * bool(args.scenarios), *extras.wanted(args)]
        self.present = [name for name in self.present if name in (*self.wanted, *self._written)]
        there = self.folder.children() if self.folder.exists() else []
        self.stale = [] if resumed else [name for name in there if name not in self.present]
        for name in self.present:
            self._require_no_input(self.folder / name)
            if not (args.overwrite or resumed):
                raise InputError(
                    f"{self.folder} already has a {name}. Choose another --out, replace the "
                    "results with --overwrite, or continue an interrupted run with --resume."
                )
            if name in FILES:
                self.require_own(name)
                placing.require_free(self.folder / name, overwrite=True)

    def path(self, name: str) -> str:
        return str(self.folder / name)

    def _require_no_input(self, output: Location) -> None:
        sources = [*options.given(self.args, "sites", "yearly", *CANDIDATES).values()]
        surveys = self.args.survey
        sources += surveys.values() if isinstance(surveys, dict) else filter(None, [surveys])
        if any(is_same_file(source, output) for source in sources):
            raise InputError(f"The results would replace the input {output}. Choose another --out.")

    def require_own(self, name: str) -> None:
        """Refuse to replace a file that no run wrote, or that has been changed since."""
        output = self.folder / name
        if self.args.overwrite or not output.exists():
            return
        unfinished = name == FORECAST and output.attrs().get("complete") == 0
        if not unfinished and self._written.get(name) != _digest(output):
            raise InputError(
                f"{output} was not written by this run, or has been changed since. Move it away, "
                "or start afresh and replace it with --overwrite."
            )

    def accept(self, model: Model, survey: xr.DataArray) -> None:
        """Refuse now what would be refused only after earlier results were replaced."""
        if not (self.present and self.args.overwrite):
            return
        writer = StoreWriter(self.folder / FORECAST, "forecast", resume=False, overwrite=True)
        if model.has_dynamics:
            size = options.given(self.args, "years", "replicates", "keep_states")
            with (
                warnings.catch_warnings(action="ignore"),
                contextlib.redirect_stderr(io.StringIO()),
            ):
                require_feasible(bind(model, survey), writer, self.args.scheduler, **size)

    def remove(self, name: str) -> None:
        self.require_own(name)
        if name == FORECAST:
            StoreWriter(self.folder / name, "forecast", resume=False, overwrite=True).remove()
        else:
            (self.folder / name).remove()

    def record(self, name: str, output: Location) -> None:
        self._written[name] = _digest(output)
        annotate(self.folder / FIT, **{_WRITTEN: json.dumps(self._written)})

    def keep_settings(self) -> None:
        """Keep the flags with the fit. Files get their whole paths, to be found from any folder."""
        flags, passing = vars(self.args), _PASSING | _INTERNAL
        kept = {name: value for name, value in flags.items() if name not in passing}
        kept |= {name: _whole(kept[name]) for name in _INPUT_FILES if kept[name]}
        kept["raster"] = kept["raster"] and [(name, _whole(path)) for name, path in kept["raster"]]
        if flags.get("earlier_model") is None:  # or else no flag says which model it is
            annotate(self.folder / FIT, **{SETTINGS: json.dumps(kept)})

    def write(self, name: str, table: pd.DataFrame) -> None:
        with self.new(name) as path:
            mp.write(table, path)

    @contextlib.contextmanager
    def new(self, name: str) -> Iterator[Path]:
        """Yield a path to write. It is on record before it appears, in case the run is killed."""
        with placing.whole_or_nothing(self.folder / name, overwrite=False) as draft:
            yield draft
            self.record(name, Location(draft))


def is_same_file(one: Source, other: Source) -> bool:
    return Path(Location(one).path).resolve() == Path(Location(other).path).resolve()


def _whole(path: str) -> str:
    return str(Path(path).resolve()) if Path(path).exists() else path


def _digest(output: Location) -> str:
    if output.is_folder():
        return str(output.attrs().get(STORE_ID))
    return hashlib.sha256(output.read()).hexdigest()[:16]
