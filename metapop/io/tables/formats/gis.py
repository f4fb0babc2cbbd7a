"""GIS files, through GDAL."""

import re
import shutil
import tempfile
import warnings
import zipfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

import pandas as pd

from metapop.errors import InputError, listing
from metapop.io.notes import Notes
from metapop.io.tables.raw.text import encoding_of
from metapop.io.tables.roles import NAMES, plain

GIS_SUFFIXES = {
    *(".gpkg", ".shp", ".geojson", ".json", ".kml", ".kmz", ".zip", ".fgb", ".gml", ".gdb")
}
OWN_AREAS = "metapop_areas"  # marks a layer whose area_ha was written by this package
_KML_DISPLAY = [
    *("timestamp", "begin", "end", "altitudeMode", "tessellate"),
    *("extrude", "visibility", "drawOrder", "icon"),
]


def read_layer(
    path: Path, layer: str | None, encoding: str | None, expected: Collection[str], notes: Notes
) -> pd.DataFrame:
    import pyogrio

    try:
        with plainly_named(path) as safe:
            with _remarks_noted(notes):
                dataset, name = _choose(_layers(safe), path.name, layer, notes)
                unstated = None if encoding else _text_without_encoding(safe, dataset)
            if unstated:
                encoding = encoding_of(unstated, None, notes)
            with _remarks_noted(notes):
                info = pyogrio.read_info(dataset, layer=name, encoding=encoding)
                frame = pyogrio.read_dataframe(
                    dataset, layer=name, encoding=encoding, fid_as_index=True, on_invalid="fix"
                )
    except InputError:
        raise
    except UnicodeError as error:
        raise InputError(
            f"{path.name} has text that is not {encoding or 'UTF-8'}. Save it as UTF-8, or name "
            "its code page, as in encoding='cp1252'."
        ) from error
    except (RuntimeError, ValueError, OSError, LookupError, zipfile.BadZipFile) as error:
        advice = " A Shapefile needs its .shx and .dbf beside it." * (path.suffix.lower() == ".shp")
        raise InputError(f"{path.name} cannot be read as a GIS file: {error}{advice}") from error
    # A GeoPackage may keep the site's id as its feature id, which is not among the fields.
    key = info["fid_column"]
    if key and key not in frame and plain(key) in (*expected, *NAMES["site"], "id"):
        frame.insert(0, key, frame.index)
    frame.index = pd.RangeIndex(1, len(frame) + 1)
    if info["driver"] == "KML":
        notes.warn("this GDAL lacks LIBKML and reads only a KML's names. Upgrade pyogrio for more.")
    if "KML" in info["driver"]:
        frame = frame.drop(columns=_KML_DISPLAY, errors="ignore")
        unused = [name for name in frame if frame[name].isna().all() or (frame[name] == "").all()]
        frame = frame.drop(columns=unused + ["id"] * ("Name" not in unused and "id" in frame))
    metadata = info["layer_metadata"] or {}
    frame.attrs = {
        OWN_AREAS: OWN_AREAS in metadata,
        "coordinate_unit": metadata.get("coordinate_unit") or None,
        "typed_text": "KML" not in info["driver"],
    }
    return frame


@contextmanager
def _remarks_noted(notes: Notes) -> Iterator[None]:
    with warnings.catch_warnings(record=True) as remarks:
        warnings.simplefilter("always", RuntimeWarning)
        yield
    for remark in remarks:
        notes.add(f"GDAL says: {remark.message}")


def is_plain_path(path: Path) -> bool:
    """Return False if GDAL's wrappers would take the path for a URL or a file in an archive."""
    return not re.search("[!?#;]", str(path))


@contextmanager
def plainly_named(path: Path) -> Iterator[Path]:
    """Yield the file, or a stand-in with a plain path, beside those that share its stem."""
    if is_plain_path(path):
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="metapop-") as folder:
        for part in path.parent.iterdir():
            if part.name == path.name or part.name.startswith(f"{path.stem}."):
                target = Path(folder, re.sub("[!?#;]", "_", part.name))
                try:
                    target.symlink_to(part.resolve(), part.is_dir())
                except OSError:  # Windows lets few users make links
                    (shutil.copytree if part.is_dir() else shutil.copy)(part, target)
        yield Path(folder, re.sub("[!?#;]", "_", path.name))


def _text_without_encoding(path: Path, dataset: str) -> bytes | None:
    """Return the words of a Shapefile that names no code page, which GDAL takes for Latin-1."""
    import pyogrio

    file = PurePosixPath(dataset.replace("\\", "/"))
    if file.suffix.lower() != ".shp":
        return None
    if path.suffix.lower() == ".zip":
        with zipfile.ZipFile(path) as archive:
            beside = [PurePosixPath(name).name for name in archive.namelist()]
    else:
        beside = [part.name for part in path.parent.iterdir()]
    if f"{file.stem}.cpg".lower() in map(str.lower, beside):
        return None

    def words(encoding: str | None) -> str:
        frame = pyogrio.read_dataframe(dataset, encoding=encoding, read_geometry=False)
        cells = frame.select_dtypes(exclude=["number", "datetime"]).to_numpy().ravel()
        return " ".join(map(str, [*frame.columns, *cells]))

    raw = words("ISO-8859-1")
    if raw.isascii() or raw != words(None):  # the .dbf itself may name its code page
        return None
    return raw.encode("latin-1")


def _layers(path: Path) -> dict[str, tuple[str, str, bool]]:
    """Return each layer's dataset, its name in there, and whether it has shapes."""
    import pyogrio

    datasets = [str(path)]
    if path.suffix.lower() == ".zip":
        with zipfile.ZipFile(path) as archive:
            members = [PurePosixPath(name) for name in archive.namelist()]
        inside = {
            part
            for member in members
            for part in (member, member.parent)
            if part.suffix.lower() in GIS_SUFFIXES - {".zip", ".json"}
            and not part.name.startswith(".")
            and "__MACOSX" not in part.parts
        }
        if not inside:
            raise InputError(f"{path.name} holds no Shapefile or other GIS file. Unzip it first.")
        datasets = [f"/vsizip/{path.resolve().as_posix()}/{member}" for member in sorted(inside)]
    layers = {}
    for dataset in datasets:
        for name, shapes in pyogrio.list_layers(dataset):
            label = name if name not in layers else f"{PurePosixPath(dataset).parent.name}/{name}"
            layers[label] = (dataset, name, shapes is not None)
    return layers


def _choose(
    layers: dict[str, tuple[str, str, bool]], source: str, layer: str | None, notes: Notes
) -> tuple[str, str]:
    if layer is None:
        candidates = [name for name, (*_, shapes) in layers.items() if shapes] or list(layers)
        if not candidates:
            raise InputError(f"{source} has no layers. Is it the right file?")
        if len(candidates) > 1:
            raise InputError(
                f"{source} has the layers {listing(layers, 20)}. Choose one with layer=."
            )
        layer = candidates[0]
    elif layer not in layers:
        raise InputError(f"{source} has no layer {layer!r}, only {listing(layers, 20)}.")
    if len(layers) > 1:
        notes.add(f"layer {layer!r} was read.")
    return layers[layer][:2]
