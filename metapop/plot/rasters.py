"""A prediction over a raster, as a map."""

import math

import xarray as xr
from matplotlib.axes import Axes

from metapop.errors import InputError, listing
from metapop.io.rasters.read import axes_of
from metapop.plot import style

_MOST_CELLS_A_SIDE = 1500


def raster(
    prediction: xr.Dataset | xr.DataArray,
    variable: str | None = None,
    *,
    species: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Map what `mp.predict` gave for a raster. A large one is thinned to 1,500 cells a side.

    Parameters
    ----------
    prediction
        The result, or one of its variables.
    variable
        Such as "psi" or "psi_upper"; by default the first.
    species
        Which one, where there are several.
    ax
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Examples
    --------
    >>> import metapop as mp
    >>> import xarray as xr
    >>> fit = mp.estimate(mp.Occupancy(psi="~ elevation"), mp.example().sel(year=[2024]))
    >>> heights = xr.DataArray([[100, 200], [300, 400]], {"y": [0, 30], "x": [0, 30]})
    >>> mp.plot.raster(mp.predict(fit, {"elevation": heights}), "psi").get_xlabel()
    'x'
    """
    if not isinstance(prediction, xr.Dataset | xr.DataArray) or not (axes := axes_of(prediction)):
        raise InputError("Expected a map along x and y. Pass what mp.predict gave for a raster.")
    if isinstance(prediction, xr.Dataset):
        if (variable := variable or str(next(iter(prediction)))) not in prediction:
            raise InputError(f"There is no {variable!r}. Choose from {listing(prediction, 40)}.")
        prediction = prediction[variable]
    values = style.one_species(prediction, species)
    if others := [dim for dim in values.dims if dim not in axes]:
        raise InputError(f"The map also runs along {listing(others)}. Choose one with .sel().")
    step = math.ceil(max(values.shape) / _MOST_CELLS_A_SIDE)
    values, ax = values.transpose(*axes)[::step, ::step], style.axes(ax, (5.6, 4.8))
    is_share = values.attrs.get("units") == "probability" and not str(values.name).endswith("_se")
    low, high = (0, 1) if is_share else (None, None)
    y, x = (values[axis].values for axis in axes)
    mesh = ax.pcolormesh(x, y, values, cmap=style.COLORMAP, vmin=low, vmax=high, rasterized=True)
    meaning = style.sentence_case(str(values.attrs.get("long_name", values.name)))
    ax.figure.colorbar(mesh, ax=ax).set_label(style.of_species(meaning, species), parse_math=False)
    ax.set_aspect("equal")
    ax.ticklabel_format(style="plain", useOffset=False)
    ax.locator_params(nbins=4)
    return style.label(ax, str(axes[1]), str(axes[0]))
