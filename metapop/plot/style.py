"""The look that the figures share. Nothing here changes Matplotlib's own settings."""

import textwrap
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator
from numpy.typing import ArrayLike

from metapop.errors import InputError, listing

# Okabe and Ito's palette, which stays distinct under the common kinds of color blindness.
BLUE, VERMILION, GREEN, PURPLE = "#0072b2", "#d55e00", "#009e73", "#cc79a7"
COLORS = (BLUE, VERMILION, GREEN, PURPLE, "#e69f00", "#56b4e9", "#000000")
DASHES = ("-", "--", "-.", ":")
MARKERS = ("o", "s", "^", "D")
INK, GRAY, PALE = "#222222", "#777777", "#d9d9d9"
# Lightness alone carries the value, and empty sites recede.
COLORMAP = LinearSegmentedColormap.from_list("metapop", ["#e3e3de", "#6baed6", "#08306b"])
SIZE = (5.4, 3.7)
MOST_NAMED_ROWS = 40
COLUMNS = {
    "area_ha": "Area (ha)",
    "distance": "Distance (km)",
    "connectivity": "Connectivity (S)",
    "year": "Year",
    "capacity_loss": "Share of capacity",
    "occupancy_loss": "Occupancy lost if removed",
}
STATES = {"Not surveyed": "#ffffff", "Not detected": "#c8c8c8", "Detected": BLUE}
SECOND_STATE = {"State 2 seen": "#08306b"}
Labeled = TypeVar("Labeled", xr.DataArray, xr.Dataset)
Keys = dict[str, Artist | tuple]  # a legend's entries


def axes(ax: Axes | None, size: tuple[float, float] = SIZE) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(figsize=size, layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise InputError(f"ax must be one Matplotlib Axes, not a {type(ax).__name__}.")
    return ax


def pen(k: int) -> dict[str, Any]:
    """Return the k-th line's color and dashes, so that lines differ in print too."""
    return {"color": COLORS[k % len(COLORS)], "linestyle": DASHES[k % len(DASHES)]}


def band(
    ax: Axes, x: ArrayLike, lower: ArrayLike, upper: ArrayLike, color: str, alpha: float = 0.2
) -> Artist:
    return ax.fill_between(x, lower, upper, color=color, alpha=alpha, linewidth=0)


def bars(ax: Axes, x: np.ndarray, values: Sequence[np.ndarray], k: int, joined: bool) -> Line2D:
    """Draw points with intervals. `errorbar` would refuse a mean outside its interval."""
    center, lower, upper = values
    style = pen(k) if joined else pen(k) | {"linestyle": "none"}
    ax.vlines(x, lower, upper, color=style["color"], linewidth=1.2, alpha=0.6)
    size = 4.5 if len(x) <= 25 else 2.5
    return ax.plot(x, center, marker=MARKERS[k % len(MARKERS)], ms=size, linewidth=1, **style)[0]


def label(ax: Axes, x: str, y: str) -> Axes:
    """Name the axes. Here and in `legend`, a user's $ is a dollar sign, not mathematics."""
    ax.set_xlabel("\n".join(textwrap.fill(line, 60) for line in x.split("\n")), parse_math=False)
    ax.set_ylabel(textwrap.fill(y, 38), parse_math=False)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def legend(ax: Axes, entries: Keys, above: bool = False, **options: Any) -> Legend:
    """Add a legend. `above` puts it over the axes, where it cannot hide data."""
    if above:
        widths = [len(name) + 6 for name in entries]
        columns = len(widths) if sum(widths) <= 64 else max(1, 64 // max(widths))
        options |= {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": columns}
        options |= {"borderaxespad": 0.2, "columnspacing": 1.2}
    options |= {"frameon": False, "fontsize": "small"}
    box = ax.legend(list(entries.values()), [" "] * len(entries), **options)
    for text, name in zip(box.get_texts(), entries, strict=True):
        text.set(text=name, parse_math=False)  # set late, as a leading _ would hide an entry
    box.get_title().set_parse_math(False)
    return box


def by_year(ax: Axes, entries: Keys, what: str, species: str | None = None) -> Axes:
    """Finish a figure of something by year, with its ticks, legend and labels."""
    whole_ticks(ax.xaxis)
    legend(ax, entries, above=True)
    return label(ax, "Year", of_species(what, species))


def name_rows(ax: Axes, names: Sequence[str] | np.ndarray) -> None:
    """Label the rows, which are numbered from 1, with shortened names."""
    short = [name if len(name) <= 30 else f"{name[:29]}…" for name in names]
    ax.set_yticks(np.arange(len(short)) + 1, short, fontsize="x-small", parse_math=False)


def whole_ticks(axis: Axis, most: int = 7) -> None:
    axis.set_major_locator(MaxNLocator(most, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.0f}"))


def plain_ticks(axis: Axis) -> None:
    """Put few ticks, each written out, on an axis whose scale and limits are set."""
    low, high = axis.get_view_interval()
    decades = np.log10(high / low) if axis.get_scale() == "log" else 0
    if decades < 0.7:
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    elif decades < 2.7:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if decades < 1.8 else (1, 3), numticks=9))
    else:
        axis.set_major_locator(LogLocator(numticks=5))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())


def sentence_case(text: str) -> str:
    return text[:1].upper() + text[1:]


def of_species(text: str, species: str | None) -> str:
    return f"{text} ({species})" if species else text


def with_units(text: str, units: str) -> str:
    return text if units in ("", "probability", "ratio") else f"{text} ({units})"


def one_species(data: Labeled, species: str | None) -> Labeled:
    if "species" not in data.dims:
        label = data.coords.get("species")
        if species is not None and (label is None or label.item() != species):
            raise InputError(f"species={species!r} is not in this result. Leave it out.")
        return data
    names = data["species"].values.tolist()
    if species not in names:
        start = "There are several species" if species is None else f"{species!r} is no species"
        raise InputError(f"{start} here. Set species= to one of {listing(names, 20)}.")
    return data.sel(species=species, drop=True)


def one_year(data: xr.DataArray, year: int | None) -> xr.DataArray:
    """Select a year, by default the last."""
    years = data["year"].values.tolist()
    if year is not None and year not in years:
        raise InputError(f"year={year!r} is out of range. Choose {years[0]} to {years[-1]}.")
    return data.sel(year=years[-1] if year is None else year)
