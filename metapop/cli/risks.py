"""Printing a forecast's risks and its track record, for `run` and `forecast` alike."""

import argparse
import textwrap

import pandas as pd
import xarray as xr

import metapop as mp
from metapop.analysis.estimates.fit_view import FitView
from metapop.analysis.futures.persistence import group_table, milestones, threshold_of
from metapop.analysis.futures.scenarios import closed_like
from metapop.analysis.futures.track_record import TrackRecord
from metapop.cli import tables
from metapop.models.fitted import Fitted
from metapop.narrative import cautions, outlook, track_record


def show_outlook(
    view: FitView, future: xr.Dataset, args: argparse.Namespace, scenario: mp.Scenario | None = None
) -> None:
    """Print the risks in words, those of the closed network, and each group's."""
    print(outlook.forecast_text(future, cautions.forecast_limits(view)), end="\n\n")
    if (closed := closed_like(future, view, scenario, args.scheduler, args.progress)) is not None:
        print(outlook.wrapped(outlook.closed_paragraph(closed)), end="\n\n")
    if "group" in future.dims:
        print(outlook.wrapped(outlook.group_paragraph(future)))
        tables.show(group_table(future))


def show_track_record(record: TrackRecord | None, years: int) -> None:
    # These stay on one line, to be copied or searched for.
    text = f"Track record: {track_record.paragraph(record, years)}"
    for phrase in ("site average", "--model auto", "too short"):
        text = text.replace(phrase, phrase.replace(" ", "\0"))
    print(textwrap.fill(text, outlook.WIDTH, break_on_hyphens=False).replace("\0", " "), end="\n\n")


def at_milestones(result: xr.Dataset) -> xr.Dataset:
    return result.isel(year=sorted({1, *milestones(result)}))


def show_table(future: xr.Dataset) -> None:
    """Print the risks by each milestone, for a forecast or for each scenario of a comparison."""
    threshold = threshold_of(future)
    risks = mp.persistence(future[["occupied"]], threshold=threshold)
    names = {"extinct_by": "extinct", "threshold_probability": f"under {threshold} sites"}
    names |= {f"{name}_se": f"{short} se" for name, short in names.items()}
    print("Risk by each year, with its simulation error:")
    tables.show(at_milestones(risks[sorted(names)]).to_dataframe().rename(columns=names))
    if "scenario" in future.dims:
        return
    median = risks["time_quantile"].sel(quantile=0.5, drop=True)
    for species in risks["species"].values if "species" in risks.dims else [None]:
        years = float(median if species is None else median.sel(species=species))
        end = future.sizes["year"] - 1
        time = f"{years:.0f} years" if years <= end else f"over {end} years, the forecast's length"
        print(f"The median time to extinction{f' of {species}' if species else ''} is {time}.")
    print()


def comparison_table(result: xr.Dataset) -> pd.DataFrame:
    """Return a comparison of scenarios with a row for each scenario and year."""
    limits = {
        f"{name}_{end}": result[name].sel(quantile=level, drop=True)
        for name in result
        for end, level in (("lower", 0.025), ("upper", 0.975))
        if str(name).endswith("_posterior")
    }
    yearly = result.drop_dims(["replicate", "site", "quantile", "state"], errors="ignore")
    return yearly.assign(limits).to_dataframe(
        [k for k in result["occupied"].dims if k != "replicate"]
    )


def show_comparison(fitted: Fitted, result: xr.Dataset) -> pd.DataFrame:
    """Print the scenarios' last year, and return all years as a table."""
    for caution in cautions.only_detections(fitted):
        print(caution, end="\n\n")
    table = comparison_table(result)
    last = table.xs(int(result["year"][-1]), level="year")
    show_table(result)
    measures = ["extinct_by", "threshold_probability", *last.filter(regex="^mean_")]
    for name in (name for name in measures if f"{name}_difference" in last):
        ends = {"": "value", "_difference": "change"}
        for kind in ("", "posterior_") if f"{name}_difference_posterior" in result else ("",):
            ends |= {f"_difference_{kind}{end}": kind + end for end in ("lower", "upper")}
        print(f"{result[name].long_name.capitalize()}, {int(result['year'][-1])}:")
        tables.show(last[[name + end for end in ends]].set_axis(list(ends.values()), axis=1))
    print(
        "A change is from the baseline, with 95% limits of the simulation error "
        f"({result.sizes['replicate']:,} paired futures, seed {result.attrs['seed']})."
    )
    if "mean_occupied_difference_posterior" in result:
        print("Its posterior limits hold 95% of the changes that the parameters allow.")
    return table
