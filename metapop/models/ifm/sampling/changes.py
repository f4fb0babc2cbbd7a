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
    def __init__(self, bound: Setup, linear: Linear) -> None:
        self.geography, self.slots = bound.geography, bound.parameters.slots
        self.traits, self.indices = self.geography.net.traits, self.geography.net.indices
        self.trait_uses = np.empty((0, 3), np.int64)
        if bound.sources:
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
            own = np.broadcast_to(values[..., 0], (geography.sites, values.shape[1]))
            return own[geography.order][:, rows % own.shape[1]].T

        self.traits, uses = aligned(len(indices), len(rows), geography.padded), [self.trait_uses]
        for trait, values in zip(self.traits, columns, strict=True):
            if values is not None:
                trait[:, : geography.sites] = arranged(np.nan_to_num(values))
        for first, filling in fillings:
            for k, own in enumerate(self.slots.of_filling[filling].T, first):
                slots = np.zeros(filling.shape, np.int64)
                slots[filling.cells] = own
                row, site = np.nonzero(slots := arranged(slots))
                at = (k * len(rows) + row) * geography.padded + site
                uses.append(np.column_stack([slots[row, site], np.full(len(at), -1), at]))
        self.indices, self.trait_uses = np.array(indices, np.int64), np.concatenate(uses)

    def _imputing(self, bound: Setup, linear: Linear) -> arrays.Imputing:
        slots, gaps = self.slots, self.slots.packed
        uses = np.concatenate(
            [self.trait_uses, *(own[:, :3] for own in imputed_uses(linear, slots.first))]
        ).astype(np.int64)
        depends = gaps.depends[uses[:, 0] - slots.first - slots.count]
        use, which = np.nonzero(depends[..., 1])
        order, starts = by_gap(depends[use, which, 0], slots.count)
        reach = np.column_stack([self._reach(bound), starts])
        unknown = bound.availability and bound.availability.gaps
        return arrays.Imputing(gaps, len(unknown) if unknown else 0, reach, uses[use[order]])

    def _reach(self, bound: Setup) -> np.ndarray:
        geography, before = self.geography, bound.pre_transitions
        rank, years = geography.rank, before + bound.survey.sizes["year"]
        reach = np.tile([geography.sites, 0, years, 0, 0], (self.slots.count + 1, 1))
        designs = bound.with_traits.designs
        for root, filling in ((r, f) for r, design in designs.items() for f in design.fillings):
            (site, year, _), (sites, rows, _) = filling.cells, filling.shape
            pre_years = (year == 0) & (
                root not in bound.observation.rates
            )  # which have the first transition's covariates
            firsts = rank[site] * (sites > 1), np.where(pre_years, 0, before + year) * (rows > 1)
            ends = (
                rank[site] + 1 if sites > 1 else geography.sites,
                before + year + 1 if rows > 1 else years,
            )
            for gaps in self.slots.gaps_at(filling).T:  # -1 is the spare last row
                np.minimum.at(reach[:, FIRST_SITE], gaps, firsts[0])
                np.minimum.at(reach[:, FIRST_ROW], gaps, firsts[1])
                np.maximum.at(reach[:, END_SITE], gaps, ends[0])
                np.maximum.at(reach[:, END_ROW], gaps, ends[1])
                reach[gaps, SENDS] |= root in (LOG_AREA, EMIGRATION)
        if bound.availability and bound.availability.gaps:
            site, year = np.nonzero((numbers := bound.availability.numbers) >= 0)
            reach[numbers[site, year], FIRST_SITE] = rank[site]
            reach[numbers[site, year], FIRST_ROW] = before + year
        return reach

    def network(self, theta: np.ndarray) -> arrays.Network:
        """For one thread, at the imputed values in theta."""
        traits = self.traits
        if len(self.trait_uses):
            traits = aligned(*traits.shape, fill=traits)
            traits.ravel()[:] += np.bincount(
                self.trait_uses[:, 2], theta[self.trait_uses[:, 0]], traits.size
            )
        return self.geography.opened(traits, self.indices)

    def patches(self, possible: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """(year, site), the same for availability."""
        if not (count := self.imputing.of_availability):
            return possible
        available, reach = aligned(*possible.shape, fill=possible), self.imputing.reach[:count]
        available[reach[:, FIRST_ROW], reach[:, FIRST_SITE]] = theta[self.slots.first :][:count]
        return available
