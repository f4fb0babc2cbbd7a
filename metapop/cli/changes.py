"""What changed between an earlier run and its update."""

import argparse
import json

import xarray as xr

import metapop as mp
from metapop.analysis.estimates.fit_view import FitView
from metapop.cli import options
from metapop.errors import InputError
from metapop.io.location import Location
from metapop.io.stores.writer import annotate
from metapop.narrative import status
from metapop.narrative.decision import CHANGES, Decision, extinction_probabilities
from metapop.narrative.outlook import wrapped


class Earlier:
    """The run that an update repeats, and the sentences that compare the new years with it."""

    def __init__(self, view: FitView, forecast: xr.Dataset | None) -> None:
        self.view, self.forecast, self.sentences = view, forecast, list[str]()

    def compare_with(self, survey: xr.DataArray, args: argparse.Namespace) -> None:
        """Say at once how the new years compare with what was expected."""
        first, last = self.view.survey["year"].values[[0, -1]]
        if survey["year"][0] > first or survey["year"][-1] <= last:
            raise InputError(
                f"{args.survey} runs from {int(survey['year'][0])} to {int(survey['year'][-1])}. "
                f"An update needs the earlier years, {first} to {last}, and later ones too."
            )
        if not self.view.model.has_dynamics:
            self.sentences = ["The earlier model made no forecast to compare the new years with."]
            return
        result = mp.surprise(self.view.fit, survey, **options.running(args))
        self.sentences = status.surprise_sentences(result, self.view.bound.is_community)
        self.sentences = self.sentences or ["Every species was found about as often as expected."]
        self.sentences += status.surprising_sites_sentence(result)
        print(wrapped(" ".join(self.sentences)), end="\n\n", flush=True)

    def record_changes(self, new: Decision, forecast: xr.Dataset | None, store: Location) -> None:
        """Keep with the new fit what changed, where its report finds that."""
        view, sentences = new.view, []
        if view.model.heading != self.view.model.heading:
            sentences.append(
                f"The model was {self.view.model.heading!r}, and is {view.model.heading!r}."
            )
        then, now = Decision(self.view).trend, new.trend
        if not (isinstance(then, str) or isinstance(now, str)) and len(then) == len(now) == 1:
            each = [
                f"{t['annual'].item():+.1%} a year ({t['verdict'].item()})" for t in (then, now)
            ]
            sentences.append(f"The trend was {each[0]}, and is now {each[1]}.")
        if forecast is not None and self.forecast is not None and len(view.species) == 1:
            both = self.forecast, forecast
            steps = [min(future.sizes["year"] for future in both) - 1]
            each = [extinction_probabilities(future, None, steps) for future in both]
            sentences.append(f"The chance of dying out was {each[0]}, and is now {each[1]}.")
        if sentences:
            print(wrapped(f"What changed: {' '.join(sentences)}"), end="\n\n")
        view.fit.attrs[CHANGES] = json.dumps(self.sentences + sentences)
        annotate(store, **{CHANGES: view.fit.attrs[CHANGES]})
