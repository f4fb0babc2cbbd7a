"""One member's fit, taken out of its ensemble's."""

import json

import xarray as xr

from metapop.errors import InputError, listing
from metapop.io.stores.names import OPTIONAL_GROUPS, listed_names, name_list, tree_of
from metapop.io.stores.version import stamp
from metapop.models.ensemble.names import member_data, prefix, unprefixed
from metapop.models.interface.protocol import of_member
from metapop.models.interface.serialize import member_to_json

_OF_THE_RUN = (
    *("inference_library", "data_fingerprint", "input_digest"),
    *("seed", "chains", "warmup", "draws_asked"),
)


def member_fit(fit: xr.DataTree, name: str) -> xr.DataTree:
    """Return a member's fit, laid out as `sample` would have, and as lazy as `fit`."""
    if not isinstance(fit, xr.DataTree) or "weights" not in fit.attrs:
        raise InputError("Expected the fit of an ensemble, from mp.sample or mp.open.")
    if name not in (names := list(json.loads(fit.attrs["weights"]))):
        raise InputError(f"The ensemble has no member {name!r}. Choose from {listing(names, 20)}.")
    attrs = {str(key): value for key, value in fit.attrs.items()}
    groups = {key: child.to_dataset() for key, child in fit.children.items()}
    groups = {k: v for k, v in groups.items() if k == "prior" or k not in OPTIONAL_GROUPS}
    model, matrices = member_to_json(attrs["model"], groups.pop("constant_data", {}), name)
    order = unprefixed(name, dict.fromkeys(listed_names(groups["posterior"])))
    for key in groups.keys() & {"posterior", "prior", "sample_stats", "latent"}:
        labels = {dim: groups[key][dim] for dim in ("chain", "draw") if dim in groups[key].dims}
        groups[key] = member_data(name, groups[key]).assign_coords(labels)
    groups["posterior"] = groups["posterior"].assign_attrs(variables=name_list(order))
    label = of_member(name, "")
    warnings = attrs.get("warnings", "").replace(f" for {prefix(name)}", " for ").splitlines()
    root = {key: attrs[key] for key in (*stamp("fit"), *_OF_THE_RUN)} | unprefixed(name, attrs)
    root |= {
        "model": model,
        "encodings": json.dumps(unprefixed(name, json.loads(attrs["encodings"]))),
        "warnings": "\n".join(line[len(label) :] for line in warnings if line.startswith(label)),
    }
    if "unconverged_members" in attrs:
        root["converged"] = int(name not in json.loads(attrs["unconverged_members"]))
    groups |= {"constant_data": matrices} if matrices else {}
    return tree_of({"/": xr.Dataset(attrs=root), **groups})
