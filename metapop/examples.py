"""The simulated surveys that ship with the package."""

from pathlib import Path
from typing import TYPE_CHECKING

from metapop.errors import InputError, listing

if TYPE_CHECKING:
    import xarray as xr

_SURVEYS = {"rail": "visits.csv", "two_rails": "two_rails.csv", "cameras": "camera_records.csv"}


def example(name: str = "rail") -> "xr.DataArray":
    """Return a simulated survey.

    Parameters
    ----------
    name
        "rail" is one species at 150 wetlands over ten years, and "two_rails" is "black" and
        "virginia" over five. "cameras" is one spring's pine martens at 80 camera sites, by week.

    Returns
    -------
    xarray.DataArray
        The survey, as `read_survey` gives it.

    Examples
    --------
    >>> import metapop as mp
    >>> dict(mp.example().sizes)
    {'site': 150, 'year': 10, 'visit': 3}
    """
    from metapop.io.surveys.read import read_survey

    sites, survey = example_files(name)
    if name == "cameras":
        return read_survey(survey, effort=sites, species="pine marten", occasion="7D")
    return read_survey(survey, sites=sites)


def example_files(name: str = "rail") -> tuple[Path, Path]:
    """Return the files from which an example is read.

    Parameters
    ----------
    name
        As in `example`.

    Returns
    -------
    sites, survey : pathlib.Path
        A GeoPackage of the wetlands, and a table of the visits. For "cameras", the tables of
        deployments and of records.

    Examples
    --------
    >>> import metapop as mp
    >>> [path.name for path in mp.examples.example_files()]
    ['wetlands.gpkg', 'visits.csv']
    """
    if name not in _SURVEYS:
        raise InputError(f"There is no example {name!r}. Choose from {listing(_SURVEYS)}.")
    package = Path(__file__).parent
    # A wheel has the folder inside the package, and a checkout has it alongside.
    folder = package / "data" if (package / "data").is_dir() else package.parent / "data"
    sites = "camera_deployments.csv" if name == "cameras" else "wetlands.gpkg"
    return folder / sites, folder / _SURVEYS[name]
