"""Scenarios from a TOML file."""

import inspect
import os
import re
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from metapop.errors import InputError, listing
from metapop.forecasting.new_sites import read_new_sites
from metapop.forecasting.scenario import Scenario
from metapop.io.location import Location, as_url
from metapop.io.notes import Notes
from metapop.io.tables.raw.text import read_text

if TYPE_CHECKING:
    import geopandas as gpd

OPTIONS = tuple(inspect.signature(Scenario).parameters)
_EXAMPLE = (
    'Start each scenario with its name in brackets, as in [drain], and then remove = ["W001"].'
)
_HINTS = {
    "\xa0": "Replace the non-breaking space (\\xa0) with a plain one.",
    "^```": "Delete that line, which is Markdown.",
    "[\u2018\u2019\u201c\u201d]": 'Use straight quotes ("), which a plain text editor keeps.',
    r"\\": "Write paths with forward slashes.",
    r'^\[+[\w-]*[^A-Za-z0-9_\]\["-]': 'Quote a name with spaces or accents, as in ["new ponds"].',
    r"= *\d+,\d+$": "Write decimals with a point.",
    "%": "Write a share, such as 0.02 for 2%.",
    "True|False|TRUE|FALSE": "Write true and false in lower case.",
}


def read_scenarios(source: str | os.PathLike[str]) -> dict[str, Scenario]:
    """Read scenarios from a TOML file.

    Parameters
    ----------
    source
        The file. A `[name]` table holds the arguments of one `Scenario`, and repeated `[[name]]`
        tables the changes of one scenario in several years. `add`, `barriers` and `distances` are
        paths, relative to the file, and `covariates` may be one. `add` may also be a table with a
        `source` and other arguments of `read_sites`, or a list with a table for each new site.

    Returns
    -------
    dict
        The scenarios by name.

    Examples
    --------
    >>> import metapop as mp
    >>> with open("plans.toml", "w") as file:
    ...     print("[drought]", "area_factor = 0.5", "year = 2030", sep="\\n", file=file)
    >>> mp.read_scenarios("plans.toml")
    {'drought': Scenario(year=2030, area_factor=0.5)}
    """
    path = Location(source)
    content = _parsed(path)
    if not content:
        raise InputError(f"{path} holds no scenario. {_EXAMPLE}")
    scenarios = {}
    for name, entry in content.items():
        tables = entry if isinstance(entry, list) else [entry]
        if not all(isinstance(table, dict) for table in tables):
            raise InputError(f"{path}: {name!r} stands outside any scenario. {_EXAMPLE}")
        try:
            scenarios[name] = sum((_change(table, path.parent) for table in tables), Scenario())
        except InputError as error:
            raise InputError(f"{path}, scenario {name!r}: {error}") from error
    return scenarios


def _parsed(path: Location) -> dict[str, Any]:
    if not path.exists() or path.is_folder():
        raise InputError(f"There is no scenario file at {path}. Check the path.")
    try:  # TOML is UTF-8, so no code page is guessed; a byte-order mark is still followed
        text = read_text(path.fetch(), "utf-8", Notes("Scenarios")).decode()
    except InputError as error:
        cause = str(error).rpartition(". ")[0] or error
        raise InputError(f"{cause}. Save the scenarios as plain text in UTF-8.") from error
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        number = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1].strip() if number else ""
        hint = next((hint for sign, hint in _HINTS.items() if re.search(sign, line)), _EXAMPLE)
        shown = f", in {line!r}" if line else ""
        raise InputError(f"{path} is not valid TOML: {error}{shown}. {hint}") from error


def _change(table: dict[str, Any], folder: Location) -> Scenario:
    if unknown := [key for key in table if key not in OPTIONS]:
        raise InputError(f"{listing(unknown)} is no option. Use {listing(OPTIONS, 20)}.")
    if list(table) == ["year"]:
        raise InputError("It has a year but changes nothing. Put the change in the same table.")
    given = dict(table)
    if "add" in given:
        given["add"] = _sites(given["add"], folder)
    for option in ("barriers", "distances", "covariates"):
        if option in given and (option != "covariates" or isinstance(given[option], str)):
            given[option] = _path(option, given[option], folder)
    return Scenario(**given)


def _path(option: str, given: object, folder: Location) -> Path | str:
    if not isinstance(given, str):
        raise InputError(f"{option} needs the path of a file in quotes, not {given!r}.")
    if as_url(given):
        return given
    return folder.fetch() / Path(given).expanduser() if folder.local else str(folder / given)


def _is_rows(given: object) -> bool:
    return isinstance(given, list) and all(isinstance(row, dict) for row in given)


def _sites(given: object, folder: Location) -> "gpd.GeoDataFrame":
    from metapop.io.sites.read import read_sites

    if _is_rows(given):
        given = {"source": given}
    options: dict[str, Any] = dict(given) if isinstance(given, dict) else {"source": given}
    known = inspect.signature(read_sites).parameters
    if unknown := [key for key in options if key not in known]:
        raise InputError(f"add has the unknown key {listing(unknown)}. Use {listing(known, 20)}.")
    source = options.pop("source", None)
    if isinstance(options.get("rasters"), dict):
        options["rasters"] = {k: _path("rasters", v, folder) for k, v in options["rasters"].items()}
    table = pd.DataFrame(source) if _is_rows(source) else _path("add", source, folder)
    return read_new_sites(table, **options)
