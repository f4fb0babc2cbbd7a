"""Trends, Red List figures and surprises in plain words."""

import pandas as pd
import xarray as xr

from metapop.analysis.status.trend import DECLINE, OCCUPIED, RISE, UNCLEAR
from metapop.narrative.wording import percent, series, year

CATEGORY_NAMES = {"CR": "Critically Endangered", "EN": "Endangered", "VU": "Vulnerable"}
_NAMED = 5


def change(share: float) -> str:
    return f"{share:+,.0%}" if share < 100 else "over +10,000%"


def trend_sentences(table: pd.DataFrame) -> list[str]:
    """Say what the result of `trend` shows: each row, or of many rows how they divide."""
    span = f"From {year(table.attrs['first_year'])} to {year(table.attrs['last_year'])}"
    if len(table) > 2:
        parts = {
            verdict: table[table["verdict"] == verdict] for verdict in (DECLINE, RISE, UNCLEAR)
        }
        worst = parts[DECLINE]["change"].nsmallest(_NAMED)
        named = series([f"{name} ({change(share)})" for name, share in worst.items()])
        counts = "{:,} clearly declined, {:,} clearly rose and {:,} show no clear trend"
        return [
            f"{span}, of {len(table):,}, {counts.format(*map(len, parts.values()))}.",
            *[f"The steepest declines: {named}."] * bool(named),
        ]
    return [
        f"{span}, {f'for {name}, ' * (len(table) > 1)}{_trend(row)}"
        for name, row in table.iterrows()
    ]


def _trend(row: pd.Series) -> str:
    if pd.isna(row["change"]):
        return f"there is no trend to give: {row['verdict']}."
    verdicts = {DECLINE: "That is a clear decline", RISE: "That is a clear rise"}
    verdict = verdicts.get(row["verdict"], "The ups and downs of the years leave it unclear")
    likely = percent(min(max(row["probability_decline"], 1e-4), 1 - 1e-4))
    units, beside = "occupied sites", ""
    if OCCUPIED + "change" in row:
        figures = (change(row[f"{OCCUPIED}change{end}"]) for end in ("", "_lower", "_upper"))
        units, beside = "animals", " That in occupied sites is {} ({} to {}).".format(*figures)
    return (
        f"the trend in {units} is {change(row['change'])} ({change(row['change_lower'])} to "
        f"{change(row['change_upper'])}), or {row['annual']:+.1%} a year. {verdict}: the "
        f"probability of a decline is {likely}.{beside}"
    )


def red_list_sentence(table: pd.DataFrame) -> str:
    """Say which thresholds are met in a result of `red_list`, with its index as columns."""
    met = table[table["category"].isin(CATEGORY_NAMES)]
    if "species" in table:
        count, total = met["species"].nunique(), table["species"].nunique()
        figures = f"meet a Red List threshold for {count:,} of {total:,} species"
    elif len(met):
        each = {
            name: met["criterion"][met["category"] == key] for key, name in CATEGORY_NAMES.items()
        }
        parts = [
            f"{name} ({', '.join(criteria)})" for name, criteria in each.items() if len(criteria)
        ]
        figures = f"meet the Red List thresholds of {series(parts)}"
    else:
        figures = "meet no Red List threshold"
    return (
        f"The surveyed sites' figures {figures}; that is evidence for an assessor, no assessment."
    )


def surprise_sentences(result: xr.Dataset, only_flagged: bool = False) -> list[str]:
    """Say how each new year compares with what was expected."""
    totals = result.drop_dims(["site", "rank"]).to_dataframe().reset_index()
    sentences = []
    for _, row in totals[totals["flagged"] | (not only_flagged)].iterrows():
        few = row["probability_so_few"] < row["probability_so_many"]
        probability = percent(row["probability_so_few" if few else "probability_so_many"])
        verdict = f"far {'fewer' if few else 'more'} than" if row["flagged"] else "within what"
        start, subject = "Alert: in" if row["flagged"] else "In", row.get("species", "the species")
        sentences.append(
            f"{start} {year(row['year'])}, {subject} was found at {row['observed']:,} sites, "
            f"{verdict} the earlier fit expected: {row['expected']:,.0f} "
            f"({row['expected_lower']:,} to {row['expected_upper']:,}). It gave so "
            f"{'few' if few else 'many'} a chance of {probability}."
        )
    return sentences


def surprising_sites_sentence(result: xr.Dataset) -> list[str]:
    """Name the last year's least likely results, where there is one species."""
    if "species" in result.dims:
        return []
    last = result.isel(year=-1)
    names = [name for name in last["surprising_sites"].values[:_NAMED] if name]
    each = [f"{k} ({'found' if last['detected'].sel(site=k) else 'not found'})" for k in names]
    sentence = f"The sites that surprised most in {year(int(last['year']))}: {series(each)}."
    return [sentence] if each else []
