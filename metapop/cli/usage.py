"""Every command's summary and flags. This imports no library, so that --help is instant."""

import argparse
import pkgutil
from collections.abc import Container
from functools import partial

from metapop._version import __version__
from metapop.cli.flags import Command, Flag, Group, Part, StoreOnce, number, pairs, switch
from metapop.cli.inputs import INPUTS

CANDIDATES = ("protect", "restore", "enlarge")
_FORMATS = (".csv", ".nc", ".zarr")


def _model_flags(parser: argparse.ArgumentParser) -> None:
    from metapop.cli import models

    models.add_arguments(parser)


def _output(what: str, *suffixes: str, required: bool = False) -> Part:
    """Return --out and --overwrite, for a file that is checked before the command starts."""

    def add(parser: argparse.ArgumentParser) -> None:
        parser.add_argument("--out", required=required, metavar="FILE", help=f"save {what}")
        OVERWRITE(parser)
        parser.set_defaults(out_suffixes=suffixes)

    return add


def _folds(text: str) -> int | str:
    return int(text) if text.isdigit() else text


def _years(text: str) -> int | list[int]:
    try:
        return [int(word) for word in text.rstrip(",").split(",")] if "," in text else int(text)
    except ValueError:
        message = f"{text!r} must be a year, or several with commas, as in 2007,2010,2013"
        raise argparse.ArgumentTypeError(message) from None


def _effort(draws: int | str, replicates: int) -> list[Flag]:
    """Return the flags that `rank` and `choose` share. Their defaults differ."""
    return [
        number("--draws", f"of the posterior ({draws})"),
        number("--years", "of each simulated future (50)"),
        number("--replicates", f"simulated futures ({replicates})"),
        Flag("--species NAME", "which of two species counts"),
    ]


_as_surveyed = partial(number, meaning="default: as in the survey", nargs="+")
FIT = Flag("fit", "a stored fit, such as results/fit.zarr")
ID = Flag("--id COLUMN", "the column of site ids")
FIGURE = Flag("--figure FILE", "save a figure as .png, .svg or .pdf")
OVERWRITE = switch("--overwrite", "replace that file if it exists")
REPLACE = switch("--overwrite", "replace earlier results")
RESUME = switch("--resume", "continue or extend an earlier run")
SEED = number("--seed", "makes the results repeatable")
SCHEDULER = Flag("--scheduler ADDRESS", "of a Dask cluster; by default, local threads")
PROGRESS = Flag("--progress", "default: in a terminal", action=argparse.BooleanOptionalAction)
CHAINS = number("--chains", "default: 4")
DRAWS = number("--draws", "a chain's draws; by default, until converged")
NO_TRACK_RECORD = switch(
    "--no-track-record", "skip the test of its forecasts on the survey's later years"
)
RUNNING = Group("running", SEED, SCHEDULER, PROGRESS)
STORING = Group("running", SEED, SCHEDULER, RESUME, REPLACE, PROGRESS)
FITTING = Group(
    "fitting",
    CHAINS,
    DRAWS,
    number("--warmup", "iterations of tuning before the draws"),
    switch("--estimate", "point estimates in place of a Bayesian fit"),
    Flag("--method", "of --estimate, for the IFM: see the manual"),
)
FORECASTING = Group(
    "forecast",
    number("--years", "default: 100", default=100),
    number("--replicates", "default: 5000", default=5000),
    number(
        "--threshold",
        "quasi-extinction is fewer occupied sites than this; default: a fifth of today's",
    ),
    switch("--keep-states", "store every replicate's states"),
)
REPORTING = Group(
    "report",
    Flag("--no-check", "skip the test of the model's fit", dest="check", action="store_false"),
    Flag("--title TEXT", "default: the species' name, if the survey has it"),
)
DECIDING = Group(
    "for the decision",
    Flag("--scenarios FILE", "a TOML file of scenarios to compare"),
    Flag("--generation-years YEARS", "gives the Red List's figures", type=float),
    switch("--rank", "rank the sites by what the loss of each would cost"),
    Flag("--budget AMOUNT", "choose sites, as metapop choose does", type=float),
    *(
        Flag(f"--{action} FILE", f"sites to {action} within that budget, with their costs")
        for action in CANDIDATES
    ),
    Flag("--visit-budget AMOUNT", "plan next year's visits", type=float),
    Flag("--visit-cost COLUMN", "of the sites: what a visit to each costs (1)"),
    Flag("--compare FIT", "rank this model among other fits, with c-hat", nargs="*"),
    about="Each adds a table to the report.",
)
WHOLE_JOB: list[Part] = [Flag("--out FOLDER", "for the results", required=True), *INPUTS]
WHOLE_JOB += [_model_flags, FITTING, FORECASTING, REPORTING, NO_TRACK_RECORD, DECIDING, STORING]

# Each command, by the function in `commands/` that does its work and gives it its name.
COMMANDS = {
    "demo.demo": Command(
        "run the whole job on a simulated example",
        Flag("--out FOLDER", "default: a new folder, metapop-demo"),
        Flag("--seed N", "default: 1", default="1"),
        REPLACE,
        switch("--files", "only copy the example's files, here or to --out"),
    ),
    "inspect.inspect": Command("show what the files hold and how they were read", *INPUTS),
    "files.distances": Command(
        "measure least-cost distances over a raster",
        Flag("--sites FILE", "a GIS file or a table of the sites", required=True),
        ID,
        Flag("--crs", "of the sites, where their file names none"),
        Flag("--raster FILE", "of resistances, with 1 for open ground", required=True),
        Flag("--resistance FILE", "for classes: a table of class and resistance"),
        Flag("--cutoff-km KM", "stop searching at this cost", type=float),
        _output("the distances as .csv; or as .nc, which ranges need", *_FORMATS, required=True),
        Group("running", SCHEDULER, PROGRESS),
    ),
    "run.run": Command("fit, forecast and write all results to a folder", *WHOLE_JOB),
    "update.update": Command(
        "repeat a run on a longer survey, and say what changed",
        Flag("earlier FOLDER", "the results of an earlier run"),
        *WHOLE_JOB,
        epilog="Every setting is the earlier run's, unless it is given here.",
    ),
    "fit.fit": Command(
        "fit a model and store the fit",
        Flag("--out, --store STORE", "such as fit.zarr", required=True),
        *INPUTS,
        _model_flags,
        FITTING,
        STORING,
    ),
    "status.trend": Command(
        "say whether the species is declining",
        FIT,
        Flag("--years", "default: the whole survey", type=int, nargs=2, metavar=("FIRST", "LAST")),
        Flag("--group COLUMN", "of the sites: give a trend for each of its groups"),
        FIGURE,
        _output("the table as .csv", ".csv"),
    ),
    "status.indicator": Command(
        "combine many species into one index",
        Flag("fits FIT", "a community's fit, or one for each species", nargs="+"),
        Flag("--base-year YEAR", "in which the index is 100; default: the first", type=int),
        FIGURE,
        _output("the index as .csv, or with each species' as .nc", ".csv", ".nc"),
    ),
    "status.red_list": Command(
        "give the figures for Red List criteria A2, A3, B1, B2 and E",
        FIT,
        Flag("--generation-years YEARS", "of the species", type=float, required=True),
        number("--replicates", "simulated futures (8000)"),
        _output("the table as .csv", ".csv"),
        RUNNING,
    ),
    "forecast.forecast": Command(
        "forecast from a stored fit, or compare scenarios",
        Flag("source FIT", "the fit's store", nargs="?"),
        Flag("--fit FIT", "the same, by name"),
        Flag("--out, --store STORE", "such as forecast.zarr; for scenarios also .csv"),
        FORECASTING,
        Group(
            "scenarios and risk",
            Flag("--scenarios, --scenario FILE", "a TOML file of scenarios to compare"),
            Flag("--only NAME", "forecast this one of them alone"),
            number("--draws", "add each change's posterior limits, from N draws"),
            Flag("--group COLUMN", "of the sites: give each of its groups' risk"),
            switch("--split-variance", "say where the uncertainty comes from"),
        ),
        NO_TRACK_RECORD,
        STORING,
    ),
    "status.surprise": Command(
        "compare new years with what an earlier fit expected",
        Flag("earlier", "a stored fit or forecast, such as results/fit.zarr"),
        *INPUTS,
        _output("the years as .csv, or with each site as .nc", ".csv", ".nc"),
        RUNNING,
    ),
    "predict.predict": Command(
        "predict at a table's rows, or over rasters",
        Flag("fits FIT", "a stored fit; several are averaged", nargs="+"),
        Flag("--newdata FILE", "a table, GIS file or raster; default: the fitted sites"),
        pairs("--raster NAME=FILE", "a covariate's raster"),
        pairs("--value NAME=VALUE", "one value of a covariate, for all rows or cells"),
        Flag("--variables NAME", "such as psi; default: all", nargs="+"),
        Flag("--figure FILE", "save a raster's map as .png, .svg or .pdf"),
        _output("a table as .csv or .nc, or a map as .tif or .nc", *_FORMATS, ".tif", ".tiff"),
    ),
    "checks.check": Command(
        "test whether a fitted model reproduces its survey",
        FIT,
        number("--replicates", "surveys to simulate (500)", default=500),
        switch("--no-bootstrap", "skip a likelihood fit's refits and c-hat"),
        switch("--chains", "add R-hat, ESS, Geweke and Heidelberger-Welch"),
        SEED,
        SCHEDULER,
        _output("the tests as .csv, or with the rates behind them as .nc or .zarr"),
    ),
    "checks.compare": Command(
        "rank fits of one survey by AIC, PSIS-LOO or cross-validation",
        Flag("fits FIT", "stored fits, such as plain/fit.zarr", nargs="+"),
        Flag(
            "--criterion",
            "by default aic; qaic with --c-hat; loo for Bayesian fits; kfold and blocks refit",
            choices=["aic", "aicc", "qaic", "qaicc", "loo", "kfold", "blocks"],
        ),
        Flag("--c-hat C", "overdispersion, from metapop check", type=float),
        Flag("--folds N|COLUMN", "of kfold or blocks (5)", type=_folds),
        number("--n", "the sample size in AICc"),
        Flag("--by NAME", "sum the weights by term, or by model arguments", nargs="+"),
        _output("the table as .csv"),
    ),
    "checks.hindcast": Command(
        "refit models to the early years, and score their forecasts of the later ones",
        Flag("fits FIT", "stored fits; the first one's survey is used", nargs="+"),
        Flag(
            "--last-year YEAR[,YEAR...]",
            "to fit, or several, as in 2007,2010,2013; by default a third is held out",
            type=_years,
        ),
        number("--horizon", "years to score after each; default: all"),
        number("--replicates", "default: 5000"),
        CHAINS,
        DRAWS,
        _output("the scores as .csv, or with every forecast as .nc or .zarr", *_FORMATS),
        RUNNING,
    ),
    "planning.rank": Command(
        "rank the sites by what the loss of each would cost",
        FIT,
        Flag("--by", "default: all the model allows", nargs="+", choices=["capacity", "removal"]),
        Flag("--only ID", "rank these sites alone", dest="sites", nargs="+"),
        number("--top", "rows to print (20); --out has all", default=20),
        *_effort("as many as take a minute", 500),
        _output("the ranking as .gpkg or .csv", ".gpkg", ".csv"),
        RUNNING,
    ),
    "planning.choose": Command(
        "choose sites to protect, restore or enlarge within a budget",
        FIT,
        Flag("--budget AMOUNT", "in the unit of the costs", type=float, required=True),
        Flag("--protect FILE", "ids and costs of sites that are lost unless chosen"),
        Flag("--restore FILE", "new sites, with costs, that are made if chosen"),
        Flag("--enlarge FILE", "ids, new areas and costs of sites that grow if chosen"),
        Flag("--cost COLUMN", "the column of costs (cost)", default="cost"),
        ID,
        Flag("--crs", "of --restore, where the file names none"),
        Flag(
            "--by",
            "what to maximize; survival is never going extinct",
            choices=["capacity", "occupancy", "survival", "persistence"],
        ),
        *_effort(40, 200),
        _output("every candidate as .gpkg or .csv", ".gpkg", ".csv"),
        RUNNING,
    ),
    "design.design": Command(
        "plan a survey: visits to trust an absence, or precision against effort",
        FIT,
        Group(
            "absence",
            Flag("--confidence P", "default: 0.95", type=float),
            Flag("--occupancy P", "the chance of presence before any visit", type=float),
        ),
        Group(
            "precision",
            *map(_as_surveyed, ("--sites", "--years", "--visits")),
            number("--simulations", "surveys of each design (30)"),
            about="Each combination is simulated.",
        ),
        _output("the table as .csv", ".csv"),
        RUNNING,
    ),
    "design.power": Command(
        "say how often a survey design would find a decline",
        FIT,
        Flag("--decline SHARE", "of occupied sites (0.3)", type=float, nargs="+"),
        number("--years", "over which it happens (10)", nargs="+"),
        *map(_as_surveyed, ("--sites", "--visits")),
        number("--simulations", "surveys of each design (1000)"),
        SEED,
        _output("the table as .csv", ".csv"),
    ),
    "design.plan_visits": Command(
        "say where to go next year, within a budget",
        FIT,
        Flag("--budget AMOUNT", "in visits, or in costs", type=float, required=True),
        Flag("--cost COLUMN", "of the sites: what a visit to each costs (1)"),
        SEED,
        _output("the plan as .gpkg or .csv", ".gpkg", ".csv"),
    ),
    "report.report": Command(
        "write an HTML report of a stored fit and its forecasts",
        Flag("source FIT|FOLDER", "a fit, or the folder that `run` wrote", nargs="?"),
        Flag("--fit FIT", "the fit, by name"),
        Flag("--forecast STORE", "one comparison, or any forecasts", action="append"),
        Flag("--out FILE", "default: report.html, in that folder or else in this one"),
        OVERWRITE,
        REPORTING,
        NO_TRACK_RECORD,
    ),
    "files.export": Command(
        "write a survey, a fit or a forecast as long CSV, NetCDF or Zarr",
        Flag("store", "a stored fit or forecast, in place of --survey", nargs="?"),
        Flag("--out FILE", "ending in .csv, .nc or .zarr", required=True),
        OVERWRITE,
        *INPUTS,
    ),
}
NAMES = {function.partition(".")[2].replace("_", "-"): function for function in COMMANDS}


def build_parser(wanted: Container[str] = NAMES) -> argparse.ArgumentParser:
    """Return the parser. Only the wanted commands get flags, as a model's take long to load."""
    parser = argparse.ArgumentParser(
        prog="metapop",
        description="Fit occupancy and incidence function models, and forecast the network.",
        epilog="Start with `metapop demo`. `metapop COMMAND --help` lists a command's options.",
    )
    parser.add_argument("--version", action="version", version=f"metapop {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, function in NAMES.items():
        command = COMMANDS[function]
        subparser = subparsers.add_parser(
            name,
            help=command.summary,
            description=f"{command.summary[0].upper()}{command.summary[1:]}.",
            epilog=command.epilog,
            allow_abbrev=_model_flags not in command.parts,  # --ph would be a slip, and not --phi
        )
        subparser.register("action", None, StoreOnce)
        subparser.set_defaults(run=partial(_run, function))
        for add_to in command.parts if name in wanted else ():
            add_to(subparser)
    return parser


def _run(function: str, args: argparse.Namespace) -> None:
    if "out_suffixes" in args:
        from metapop.cli import tables

        tables.require_output(args, args.out_suffixes)
    pkgutil.resolve_name(f"metapop.cli.commands.{function}")(args)
