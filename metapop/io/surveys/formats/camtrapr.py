"""camtrapR's record table, with its table of stations or its matrix of camera operation."""

from metapop.io.surveys.options import Options
from metapop.io.surveys.records import bundle, roles
from metapop.io.surveys.records.effort import effort_columns, read_effort
from metapop.io.surveys.records.model import Observed
from metapop.io.surveys.records.records import read_records
from metapop.io.surveys.source import SurveySource


def _is_records(source: SurveySource) -> bool:
    return source.has("datetimeoriginal", "species")


def _is_stations(source: SurveySource) -> bool:
    return source.has("setupdate", "retrievaldate")


def claims(source: SurveySource) -> bool:
    return bool(bundle.tables(source, _is_records))


def read(source: SurveySource, options: Options) -> Observed:
    source.notes.add("the records are camtrapR's.")
    own = bundle.only(source, bundle.tables(source, _is_records), "records")
    stream = own.stream(roles.expected(options))
    table = (
        bundle.effort_of(source, _is_stations, "stations").stream(roles.expected(options)).read()
    )
    effort = read_effort(table, effort_columns(table, options), options, stream.sample)
    # Date and Time are derived from this column, and are not always corrected with it.
    given = roles.preset(stream.sample, {"time": None, **options.columns}, date="DateTimeOriginal")
    return Observed(read_records(stream, given, options, effort, table), effort)
