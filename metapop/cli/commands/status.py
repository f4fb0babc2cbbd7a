"""The commands on a species' status: `trend`, `indicator`, `red-list` and `surprise`."""

import argparse
from functools import partial

import metapop as mp
from metapop.analysis.estimates.fit_view import FitView
from metapop.cli import inputs, options, tables
from metapop.narrative import status
from metapop.narrative.outlook import wrapped


def trend(args: argparse.Namespace) -> None:
    view = FitView(options.open_fit(args.fit))
    table = mp.trend(view, args.years, args.group)  # type: ignore[arg-type]
    tables.show(table)
    print(wrapped(" ".join(status.trend_sentences(table))))
    panels = [partial(mp.plot.trend, view, args.years, args.group, species=k) for k in view.species]  # type: ignore[arg-type]
    tables.save_figure(panels, args)
    tables.save(table, args)


def indicator(args: argparse.Namespace) -> None:
    result = mp.indicator(options.open_fits(args.fits), args.base_year)
    table = result.drop_dims("species").to_dataframe()
    tables.show(table)
    tables.save_figure([partial(mp.plot.indicator, result)], args)
    tables.save(result, args, as_csv=table)


def red_list(args: argparse.Namespace) -> None:
    size, settings = options.given(args, "replicates"), options.running(args)
    table = mp.red_list(options.open_fit(args.fit), args.generation_years, **size, **settings)
    tables.show(table.drop(columns="note").rename(columns=lambda k: k.replace("probability", "p")))
    for label, note in table["note"].drop_duplicates().items():
        print(wrapped(f"{' '.join(label) if isinstance(label, tuple) else label}: {note}"))
    verdict = wrapped(status.red_list_sentence(table.reset_index()))
    print(f"\n{verdict} (seed {table.attrs['seed']})")
    tables.save(table, args)


def surprise(args: argparse.Namespace) -> None:
    earlier = options.open_fit(args.earlier)
    result = mp.surprise(earlier, inputs.read(args), **options.running(args))
    table = result.drop_dims(["site", "rank"]).to_dataframe()
    tables.show(table)
    sentences = status.surprise_sentences(result, True) + status.surprising_sites_sentence(result)
    print(wrapped(" ".join(sentences)))
    tables.save(result, args, as_csv=table)
