"""One Bayesian run from start to finish: its record, its room, its chains and its verdict."""

import json
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import xarray as xr

from metapop.errors import ConvergenceWarning, MetapopWarning
from metapop.inference import resources
from metapop.inference.chains import Chains, automatic_targets
from metapop.inference.digest import digest
from metapop.inference.layout import Layout
from metapop.inference.scheduler import Scheduler, progress_bar
from metapop.inference.traces import Attrs, Group, Trace
from metapop.io.location import Location
from metapop.models.fitted import describe
from metapop.models.interface.protocol import of_member
from metapop.models.interface.serialize import model_to_json

Doubt = tuple[str, type[MetapopWarning]]


@dataclass(frozen=True)
class Run:
    layout: Layout
    seed: int
    warmup: int
    draws: int | None  # None goes on until convergence

    def attrs(self) -> Attrs:
        bound = self.layout.bound
        return describe(bound) | {
            "input_digest": digest(bound.survey.coords.to_dataset(), model_to_json(bound.model)[1]),
            "seed": self.seed,
            "chains": self.layout.chains,
            "warmup": self.warmup,
            "draws_asked": self.draws or 0,
            "inference_library": "metapop",
        }

    def require_room(
        self, workers: Scheduler, location: Location | None, further: Callable[[int], int]
    ) -> None:
        """Refuse a run that cannot fit. `further(draws)` is the size of the optional groups."""
        layout, sampler, chains = self.layout, self.layout.sampler, self.layout.chains
        # A run until convergence is budgeted at its third check.
        targets = [self.draws] if self.draws else list(automatic_targets(sampler, chains))[:3]
        per_draw = 8 * sum(math.prod(layout.sizes(name).values()) for name in sampler.variables)
        posterior = chains * targets[-1] * per_draw + further(targets[-1])
        states = chains * layout.state_bytes * layout.kept_count(targets)
        resources.require(
            workers,
            location,
            tasks=chains,
            task_bytes=sampler.memory + sampler.block * per_draw,
            held_bytes=0 if location else posterior + states,
            disk_bytes=posterior + resources.STATE_COMPRESSION * states,
            remedy="Ask for fewer chains or draws" + ("." if location else ", or give store=."),
            announce=sampler.block < 100,
        )

    def complete(
        self,
        trace: Trace,
        attrs: Attrs,
        workers: Scheduler,
        progress: bool | None,
        remarks: Sequence[str] = (),
        groups: Callable[[xr.DataTree], Iterator[Group]] = lambda _: iter(()),
    ) -> tuple[xr.DataTree, list[Doubt]]:
        """Run to the end. Return the fit and its warnings, among them the caller's `remarks`."""
        chains = Chains(self.layout, trace, workers, self.seed, attrs)
        with progress_bar("Warming up", self.warmup, chains.at.warmed, progress) as bar:
            chains.warm_up(self.warmup, bar)
        for target in chains.targets(self.draws):
            with progress_bar("Sampling", target, chains.at.drawn, progress) as bar:
                faults = chains.draw_to(target, bar)
            if not (unconverged := [name for name in faults if faults[name]]):
                break
        fit, bound = trace.view(), self.layout.bound
        review = bound.review(fit["posterior"].to_dataset(), fit["latent"].to_dataset())
        doubts: list[Doubt] = [
            (of_member(name, self._unconverged(faults[name], target)), ConvergenceWarning)
            for name in unconverged
        ]
        doubts += [(message, MetapopWarning) for message in (*review.warnings, *remarks)]
        outcome: Attrs = {**review.attrs, "converged": int(not unconverged)}
        outcome["warnings"] = "\n".join(message for message, _ in doubts)
        if bound.members:
            outcome["unconverged_members"] = json.dumps(unconverged)
        trace.add(groups(fit))
        return trace.finish(outcome), doubts

    def _unconverged(self, faults: str, draws: int) -> str:
        remedy = (
            "Leave out draws= to run until convergence, or ask for more."
            if self.draws
            else "That is the cap of a run without draws=; fix or constrain weakly identified "
            "parameters with priors=, or set draws= higher."
        )
        return f"The chains have not converged after {draws:,} draws each: {faults}. {remedy}"
