"""Every model and IFM option, each with a proper prior and a survey design to simulate."""

from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr

import metapop as mp
from metapop.models.interface.protocol import Model
from metapop.priors import Beta, Gamma, HalfNormal, LogNormal, LogUniform, Normal, Uniform

MAIN, OPTION = 500, 200  # data sets
SPECIES = ("A", "B")


@dataclass(frozen=True)
class Case:
    model: Model
    survey: xr.DataArray
    data_sets: int = OPTION
    thin: int = 30
    start: dict[str, float] = field(default_factory=dict)  # for a model that has no psi1
    tree: bool = False  # take the path of large networks
    batches: bool = False  # and update their states in batches
    large: bool = False  # and try the moves for a narrow posterior


@cache
def design(
    sites: int = 40, years: int = 6, visits: int = 2, gaps: float = 0.25, species: bool = False
) -> xr.DataArray:
    """Round patches, 1.3 km apart on average, and visits of which nothing is known yet."""
    rng = np.random.default_rng(1)
    ids, area = [f"S{k:04}" for k in range(sites)], rng.lognormal(0, 0.8, sites)
    centers = shapely.points(rng.uniform(0, 1300 * sites**0.5, (sites, 2)) + np.array([5e5, 4e6]))
    columns = {"site": ids, "quality": rng.normal(size=sites)}
    columns["region"] = [f"R{k % 4}" for k in range(sites)]
    patches = shapely.buffer(centers, np.sqrt(area * 1e4 / np.pi))
    levels = {"site": ids, "year": 2001 + np.arange(years), "visit": 1 + np.arange(visits)}
    table = pd.MultiIndex.from_product(levels.values(), names=levels).to_frame(index=False)
    table["detected"] = np.where(rng.random(sites * years) < gaps, np.nan, 0).repeat(visits)
    table["wind"] = rng.normal(size=len(table))
    survey = mp.read_survey(
        table, sites=mp.read_sites(gpd.GeoDataFrame(columns, geometry=patches, crs=32610))
    ).assign_coords(rain=("year", rng.normal(size=years)))
    if not species:
        return survey
    both = survey.expand_dims(species=list(SPECIES))
    return both.where(rng.random(both.shape) > 0.1)  # visits missing for one species only


CORE = {
    "alpha": LogNormal(-0.3, 0.4),
    "beta": Uniform(0.1, 0.9),
    "delta": LogNormal(0.7, 0.4),
    "mu": LogUniform(0.15, 0.7),
    "chi": Gamma(4, 10),
    "psi1": Beta(6, 5),
    "p": Beta(5, 4),
}
SLOPE, SCALE = Normal(0, 0.7), HalfNormal(0.8)


def _ifm(*variant: str, without: str = "", add: Any = None, **arguments: Any) -> mp.IFM:
    priors = {name: prior for name, prior in CORE.items() if name not in without.split()}
    return mp.IFM(*variant, priors=priors | (add or {}), **arguments)


def _ifm_cases() -> dict[str, Case]:
    survey, ids = design(), design()["site"].values
    usual = {"alpha": 0.7, "beta": 0.5, "delta": 2, "mu": 0.35, "chi": 0.4}
    narrow = {name: LogNormal(np.log(value), 0.12) for name, value in usual.items()}
    openness = np.random.default_rng(2).uniform(size=(len(ids), len(ids)))
    options = {
        "covariates": _ifm(
            colonization="~ quality + rain",
            extinction="~ quality + rain",
            add={"colonization_coef": SLOPE, "extinction_coef": SLOPE},
        ),
        "year effects": _ifm(
            colonization="~ (1|year)",
            extinction="~ (1|year)",
            add={"sd_colonization_year": SCALE, "sd_extinction_year": SCALE},
        ),
        "site and region effects": _ifm(
            colonization="~ (1|region)",
            extinction="~ (1|site)",
            add={"sd_colonization_region": SCALE, "sd_extinction_site": SCALE},
        ),
        "formulas for psi1 and p": _ifm(
            psi1="~ quality",
            p="~ wind + (1|year)",
            without="psi1 p",
            add={"psi1_coef": SLOPE, "p_coef": SLOPE, "sd_p_year": SCALE},
        ),
        "barriers": _ifm(barriers=pd.DataFrame(openness, ids, ids)),
        "edge distances": _ifm(distances="edges"),
        "free exponent": _ifm(exponent="estimate", add={"exponent": LogNormal(0.5, 0.4)}),
        "no rescue": _ifm(rescue=False),
        "Gaussian kernel": _ifm(kernel="gaussian", add={"alpha": LogNormal(-0.7, 0.3)}),
        "fat-tailed kernel": _ifm(
            kernel="fat_tailed", add={"alpha": LogNormal(0.2, 0.3), "shape": LogUniform(2, 5)}
        ),
        "target area": _ifm(target_area=True, add={"zeta": Uniform(0, 1)}),
        "background": _ifm(background=True, add={"background": LogUniform(0.01, 0.3)}),
        "logistic transitions": _ifm(
            transitions="logistic",
            without="delta mu chi",
            add={"colonization_slope": Normal(1, 0.5), "extinction_slope": Normal(-0.5, 0.5)}
            | {"colonization_coef": Normal(-1, 0.5), "extinction_coef": Normal(-1, 0.5)},
        ),
    }
    even = {"psi1": 0.5}  # a model that conditions on the first year takes unseen states as even
    naive = _ifm("naive", without="psi1 p")
    # Where one neighbor decides a site's fate, an update that forgets it shows most.
    local = _ifm(add={"alpha": LogNormal(0.4, 0.2), "delta": LogNormal(-0.7, 0.3)})
    conditional = _ifm(first_year="conditional", without="psi1")
    stationary = _ifm(first_year="stationary", pre_years=3, without="psi1")
    return {
        # With fewer data sets, its broken twin is caught only narrowly, or not at all.
        "IFM, robust": Case(_ifm(), survey, 2 * MAIN),
        "IFM, robust, few neighbors": Case(local, design(gaps=0.5), MAIN),
        "IFM, missing": Case(_ifm("missing", without="p"), design(visits=1), MAIN),
        "IFM, naive": Case(naive, design(visits=1, gaps=0), MAIN, start=even),
        **{f"IFM, {name}": Case(model, survey) for name, model in options.items()},
        "IFM, turnover only": Case(conditional, survey, start=even),
        "IFM, pre-years": Case(stationary, design(years=2), thin=4),
        "IFM, tree": Case(_ifm(), design(sites=100), tree=True),
        "IFM, tree with scoring": Case(
            _ifm(add=narrow), design(100), thin=6, tree=True, large=True
        ),
        "IFM, tree with batches": Case(_ifm(), design(sites=100), tree=True, batches=True),
    }


def _independent_cases() -> dict[str, Case]:
    chance, site_effects = Beta(3, 3), "~ 0 + year + (1|site)"
    yearly = ("phi", "gamma", "p")
    detection = dict.fromkeys(("pA", "pB", "rA", "rBA", "rBa"), chance)
    transitions = [rate + of for rate in ("phi", "gamma") for of in ("A", "BA", "Ba")]
    season = design(sites=100, years=1, visits=3, gaps=0.1)
    pairs = design(sites=100, years=1, visits=3, gaps=0.1, species=True)
    cases = {
        "Dynamic occupancy": (
            mp.DynamicOccupancy(priors=dict.fromkeys(("psi1", *yearly), chance)),
            design(sites=60, years=4),
            MAIN,
        ),
        "Dynamic occupancy, covariates": (
            mp.DynamicOccupancy(
                psi1="~ quality",
                phi="~ quality + rain",
                gamma="~ 1",
                p="~ wind",
                priors={f"{name}_coef": SLOPE for name in ("psi1", *yearly)},
            ),
            design(sites=60, years=4),
            OPTION,
        ),
        "Dynamic occupancy, site effects": (
            mp.DynamicOccupancy(
                **dict.fromkeys(yearly, site_effects),
                priors={"psi1": chance}
                | {f"{name}_coef": SLOPE for name in yearly}
                | {f"sd_{name}_site": SCALE for name in yearly},
            ),
            design(years=4, visits=3),
            OPTION,
        ),
        "Occupancy": (
            mp.Occupancy(psi="~ quality", p="~ wind", priors={"psi_coef": SLOPE, "p_coef": SLOPE}),
            season,
            MAIN,
        ),
        "Two species": (
            mp.TwoSpecies(
                *SPECIES, priors=dict.fromkeys(("psiA", "psiBA", "psiBa"), chance) | detection
            ),
            pairs,
            MAIN,
        ),
        "Two species, covariates and ties": (
            mp.TwoSpecies(
                *SPECIES,
                **{"psiA": "~ quality", "psiBa": "~ quality", "pB": "~ wind"},
                **{"rA": "pA", "rBA": "pB", "rBa": "pB"},
                priors={f"{name}_coef": SLOPE for name in ("psiA", "psiBA", "psiBa", "pA", "pB")},
            ),
            pairs,
            OPTION,
        ),
        "Dynamic two species": (
            mp.DynamicTwoSpecies(
                *SPECIES,
                priors=dict.fromkeys(("psiA1", "psiBA1", "psiBa1", *transitions), chance)
                | detection,
            ),
            design(sites=60, years=4, species=True),
            MAIN,
        ),
    }
    return {name: Case(*parts, thin=10) for name, parts in cases.items()}


def _effect_cases() -> dict[str, Case]:
    """Each structured term, shared effects and the cloglog link, in both samplers."""
    reach, loading, rho = LogUniform(0.7, 8), Normal(0.5, 0.7), Uniform(-1, 1)
    low = Normal(-0.7, 0.5)

    def fields(first: str, second: str) -> tuple[dict[str, Any], dict[str, Any]]:
        arguments = {
            first: "~ spatial(site)",
            second: "~ spatial(site) + spatial(site, by=year)",
            "shared": {"spatial(site)": [first, second]},
        }
        priors: dict[str, Any] = {f"loading_{second}_spatial": loading}
        for name in f"{first}_spatial", f"{second}_spatial_year":
            priors |= {f"sd_{name}": HalfNormal(1.2), f"range_{name}": reach}
        return arguments, priors

    def curves(first: str, second: str) -> tuple[dict[str, Any], dict[str, Any]]:
        arguments = {
            first: "~ ar1(year) + s(quality, k=6)",
            second: "~ (1 + rain||region) + offset(0.5 * quality)",
            "p": "~ (1|region:year)",
            "link": {first: "cloglog", "p": "cloglog"},
        }
        scales = [f"{first}_year", f"{first}_s_quality", f"{second}_region"]
        scales += [f"{second}_rain_region", "p_region_year"]
        priors = {f"rho_{first}_year": rho, f"{first}_coef": SLOPE, "p_coef": Normal(0, 0.4)}
        return arguments, priors | {f"sd_{name}": SCALE for name in scales}

    def ifm(arguments: dict[str, Any], priors: dict[str, Any], without: str = "") -> Case:
        return Case(_ifm(**arguments, add=priors, without=without), design(sites=30), thin=15)

    def dynamic(arguments: dict[str, Any], priors: dict[str, Any]) -> Case:
        priors = {f"{name}_coef": SLOPE for name in ("psi1", "phi", "gamma", "p")} | priors
        model = mp.DynamicOccupancy(**{"p": "~ 1"} | arguments, priors=priors)
        return Case(model, design(sites=30), thin=6)

    sides, nested = ("colonization", "extinction"), "~ (1|region/site)"
    logistic = ifm(
        dict.fromkeys(("psi1", *sides), nested)
        | {"transitions": "logistic", "shared": {nested[2:]: [*sides, "psi1"]}}
        | {"link": dict.fromkeys(("psi1", *sides), "cloglog")},
        {f"{name}_coef": low for name in ("psi1", *sides)}
        | {"colonization_slope": Normal(0.7, 0.3), "extinction_slope": Normal(-0.3, 0.3)}
        | {"sd_colonization_region": SCALE, "sd_colonization_region_site": SCALE}
        | {f"loading_{name}_region_region_site": loading for name in ("extinction", "psi1")},
        without="delta mu chi psi1",
    )
    two_species = mp.TwoSpecies(
        *SPECIES,
        **{"psiA": nested, "psiBA": nested, "psiBa": "psiBA", "pA": "~ offset(0.5 * wind)"},
        **{"rA": "pA", "rBA": "pB", "rBa": "pB"},
        shared={nested[2:]: ["psiA", "psiBA"]},
        link={"psiA": "cloglog", "pA": "cloglog"},
        priors={f"{name}_coef": SLOPE for name in ("psiA", "psiBA", "pA", "pB")}
        | {"sd_psiA_region": SCALE, "sd_psiA_region_site": SCALE}
        | {"loading_psiBA_region_region_site": loading},
    )
    return {
        "Effects in the IFM: fields": ifm(*fields(*sides)),
        "Effects in the IFM: AR(1), spline, slopes": ifm(*curves(*sides), without="p"),
        "Effects in the logistic IFM: nested, shared": logistic,
        "Effects in dynamic occupancy: fields": dynamic(*fields("phi", "gamma")),
        "Effects in dynamic occupancy: AR(1), spline, slopes": dynamic(*curves("phi", "gamma")),
        "Effects in two species: nested, shared": Case(
            two_species, design(sites=30, years=3, species=True), thin=6
        ),
    }


def _ready_made_case(survey: xr.DataArray, more: tuple[str, ...] = (), **arguments: Any) -> Case:
    """Under its own priors, but for the coefficients, whose defaults are too wide to simulate."""
    rates = "colonization", "extinction", "psi1", "p", *more
    priors = {f"{name}_coef": SLOPE for name in rates}
    in_force = mp.Metapopulation(**arguments, priors=priors).bind(survey).priors()
    return Case(mp.Metapopulation(**arguments, priors=in_force), survey, thin=8)


def changing(survey: xr.DataArray, gaps: float = 0.0) -> xr.DataArray:
    """With ponds that dry, yearly areas and covariates, and this share of each left unknown."""
    rng, cell, shape = np.random.default_rng(3), ("site", "year"), survey.shape[-3:-1]
    wet = rng.normal(size=(shape[0], 1)) + rng.normal(size=shape) > -1
    survey = survey.assign_coords(
        wet=(cell, wet.astype(float)),
        area_ha=(cell, survey["area_ha"].values[:, None] * rng.lognormal(0, 0.5, shape) * wet),
        reeds=(cell, rng.normal(size=shape)),
        soil=(cell, rng.choice(["clay", "peat", "sand"], shape).astype(object)),
    )
    for name in ("wet", "area_ha", "reeds", "soil", "quality", "wind") if gaps else ():
        known = rng.random(survey[name].shape) > gaps
        known &= name != "area_ha" or (wet | survey["wet"].notnull().values)
        survey = survey.assign_coords(
            {name: survey[name].where(known, "" if name == "soil" else np.nan)}
        )
    return survey.assign_coords(
        rain=survey["rain"].where(np.arange(shape[1]) != (1 if gaps else -1))
    )


@cache
def routes(sites: int) -> xr.DataArray:
    """Distances at two unknown resistances, over stripes of forest and of fields."""
    meters = np.arange(-500, 9000, 300.0)
    cover = xr.DataArray(np.ones((len(meters),) * 2), {"y": 4e6 + meters, "x": 5e5 + meters})
    cover[:, np.arange(len(meters)) % 8 < 3], cover[np.arange(len(meters)) % 10 < 2] = 2, 3
    ranges = {1: 1, 2: (0.5, 4), 3: (1, 4)}
    return mp.least_cost(design(sites), cover.assign_attrs(crs="EPSG:32610"), resistance=ranges)


def _changing_cases() -> dict[str, Case]:
    known, gappy = changing(design()), changing(design(sites=30), 0.15)
    sides = dict.fromkeys(("colonization_coef", "extinction_coef", "emigration_coef"), SLOPE)
    sources = {"available": "wet", "emigration": "~ reeds + quality", "extinction": "~ reeds"}
    sources |= {"colonization": "~ quality", "add": sides}
    imputing = sources | {"gaps": "impute", "colonization": "~ soil + rain + reeds:quality"}
    regressions = {"psi1": "~ quality", "p": "~ wind + soil", "without": "psi1 p"}
    regressions["add"] = sides | {"psi1_coef": SLOPE, "p_coef": SLOPE}
    early = {"first_year": "stationary", "pre_years": 3, "without": "psi1"}
    resistances = {"resistance_2": LogUniform(0.5, 4), "resistance_3": LogUniform(1, 4)}
    separate = {"psi1": "~ quality", "phi": "~ soil + rain", "gamma": "~ reeds", "p": "~ wind"}
    options = {"available": "wet", "gaps": "impute"}
    slopes = {f"{name}_coef": SLOPE for name in separate}
    single = mp.Occupancy(
        psi="~ quality * reeds", p="~ wind", **options, priors={"psi_coef": SLOPE, "p_coef": SLOPE}
    )
    pairs = _independent_cases()["Dynamic two species"]
    found = {
        "IFM, drying and emigration": Case(_ifm(**sources), known, thin=15),
        "IFM, gaps": Case(_ifm(**imputing | regressions), gappy, thin=10),
        "IFM, gaps and pre-years": Case(
            _ifm(**imputing | early), changing(design(30, 3), 0.15), thin=1
        ),
        "IFM, gaps, tree with batches": Case(
            _ifm(**imputing), changing(design(70), 0.1), thin=60, tree=True, batches=True
        ),
        "IFM, resistances": Case(_ifm(distances=routes(40), add=resistances), design(), thin=15),
        "Metapopulation, all of it": _ready_made_case(
            gappy,
            ("emigration",),
            emigration="~ reeds",
            extinction="~ . + soil",
            distances=routes(30),
            **options,
        ),
        "dynamic occupancy, gaps": Case(
            mp.DynamicOccupancy(**separate, **options, priors=slopes), gappy, thin=6
        ),
        "occupancy, gaps": Case(single, gappy, thin=6),
        "dynamic two species, drying": Case(
            replace(pairs.model, **options), changing(pairs.survey, 0.15), thin=6
        ),
    }
    return {f"Changing: {name}": case for name, case in found.items()}


def _observation_cases() -> dict[str, Case]:
    def trapping(survey: xr.DataArray) -> xr.DataArray:
        return survey.assign_coords(trapped=survey["visit"] == 2)

    def community(survey: xr.DataArray) -> xr.DataArray:
        return survey.expand_dims(species=list("ABCDE"))

    def pooled(*rates: str) -> dict[str, Any]:
        return {f"{rate}_mean": SLOPE for rate in rates} | {f"{r}_sd": SCALE for r in rates}

    chance, season, years = Beta(3, 3), design(100, 1, 4, 0.1), design(60, 4, 3)
    false = {"fp": "~ wind", "certain": "confirmed", "b": "~ quality", "exact": "trapped"}
    slopes = {"fp_coef": Normal(-0.8, 0.5), "b_coef": SLOPE}
    alone = {"psi": chance, "p": chance, "fp": Beta(2, 6)}
    turnover = dict.fromkeys(("psi1", "phi", "gamma", "p"), chance)
    states = dict.fromkeys(mp.DynamicMultiState().rates, chance)
    found = {
        "false detections alone": Case(mp.Occupancy(fp="~ 1", priors=alone), season, thin=10),
        "false detections, dynamic": Case(
            mp.DynamicOccupancy(**false, priors=turnover | slopes), trapping(years), thin=6
        ),
        "false detections alone, IFM": Case(
            _ifm(p="~ 1", fp="~ 1", add={"fp": Beta(2, 12)}), design(visits=3), thin=15
        ),
        "false detections, IFM": Case(_ifm(**false, add=slopes), trapping(design()), thin=15),
        "false detections, Metapopulation": _ready_made_case(
            trapping(design(sites=30)), ("fp", "b"), **false
        ),
        "several states": Case(
            mp.MultiState(
                R="~ quality + (1|region)",
                p2="~ wind",
                priors=dict.fromkeys(("psi", "p1", "delta"), chance)
                | {"R_coef": SLOPE, "p2_coef": SLOPE, "sd_R_region": SCALE},
            ),
            season,
            thin=6,
        ),
        "several states, dynamic": Case(mp.DynamicMultiState(priors=states), years, thin=6),
        "community": Case(
            mp.Community(psi="~ quality", p="~ wind", priors=pooled("psi", "p")),
            community(design(40, 1, 3, 0.1)),
            thin=6,
        ),
        "community, dynamic, with effects": Case(
            mp.DynamicCommunity(
                phi="~ ar1(year)",
                gamma="~ spatial(site)",
                priors=pooled("psi1", "phi", "gamma", "p")
                | {"sd_phi_year": SCALE, "rho_phi_year": Uniform(0, 0.9)}
                | {"sd_gamma_spatial": SCALE, "range_gamma_spatial": LogUniform(1, 5)},
            ),
            community(design(20, 4)),
            thin=6,
        ),
    }
    return {f"Seen: {name}": case for name, case in found.items()}


def _abundance_cases() -> dict[str, Case]:
    """Each `upper` is far above the animals that its priors give."""
    season, years = design(40, 1, 3, 0.1), design(8, 4, 3)
    timed = season.assign_coords(minutes=("visit", [0.5, 0.75, 1.25]))
    slopes = {"lam_coef": Normal(0.4, 0.25), "p_coef": SLOPE}
    level = {"lam": Gamma(9, 6), "p": Beta(6, 4)}
    single = mp.Abundance("~ quality", "~ wind", upper=60, priors=slopes)

    def dynamic(dynamics: Any, priors: dict[str, Any], **formulas: Any) -> Case:
        model = mp.DynamicAbundance(dynamics=dynamics, upper=24, priors=level | priors, **formulas)
        return Case(model, years, thin=3)

    def seasonal(survey: xr.DataArray = season, add: Any = None, **arguments: Any) -> Case:
        return Case(replace(single, priors=slopes | (add or {}), **arguments), survey, thin=6)

    survival, immigrants = {"omega": Beta(6, 6)}, {"iota": Gamma(4, 10)}
    crowding = {"gamma": LogNormal(-0.7, 0.3), "omega": Gamma(16, 4)}
    by_year = {"gamma_coef": Normal(-0.4, 0.3), "sd_gamma_year": Uniform(0.1, 0.5)}
    cases = {
        "N-mixture, Poisson": seasonal(),
        "N-mixture, negative binomial": seasonal(
            mixture="negative binomial", upper=120, add={"size": LogNormal(1, 0.4)}
        ),
        "N-mixture, zero-inflated": seasonal(mixture="zero-inflated", add={"zero": Beta(3, 7)}),
        "Royle-Nichols": seasonal(observed="detections"),
        "removal": seasonal(timed, observed="removal", duration="minutes"),
        "constant, with year effects": dynamic("constant", survival | by_year, gamma="~ (1|year)"),
        "autoreg": dynamic("autoreg", survival | immigrants | {"gamma": Gamma(9, 36)}, iota="~ 1"),
        "trend": dynamic("trend", {"gamma": LogNormal(-0.2, 0.12)}),
        "Ricker": dynamic("ricker", crowding),
        "Gompertz": dynamic("gompertz", crowding | immigrants, iota="~ 1"),
    }
    return {f"Counts: {name}": case for name, case in cases.items()}


def _interacting_case() -> Case:
    rates = [f"{rate}_{name}" for rate in ("alone", "p") for name in "ABC"]
    rates += ["pairs_A_B", "pairs_A_C", "pairs_B_C"]
    model = mp.Interacting("~ quality", priors={f"{rate}_coef": SLOPE for rate in rates})
    return Case(model, design(60, 1, 3, 0.1).expand_dims(species=list("ABC")), thin=6)


def _source_cases() -> dict[str, Case]:
    """Two bottles of two PCRs each, a camera and a timed recorder, in both samplers."""

    def equipped(survey: xr.DataArray) -> xr.DataArray:
        return survey.assign_coords(
            method=("visit", np.array(["edna"] * 4 + ["camera", "audio"], object)),
            bottle=("visit", [1, 1, 2, 2, np.nan, np.nan]),
            minutes=("visit", [np.nan] * 5 + [2]),
        )

    sources: dict[str, Any] = {
        "source": "method",
        "p": {"edna": "~ wind", "camera": "~ 1", "audio": "~ 1"},
        "sample": "bottle",
        "theta": "~ quality",
        "waited": {"audio": "waited"},
        "duration": "minutes",
    }
    priors = {"p_edna_coef": SLOPE, "theta_coef": Normal(-0.5, 0.5)}
    priors |= {"p_camera_coef": Normal(-1.5, 0.5), "p_audio_coef": Normal(-2, 0.5)}
    turnover = dict.fromkeys(("psi1", "phi", "gamma"), Beta(3, 3))
    dynamic = mp.DynamicOccupancy(**sources, priors=turnover | priors)
    spatial = _ifm(**sources, without="p", add=priors)
    return {
        "Sources: dynamic occupancy": Case(dynamic, equipped(design(30, 4, 6)), thin=6),
        "Sources: IFM": Case(spatial, equipped(design(30, 4, 6)), thin=15),
    }


@cache
def families() -> dict[str, dict[str, Case]]:
    unlocated = design(sites=30).reset_coords(drop=True)
    ready_made = {
        "Metapopulation": _ready_made_case(design(sites=30)),
        "Metapopulation, tree": replace(_ready_made_case(design(sites=40)), tree=True),
        "Metapopulation, without locations": _ready_made_case(unlocated),
        "Metapopulation, groups": _ready_made_case(design(sites=30), group="region"),
    }
    return {
        "The IFM and its options": _ifm_cases(),
        "Independent sites": _independent_cases() | {"Interacting species": _interacting_case()},
        "Structured random effects": _effect_cases(),
        "The ready-made model": ready_made,
        "Changing landscapes": _changing_cases(),
        "False detections, states, communities": _observation_cases(),
        "Abundance": _abundance_cases(),
        "Sources and samples": _source_cases(),
    }


def cases() -> dict[str, Case]:
    return {name: case for family in families().values() for name, case in family.items()}
