"""Predictions along one covariate, averaged over models."""

from collections.abc import Mapping, Sequence

import pandas as pd
import xarray as xr

from metapop.analysis.estimates.curves import Curves
from metapop.analysis.estimates.fit_view import FitView
from metapop.analysis.selection.average import average
from metapop.analysis.selection.candidates import named
from metapop.models.fitted import Fit


class AveragedCurves(Curves):
    """A quantity that every model has depends on each column that any of them needs for it."""

    def __init__(self, fits: Mapping[str, Fit] | Sequence[Fit]) -> None:
        self.fits = named(fits, "fit")
        first, *others = (FitView(fit) for fit in self.fits.values())
        super().__init__(first)
        for curves in map(Curves, others):
            self.categories |= curves.categories
            self.observed |= curves.observed
            self.typical |= curves.typical
            self.needs = {
                name: list(dict.fromkeys(columns + curves.needs[name]))
                for name, columns in self.needs.items()
                if name in curves.needs
            }

    def by_year(self, name: str) -> bool:
        return False

    def _predict(self, table: pd.DataFrame, names: Sequence[str]) -> xr.Dataset:
        return average(self.fits, table, variables=names)
