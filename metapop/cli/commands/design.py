"""The commands that plan surveys: `design`, `power` and `plan-visits`."""

import argparse

import metapop as mp
from metapop.cli import options, tables
from metapop.errors import InputError


def design(args: argparse.Namespace) -> None:
    absence = options.given(args, "confidence", "occupancy")
    precision = options.given(args, "sites", "years", "visits", "simulations")
    if absence and precision:
        raise InputError(
            f"--{next(iter(absence))} is about absence and --{next(iter(precision))} about "
            "precision. Ask for one at a time."
        )
    fit = options.open_fit(args.fit)
    if precision:
        table = mp.survey_precision(fit, **precision, **options.running(args))
        print(f"Median width of the 95% interval (seed {table.attrs['seed']}):")
        tables.show(table["width"].unstack(["sites", "years", "visits"], sort=False))
    else:
        table = mp.visits_needed(fit, **absence)
        tables.show(table.assign(**table.filter(like="visits").map("{:g}".format)))
        print(
            "After so many visits without a detection, `achieved` is the chance of absence."
            if args.occupancy
            else "In so many visits, `achieved` is the chance of finding a species that is there."
        )
    tables.save(table, args)


def power(args: argparse.Namespace) -> None:
    design = options.given(args, "decline", "years", "sites", "visits", "simulations", "seed")
    table = mp.power(options.open_fit(args.fit), **design)
    tables.show(table)
    print(f"Power is how often the verdict was a decline (seed {table.attrs['seed']}).")
    tables.save(table, args)


def plan_visits(args: argparse.Namespace) -> None:
    plan = mp.plan_visits(options.open_fit(args.fit), args.budget, args.cost, args.seed)
    tables.show(plan["visits"].value_counts().sort_index().to_frame("sites"))
    print(
        f"For {plan.attrs['spent']:,.10g} of {args.budget:,.10g}, this should leave "
        f"{plan.attrs['gain']:.0%} less variance in next year's number of occupied sites than an "
        f"even spread (seed {plan.attrs['seed']})."
    )
    tables.save(plan, args)
