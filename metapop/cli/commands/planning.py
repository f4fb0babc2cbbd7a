"""The commands on which sites matter most: `rank` and `choose`."""

import argparse

import metapop as mp
from metapop.analysis.estimates.fit_view import FitView
from metapop.analysis.planning.budget import GOALS
from metapop.cli import options, tables
from metapop.common.arguments import whole_number
from metapop.errors import InputError
from metapop.models.fitted import Fit

_SHOWN = {
    "capacity_loss": "capacity lost",
    "occupancy_loss": "occupied sites lost",
    "extinct_by_increase": "added risk",
}
_EFFORT = ("by", "draws", "years", "replicates", "species")


def rank(args: argparse.Namespace) -> None:
    top = whole_number("--top", args.top)
    fit = options.open_fit(args.fit)
    effort = options.given(args, *_EFFORT)
    ranking = mp.rank_sites(fit, sites=args.sites, **effort, **options.running(args))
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
    _show_dispersal_doubt(fit)
    tables.save(ranking, args)


def choose(args: argparse.Namespace) -> None:
    if not (args.protect or args.restore or args.enlarge):
        raise InputError("Name the candidates' file with --protect, --restore or --enlarge.")
    fit = options.open_fit(args.fit)
    table = mp.choose_sites(
        fit,
        budget=args.budget,
        protect=mp.read_sites(args.protect, id=args.id) if args.protect else None,
        restore=mp.read_sites(args.restore, id=args.id, crs=args.crs) if args.restore else None,
        enlarge=mp.read_sites(args.enlarge, id=args.id) if args.enlarge else None,
        cost=args.cost,
        **options.given(args, *_EFFORT),
        **options.running(args),
    )
    totals, chosen = table.attrs, table.loc[table["chosen"], ["action", "cost", "support"]]
    if len(chosen):
        tables.show(chosen)
    print(
        f"{len(chosen)} of {len(table)} candidates, for {totals['spent']:,.10g} of "
        f"{totals['budget']:,.10g}. "
        + ("No other set is better." if totals["exhaustive"] else "A search found no better set."),
        f"The {GOALS[totals['by']]}:",
        f"  {totals['value']:.3f} with this set, a gain of {totals['gain']:.3f} "
        f"({totals['gain_lower']:.3f} to {totals['gain_upper']:.3f})",
        f"  {totals['value_none']:.3f} with no candidate, {totals['value_all']:.3f} with all, and "
        f"{totals['value_today']:.3f} with today's sites (seed {totals['seed']})",
        sep="\n",
    )
    print("Support is how often a site is in the best set, over the doubt about the parameters.")
    _show_dispersal_doubt(fit)
    tables.save(table, args)


def _show_dispersal_doubt(fit: Fit) -> None:
    view = FitView(fit)
    if any(member.has_vague_dispersal for member in view.members.values() or [view]):
        print(
            "The survey cannot tell how far the species disperses, so a site's worth as a stepping "
            "stone is in doubt. If you know that distance, fit again with a prior for alpha."
        )
