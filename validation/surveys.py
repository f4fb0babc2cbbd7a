"""The real and simulated surveys on which forecasts are judged."""

import numpy as np
import pandas as pd

import metapop as mp
from benchmarks.harness import SHARED

# isort: split
import risk  # the harness has put the peers on the path
import skill

skill.DATA = SHARED
# Species from one study share their sites, years and observers, so they are left out together.
STUDIES = {
    "daphnia_magna": "daphnia",
    "daphnia_longispina": "daphnia",
    "storksbill": "portal",
    "harvester_ant": "portal",
    "wild_indigo_duskywing": "ohio",
    "european_skipper": "ohio",
    "crossbill": "green_woodpecker",
}
SIMULATED = [  # sites, years, and the truth
    (120, 15, {"alpha": 0.7, "beta": 0.5, "delta": 3, "mu": 0.35, "chi": 0.4}),
    (200, 12, {"alpha": 0.4, "beta": 0.4, "delta": 7, "mu": 0.3, "chi": 0.5}),
    (80, 20, {"alpha": 1.0, "beta": 0.5, "delta": 1, "mu": 0.25, "chi": 0.6}),
]


def study_of(species):
    return STUDIES.get(species, species)


def seventeen():
    return skill.surveys() | skill.series()


def risk_cases():
    """Return those of `risk.surveys`, as (table row, species, sites, past visits, later years)."""
    series = skill.series()
    fritillary = risk.networks(*skill.tables("aland"), "network", (2005, 2008))
    cases = [("fritillary", "fritillary", *case) for case in fritillary]
    for species, own in series.items():
        if species.startswith("daphnia"):
            islands = risk.networks(*own[0][:2], "island", (1990, 1998, 2006))
            cases += [("Daphnia", species, *case) for case in islands]
        else:
            cases += [("blocks", species, *case) for case in risk.blocks({species: own})]
    return cases


def in_meters(sites, lon, lat):
    east = (sites[lon] - sites[lon].mean()) * np.cos(np.radians(sites[lat].mean()))
    return sites.assign(x=111_200 * east, y=111_200 * (sites[lat] - sites[lat].mean()))


def further_surveys():
    """Three species that the peer's file leaves out."""
    ponds = pd.read_csv(skill.DATA / "bog_frog/bf_covs.csv").rename(columns={"SiteID": "site"})
    calls = pd.read_csv(skill.DATA / "bog_frog/bf_surveys.csv")
    calls.columns = ["site", "year", "detected"]
    calls["visit"] = calls.groupby(["site", "year"]).cumcount() + 1
    routes = pd.read_csv(skill.DATA / "wood_thrush/sites.csv").query("edge == 1")
    stops = pd.read_csv(skill.DATA / "wood_thrush/counts.csv").query("year >= 1990")
    routes = routes[routes.site.isin(stops.site)].nsmallest(200, "lon")
    heard = stops.assign(visit=1, detected=(stops.detections > 0).astype(int))
    return {
        "bog frog": [(in_meters(ponds, "Dec_long", "Dec_lat"), calls, (2010, 2014))],
        "crossbill": [(*skill.tables("crossbill"), (2002, 2004))],
        "wood thrush": [skill.part(in_meters(routes, "lon", "lat"), heard, (2000, 2010))],
    }


def as_survey(sites, visits):
    visits = visits.filter(["site", "year", "visit", "detected"])
    if "x" not in sites:
        return mp.read_survey(visits)
    unit = {"area_unit": "ha"} if "area" in sites else {}
    sites = mp.read_sites(sites.filter(["site", "x", "y", "area"]), coordinate_unit="m", **unit)
    return mp.read_survey(visits, sites=sites)


def simulated_cases():
    for seed, (count, years, truth) in enumerate(SIMULATED * 2):
        rng = np.random.default_rng(seed)
        sites = pd.DataFrame(rng.uniform(0, 1300 * count**0.5, (count, 2)), columns=["x", "y"])
        sites = sites.assign(site=[f"S{k}" for k in range(count)], area=rng.lognormal(0, 1, count))
        axes = {"site": sites.site, "year": range(2001, 2001 + years), "visit": [1, 2]}
        blank = pd.MultiIndex.from_product(axes.values(), names=axes).to_frame(index=False)
        survey = as_survey(sites, blank.assign(detected=0))
        survey = mp.simulate(mp.IFM(), survey, truth | {"psi1": 0.5, "p": 0.7}, seed=seed)
        visits = survey.to_series().rename("detected").reset_index()
        yield sites, visits, (2000 + years - skill.HORIZON,)
