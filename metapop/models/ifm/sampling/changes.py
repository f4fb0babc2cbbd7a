"""A chain's changing landscape: the sources' traits, and where each gap acts in the kernel."""

import numpy as np

from metapop.kernels.basics.memory import aligned
from metapop.kernels.ifm import arrays
from metapop.kernels.ifm.arrays import BETA, END_ROW, END_SITE, FIRST_ROW, FIRST_SITE, SENDS
from metapop.kernels.layout import Linear
from metapop.models.base.parameters.slots import by_gap
from metapop.models.ifm.settings import EMIGRATION
from metapop.models.ifm.setup import Setup
from metapop.models.ifm.sources import LOG_AREA
from metapop.models.parts.formula import Filling
from metapop.models.parts.tables.linear import imputed_uses


class Changes:
    """The arrays that differ with the imputed values: traits, patches, and each gap's uses."""

    def __init__(self, bound: Setup, linear: Linear) -> None:
        self.geography, self.slots = bound.geography, bound.parameters.slots
        self.traits, self.indices = self.geography.log_area[None], np.array([BETA])
        self.trait_uses = np.empty((0, 3), np.int64)
        if bound.traits:
            self._add_traits(bound)
        self.imputing = self._imputing(bound, linear)

    def _add_traits(self, bound: Setup) -> None:
        geography, designs = self.geography, bound.with_traits.designs
        columns, indices, fillings = [designs[LOG_AREA].offset], [BETA], list[tuple[int, Filling]]()
        fillings += [(0, filling) for filling in designs[LOG_AREA].fillings]
        if design := designs.get(EMIGRATION):
            columns += [*np.moveaxis(design.matrix(), -1, 0), design.offset]
            indices += [*bound.parameters.coefficients[EMIGRATION], -1]
            fillings += [
                (1 + f.columns.start if f.columns else len(indices) - 1, f) for f in design.fillings
            ]
        yearly = any(values is not None and values.shape[1] > 1 for values in columns)
        rows = bound.rows if yearly else np.zeros(1, int)

        def arranged(values: np.ndarray) -> np.ndarray:
            by_site = np.broadcast_to(values[..., 0], (geography.sites, values.shape[1]))
            return by_site[geography.order][:, rows % values.shape[1]].T

        self.traits, uses = aligned(len(indices), len(rows), geography.padded), [self.trait_uses]
        for trait, values in zip(self.traits, columns, strict=True):
            if values is not None:
                trait[:, : geography.sites] = arranged(np.nan_to_num(values))
        for first, filling in fillings:
            for k, of_cells in enumerate(self.slots.of_filling[filling].T, first):
                slots = np.zeros(filling.shape, np.int64)
                slots[filling.cells] = of_cells
                row, site = np.nonzero(slots := arranged(slots))
                at = (k * len(rows) + row) * geography.padded + site
                uses.append(np.column_stack([slots[row, site], np.full(len(at), -1), at]))
        self.indices, self.trait_uses = np.array(indices, np.int64), np.concatenate(uses)

    def _imputing(self, bound: Setup, linear: Linear) -> arrays.Imputing:
        slots, gaps = self.slots, self.slots.packed
        in_formulas = (uses[:, :3] for uses in imputed_uses(linear, slots.first))
        uses = np.concatenate([self.trait_uses, *in_formulas]).astype(np.int64)
        depends = gaps.depends[uses[:, 0] - slots.first - slots.count]
        use, which = np.nonzero(depends[..., 1])
        order, starts = by_gap(depends[use, which, 0], slots.count)
        reach = np.column_stack([self._reach(bound), starts])
        unknown = bound.availability and bound.availability.gaps
        return arrays.Imputing(gaps, len(unknown) if unknown else 0, reach, uses[use[order]])

    def _reach(self, bound: Setup) -> np.ndarray:
        """Return the block of sites and years that each gap bears on, and if it changes S."""
        geography, before = self.geography, bound.pre_transitions
        rank, years = geography.rank, before + bound.survey.sizes["year"]
        reach = np.tile([geography.sites, 0, years, 0, 0], (self.slots.count + 1, 1))
        designs = bound.with_traits.designs
        for root, filling in ((r, f) for r, design in designs.items() for f in design.fillings):
            (site, year, _), (sites, rows, _) = filling.cells, filling.shape
            # Pre-years have the first transition's covariates.
            pre_years = (year == 0) & (root not in bound.observation.rates)
            first_site, end_site = (rank[site], rank[site] + 1) if sites > 1 else (0, len(rank))
            first_row = np.where(pre_years, 0, before + year) if rows > 1 else 0
            end_row = before + year + 1 if rows > 1 else years
            for gaps in self.slots.gaps_at(filling).T:  # -1 is the spare last row
                np.minimum.at(reach[:, FIRST_SITE], gaps, first_site)
                np.minimum.at(reach[:, FIRST_ROW], gaps, first_row)
                np.maximum.at(reach[:, END_SITE], gaps, end_site)
                np.maximum.at(reach[:, END_ROW], gaps, end_row)
                reach[gaps, SENDS] |= root in (LOG_AREA, EMIGRATION)
        if bound.availability and bound.availability.gaps:
            site, year = np.nonzero((numbers := bound.availability.numbers) >= 0)
            reach[numbers[site, year], FIRST_SITE] = rank[site]
            reach[numbers[site, year], FIRST_ROW] = before + year
        return reach

    def network(self, theta: np.ndarray, years: int) -> arrays.Network:
        """Return the network for one thread, at the imputed values in theta."""
        traits, uses = self.traits, self.trait_uses
        if len(uses):
            traits = aligned(*traits.shape, fill=traits)
            traits.ravel()[:] += np.bincount(uses[:, 2], theta[uses[:, 0]], traits.size)
        return self.geography.network(years, traits, self.indices)

    def patches(self, possible: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """Return where there is a patch (year, site), at the imputed values in theta."""
        if not (count := self.imputing.of_availability):
            return possible
        available, reach = aligned(*possible.shape, fill=possible), self.imputing.reach[:count]
        available[reach[:, FIRST_ROW], reach[:, FIRST_SITE]] = theta[self.slots.first :][:count]
        return available
