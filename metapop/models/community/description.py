"""The base of the community models that users construct."""

import json
from typing import ClassVar

import xarray as xr

from metapop.errors import InputError, listing
from metapop.io.stores.names import listed_names, name_list, tree_of
from metapop.models.community.bound import BoundCommunity
from metapop.models.community.pooled import MEAN, SD
from metapop.models.community.quantities import RICHNESS
from metapop.models.hmm.description import IndependentModel
from metapop.models.interface.protocol import COMMUNITY_SIZE
from metapop.models.interface.serialize import model_from_json, model_to_json
from metapop.models.parts.observation.detection import DETECTION
from metapop.survey import fingerprint


class CommunityModel(IndependentModel):
    of_one_species: ClassVar[type[IndependentModel]]

    bound_class, observation = BoundCommunity, DETECTION
    citations: ClassVar[tuple[str, ...]] = (
        "Dorazio, R. M., and J. A. Royle. 2005. Estimating size and composition of biological "
        "communities by modeling the occurrence of species. Journal of the American Statistical "
        "Association 100:389-398.",
    )

    def select(self, survey: xr.DataArray) -> xr.DataArray:
        if "species" not in survey.dims:
            raise InputError(
                f"The survey has one species, and {type(self).__name__} needs two or more. Read "
                f"it without species=, or use mp.{self.of_one_species.__name__}."
            )
        return survey

    def refuse_effects(self) -> None:
        raise InputError(
            "A community's coefficients are random effects, which mp.estimate cannot fit. Use "
            f"mp.sample, or fit one species with mp.{self.of_one_species.__name__}."
        )

    @staticmethod
    def member(fit: xr.DataTree, name: str) -> xr.DataTree:
        """Return one species' own fit, which every verb takes.

        Parameters
        ----------
        fit
            What `sample` returned for a community.
        name
            The species' name.

        Returns
        -------
        xarray.DataTree
            That species' draws and states, as a fit of `Occupancy` or `DynamicOccupancy`. They
            keep all that they borrowed from the other species.
        """
        classes = CommunityModel.__subclasses__()
        text = getattr(fit, "attrs", {}).get("model", "{}")
        if json.loads(text).get("class") not in [model_class.__name__ for model_class in classes]:
            raise InputError("Expected what mp.sample returned for a community model.")
        groups = {str(key): group.to_dataset() for key, group in fit.children.items()}
        if name not in (species := groups["posterior"]["species"].values.tolist()):
            raise InputError(f"This fit has no species {name!r}. It has {listing(species, 30)}.")
        groups = {k: g.sel(species=name) if "species" in g.dims else g for k, g in groups.items()}
        pool = groups["posterior"]
        kept = [k for k in listed_names(pool) if k != RICHNESS and not k.endswith((MEAN, SD))]
        groups["posterior"] = pool[kept].assign_attrs(variables=name_list(kept))
        groups.pop("log_likelihood", None)  # it is summed over the species
        if "prior" in groups:
            groups["prior"] = groups["prior"][[name for name in kept if name in groups["prior"]]]
        groups |= {
            k: g.drop_vars("species")
            for k, g in groups.items()
            if "draw" in g.dims and "species" in g.coords
        }
        model = model_from_json(text, {}, classes)
        assert isinstance(model, CommunityModel)
        priors = {k: v for k, v in (model.priors or {}).items() if MEAN not in k and SD not in k}
        attrs = dict(fit.attrs) | {
            "model": model_to_json(model.of_one_species(**model.arguments | {"priors": priors}))[0],
            "data_fingerprint": fingerprint(groups["observed_data"]["detected"]),
            COMMUNITY_SIZE: len(species),
        }
        attrs.pop("track_record", None)  # it is the whole community's
        attrs.pop("groups", None)
        return tree_of({"/": xr.Dataset(attrs=attrs), **groups})
