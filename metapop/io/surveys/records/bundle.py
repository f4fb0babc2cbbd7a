"""Find a format's tables by their headings: in a folder, an archive, or beside a given file."""

from collections.abc import Callable
from pathlib import Path

from metapop.errors import InputError, listing
from metapop.io.surveys.source import SurveySource, entries
from metapop.io.tables.files import existing_path
from metapop.io.tables.raw.packed import File

Test = Callable[[SurveySource], bool]
_TEXT = (".csv", ".tsv", ".txt", ".gz")
_MOST_FILES = 100  # more are no package of tables


def tables(source: SurveySource, test: Test) -> list[SurveySource]:
    """The source itself, or those of its members that pass the test."""
    if not source.is_bundle:
        return [source] * test(source)
    files = list(source.members.values())
    if (data := source.members.get("data")) and data.is_dir():
        files += entries(data)
    return _passing(source, files, test)


def _passing(source: SurveySource, files: list[File], test: Test) -> list[SurveySource]:
    texts = [file for file in files if file.name.lower().endswith(_TEXT)]
    return list(filter(test, map(source.part, texts[:_MOST_FILES])))


def _beside(source: SurveySource) -> list[File]:
    if not isinstance(source.given, Path):
        return []
    return [file for file in entries(source.given.parent) if file != source.given]


def only(source: SurveySource, found: list[SurveySource], what: str) -> SurveySource:
    if len(found) != 1:
        has = f"several tables of {what}, {listing(f.name for f in found)}" if found else ""
        raise InputError(
            f"{source.name} has {has or f'no table of {what}'}. Give the records' file as the "
            "source, and the effort's with effort=."
        )
    return found[0]


def effort_of(source: SurveySource, test: Test, what: str) -> SurveySource:
    """The table that the user gave, or the one that comes with the records."""
    if source.effort is not None:
        own = source.effort
        return only(own, tables(own, test), what) if own.is_bundle else own
    if source.is_bundle:
        return only(source, tables(source, test), what)
    found = _passing(source, _beside(source), test)
    found = [own for own in found if own.name.startswith(source.name.split(".")[0])] or found
    if len(found) != 1:
        raise InputError(
            f"{source.name} lists only what was detected. For the zeros, give the {what} with "
            "effort=."
        )
    source.notes.add(f"the {what} are those of {found[0].name}, beside the records.")
    return found[0]


def member(source: SurveySource, path: str, listed_in: str) -> SurveySource:
    """A file that a package's description names. It must lie within the package."""
    parts = path.replace("\\", "/").removeprefix("./").split("/")
    if ":" in path or not all(parts) or ".." in parts:
        raise InputError(
            f"{listed_in} points to {path!r}, outside its own folder, which is never read. Put the "
            "file beside it, and give that name there."
        )
    if source.url and not source.is_bundle:
        return source.part(existing_path("/".join([source.url.rpartition("/")[0], *parts])))
    inside = source.members or {file.name: file for file in _beside(source)}
    file = inside.get(parts[0])
    file = file.joinpath(*parts[1:]) if file and parts[1:] else file
    if file is None or not file.is_file():
        raise InputError(f"{listed_in} names {path!r}, which is missing. Is the package complete?")
    return source.part(file)
