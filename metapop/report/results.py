"""Other verbs' tables in the report. Each is known by its columns, whatever its file is called."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from metapop.analysis.futures.persistence import MILESTONES
from metapop.errors import InputError
from metapop.report.tables import Table, of_frame


@dataclass(frozen=True)
class Kind:
    heading: str
    marks: tuple[str, ...]  # the columns that it must have; "a|b" is either
    shown: str  # the columns to show, where it has them
    note: str


_PROBABILITIES = "probability_CR probability_EN probability_VU probability_none"
KINDS = {
    "trend": Kind(
        "Trends",
        ("change", "verdict"),
        "group species change change_lower change_upper annual probability_decline verdict "
        "occupied_change",
        "A change is a share of the occupied sites, or of counted animals: -0.3 is a fall by 30%.",
    ),
    "red list": Kind(
        "Red List figures",
        ("criterion", "category"),
        f"species criterion value lower upper unit years category {_PROBABILITIES}",
        "A2 and A3 are the past and the projected decline, B1 the extent of occurrence, B2 the "
        "area of occupancy, and E the risk of extinction. This is evidence for an assessor.",
    ),
    "scenarios": Kind(
        "Scenarios",
        ("scenario", "year", "mean_occupied"),
        "scenario species year extinct_by extinct_by_difference threshold_probability "
        "mean_occupied mean_occupied_difference",
        "A difference is from the baseline, in the same simulated futures.",
    ),
    "ranking": Kind(
        "What each site's loss would cost",
        ("site", "removal_rank|capacity_rank"),
        "site removal_rank removal_rank_lower removal_rank_upper occupancy_loss "
        "extinct_by_increase capacity_rank capacity_loss",
        "Where the limits of two ranks overlap, take the sites as tied. Losses do not add up.",
    ),
    "purchase": Kind(
        "Sites to choose within the budget",
        ("site", "action", "chosen", "support"),
        "site action cost chosen support",
        "Support is how often a site was in the best set. Near a half, another set does as well.",
    ),
    "plan": Kind(
        "Next year's survey plan",
        ("site", "visits", "occupancy_next"),
        "site visits occupancy_next",
        "Visits go where they tell most about the number of occupied sites.",
    ),
    "power": Kind(
        "Power to find a decline",
        ("power", "power_se"),
        "species decline years sites visits power power_se",
        "How often each design would give the verdict of a decline.",
    ),
    "models": Kind(
        "Models compared",
        ("model", "delta", "weight"),
        "model k aic aicc qaic qaicc elpd_loo elpd delta delta_se weight c_hat",
        "Delta is the distance from the best model. A c-hat well above 1 is overdispersion.",
    ),
}


def kind_of(columns: pd.Index) -> str | None:
    """Return the kind of a table with these columns, if it is one that a report shows."""
    for name, kind in KINDS.items():
        if all(columns.isin(mark.split("|")).any() for mark in kind.marks):
            return name
    return None


def flattened(tables: Mapping[str, pd.DataFrame]) -> dict[str, tuple[str, pd.DataFrame]]:
    """Return each table's kind, and the table with its index as columns, in the report's order."""
    flat = {}
    for name, table in tables.items():
        frame = pd.DataFrame(table).reset_index() if isinstance(table, pd.DataFrame) else None
        if frame is None or (kind := kind_of(frame.columns)) is None:
            raise InputError(
                f"tables[{name!r}] is not a result of trend, red_list, rank_sites, choose_sites, "
                "plan_visits, power or compare. Leave it out."
            )
        flat[name] = kind, frame
    return dict(sorted(flat.items(), key=lambda item: list(KINDS).index(item[1][0])))


def notes_of(frame: pd.DataFrame) -> list[str]:
    """Return the Red List's notes, which are too long for a column, each one once."""
    if not {"criterion", "note"} <= {*frame}:
        return []
    labels = frame["criterion"]
    if "species" in frame:
        alike = frame.groupby("criterion")["note"].transform("nunique") == 1
        labels = labels.where(alike, labels + " of " + frame["species"])
    return list(dict.fromkeys(labels + ": " + frame["note"]))


def as_table(kind: str, frame: pd.DataFrame) -> Table:
    if kind == "scenarios":
        ahead = frame["year"] - frame["year"].min()
        frame = frame[ahead.isin([*MILESTONES, ahead.max()])]
    elif kind == "plan":
        frame = frame.sort_values("visits", ascending=False, kind="stable")
    return of_frame(frame.filter(KINDS[kind].shown.split()))
