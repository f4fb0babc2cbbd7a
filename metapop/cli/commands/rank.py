"""`metapop rank`: what the loss of each site would cost."""

import argparse
from typing import TYPE_CHECKING

import metapop as mp
from metapop.cli import options, tables

if TYPE_CHECKING:
    from metapop.models.fitted import Fit

_SHOWN = {
    "capacity_loss": "capacity lost",
    "occupancy_loss": "occupied sites lost",
    "extinct_by_increase": "added risk",
}

EFFORT = ("by", "draws", "years", "replicates", "species")
SUMMARY = "rank the sites by what the loss of each would cost"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("fit", help="a stored fit, such as results/fit.zarr")
    add("--by", nargs="+", choices=["capacity", "removal"], help="default: all the model allows")
    add("--only", dest="sites", nargs="+", metavar="ID", help="rank these sites alone")
    add("--top", type=int, default=20, metavar="N", help="rows to print (20); --out has all")
    add_effort(parser, "as many as take a minute", 500)
    tables.add_output(parser, "the ranking as .gpkg or .csv")
    options.add_arguments(parser, store=False)


def add_effort(parser: argparse.ArgumentParser, draws: int | str, replicates: int) -> None:
    add = parser.add_argument
    add("--draws", type=int, metavar="N", help=f"of the posterior ({draws})")
    add("--years", type=int, metavar="N", help="of each simulated future (50)")
    add("--replicates", type=int, metavar="N", help=f"simulated futures ({replicates})")
    add("--species", metavar="NAME", help="which of two species counts")


def run(args: argparse.Namespace) -> None:
    from metapop.common.arguments import whole_number

    tables.require_output(args, (".gpkg", ".csv"))
    top = whole_number("--top", args.top)
    fit = options.open_fit(args.fit)
    ranking = mp.rank_sites(
        fit,
        sites=args.sites,
        **options.given(args, *EFFORT),
        **options.analysis_keywords(args),
    )
    shown = ranking[[name for name in _SHOWN if name in ranking]].rename(columns=_SHOWN)
    for measure in ("capacity", "removal"):
        if (name := f"{measure}_rank") in ranking:
            ranks = ranking[[name, f"{name}_lower", f"{name}_upper"]].to_numpy()
            shown[f"{measure} rank"] = ["{} ({} to {})".format(*row) for row in ranks]
    tables.show(shown.head(top))
    if "draws" in ranking.attrs:
        print("Capacity lost is a share, and its rank has 95% limits over the parameters.")
    if "years" in ranking.attrs:
        print(
            f"Removal is over {ranking.attrs['years']} years, and its rank has 95% limits of the "
            f"simulation error (seed {ranking.attrs['seed']})."
        )
    show_dispersal_doubt(fit)
    tables.save(ranking, args)


def show_dispersal_doubt(fit: "Fit") -> None:
    from metapop.analysis.estimates.fit_view import FitView

    view = FitView(fit)
    if any(own.has_vague_dispersal for own in view.members.values() or [view]):
        print(
            "The survey cannot tell how far the species disperses, so a site's worth as a stepping "
            "stone is in doubt. If you know that distance, fit again with a prior for alpha."
        )
