"""Any table of records, beside any table of effort."""

from metapop.errors import InputError
from metapop.io.surveys.options import Options
from metapop.io.surveys.records.effort import effort_columns, read_effort
from metapop.io.surveys.records.model import Observed
from metapop.io.surveys.records.records import read_records
from metapop.io.surveys.records.roles import expected
from metapop.io.surveys.source import SurveySource


def claims(source: SurveySource) -> bool:
    return source.effort is not None


def read(source: SurveySource, options: Options) -> Observed:
    assert source.effort is not None
    if source.is_bundle:
        raise InputError(f"{source.name} is in no known format. Name the file with the records.")
    stream, table = source.stream(expected(options)), source.effort.stream(expected(options)).read()
    effort = read_effort(table, effort_columns(table, options), options, stream.sample)
    return Observed(read_records(stream, options.columns, options, effort, table), effort)
