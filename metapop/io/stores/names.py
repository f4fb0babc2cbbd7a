"""Users' names, in stores that cannot hold all of them.

In Zarr a variable is a folder, which must be valid on Windows, macOS and Linux alike. In Zarr and
NetCDF, a list of coordinates is parted by spaces. So some variables are stored under a stand-in.
"""

import json
import re
import unicodedata
from collections.abc import Hashable, Iterable, Mapping
from urllib.parse import quote, unquote

import xarray as xr

RENAMED = "renamed_for_case"  # the root's attribute, as format 1 names it
# ArviZ's, which a fit has on request. Their indices number their random streams, so add at the end.
OPTIONAL_GROUPS = ("log_likelihood", "prior", "posterior_predictive", "prior_predictive")
_RESERVED = re.compile(r"(?i)(con|prn|aux|nul|com\d|lpt\d)(\..*)?|zarr\.json|checkpoint|__.*")
_MOST_BYTES = 100

Groups = Mapping[str, xr.Dataset]


def stand_ins(names: Iterable[str], *, folders: bool) -> dict[str, str]:
    """Map the names that need it to new ones. As `folders`, psiBa and psiBA are one on macOS."""
    wishes = {name: _portable(name, folders) for name in sorted(set(names))}
    fold = str.casefold if folders else str
    taken, renamed = set(), {}
    for name in sorted(wishes, key=lambda name: wishes[name] != name):
        new, count = wishes[name], 1
        while fold(new) in taken or (count > 1 and new in wishes):
            new = f"{wishes[name]}_{(count := count + 1)}"
        taken.add(fold(new))
        if new != name:
            renamed[name] = new
    return renamed


def _portable(name: str, folder: bool) -> str:
    if not folder:
        return re.sub(r"[\s/\x00-\x1f]|^\.$|^$", "_", name)
    # Some disks and archives take accented letters apart.
    letters = "".join(c for c in unicodedata.normalize("NFD", name) if not unicodedata.combining(c))
    plain = re.sub(r"[^\w.()+=,@-]|^[.-]|\.$|^$", "_", letters)
    plain = plain.encode()[:_MOST_BYTES].decode(errors="ignore").rstrip(".")
    return f"x_{plain}" if _RESERVED.fullmatch(plain) else plain


def names_in(groups: Groups) -> list[str]:
    """Return the names of all variables and dimensions, in order."""
    names = (name for group in groups.values() for name in (*group.variables, *group.dims))
    return [*dict.fromkeys(map(str, names))]


def renamed(group: xr.Dataset, names: Mapping[str, str]) -> xr.Dataset:
    held = {old: new for old, new in names.items() if old in group.variables or old in group.dims}
    return group.rename(held) if held else group


def restored(groups: Groups) -> dict[str, xr.Dataset]:
    """Return stored groups under their users' names again."""
    names = {new: old for old, new in json.loads(groups["/"].attrs.pop(RENAMED, "{}")).items()}
    return {path: renamed(group, names) for path, group in groups.items()}


def groups_of(result: xr.Dataset | xr.DataTree, inherit: bool = False) -> dict[str, xr.Dataset]:
    if isinstance(result, xr.Dataset):
        return {"/": result}
    return {node.path: node.to_dataset(inherit=inherit) for node in result.subtree}


class _Whole(str):
    """A name like n/ha, which a DataTree would refuse as it could be taken for a path."""

    def __contains__(self, part: object) -> bool:
        return part != "/" and str.__contains__(self, part)  # type: ignore[operator]


def tree_of(groups: Groups) -> xr.DataTree:
    """Build a tree of any names. One with a slash is found through `.coords` or `.to_dataset()`."""

    def key(name: Hashable) -> Hashable:
        return _Whole(name) if isinstance(name, str) and name.count("/") else name

    def held(group: xr.Dataset) -> xr.Dataset:
        if not any(str(name).count("/") for name in group.variables):
            return group
        data, coords = (
            {key(name): variable for name, variable in part.variables.items()}
            for part in (group.data_vars, group.coords)
        )
        return xr.Dataset(data, coords, group.attrs)

    return xr.DataTree.from_dict({path: held(group) for path, group in groups.items()})


def name_list(names: Iterable[str]) -> str:
    """Join names for the attribute `variables`, which gives their order in a fit."""
    return " ".join(re.sub(r"[\s%]", lambda match: quote(match[0]), name) for name in names)


def listed_names(data: xr.Dataset) -> list[str]:
    return [unquote(name) for name in data.attrs.get("variables", "").split()]
