"""camtrapR's record table, with its table of stations or its matrix of camera operation."""

from metapop.io.surveys.options import Options
from metapop.io.surveys.records.model import Observed
from metapop.io.surveys.records.records import read_with_effort
from metapop.io.surveys.source import Signature, SurveySource

_RECORDS = Signature("records", "datetimeoriginal species")
_STATIONS = Signature("stations", "setupdate retrievaldate")


def claims(source: SurveySource) -> bool:
    return bool(source.tables(_RECORDS))


def read(source: SurveySource, options: Options) -> Observed:
    source.notes.add("the records are camtrapR's.")
    stream, stations = source.only(_RECORDS).stream(), source.effort_of(_STATIONS)
    # Date and Time are derived from DateTimeOriginal, and are not always corrected with it.
    return read_with_effort(stream, stations, options, date="DateTimeOriginal", time=None)
