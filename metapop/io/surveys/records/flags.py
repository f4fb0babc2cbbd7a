"""The columns by which a file says that a row is unsound. They hold in every format."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from metapop.io.surveys.records import roles
from metapop.io.tables.cells.words import GAP, NO, REJECTED, YES
from metapop.io.tables.table import Column, Table

_TRUE, _FALSE, _KM_OR_MORE = f"{YES}|1", f"{NO}|0", r"[1-9]\d{3,}(?:\.\d*)?"
_FUNCTIONING = f"{GAP}|(?:camera )?functioning|{_TRUE}|unknown"
_LIKE_WGS_84 = f"{GAP}|.*(?:wgs.*84|4326|etrs|nad.?83|gda|unknown|not ).*"
UNEXAMINED = "that nobody classified"


@dataclass(frozen=True)
class Flag:
    """A row is flagged `when` a column holds such a word, or else `unless` it does."""

    headings: str
    meaning: str
    when: str | None = None
    unless: str = GAP
    leaves_out: bool = False  # otherwise it counts, with a warning


OF_EFFORT = [
    # eBird, Darwin Core's Humboldt extension and WildTrax
    Flag("allSpeciesReported", "without a complete list", unless=_TRUE, leaves_out=True),
    Flag("isTaxonomicScopeFullyReported", "not fully reported", _FALSE, leaves_out=True),
    Flag("task_is_complete", "not yet transcribed", unless=_TRUE, leaves_out=True),
    Flag("aru_task_status", "not yet transcribed", unless="transcribed", leaves_out=True),
    Flag("excludedTaxonomicScope", "did not look for every species"),
    Flag("location_buffer_m", "has blurred coordinates", unless=rf"{GAP}|0\.?0*"),
    # Camtrap DP, Wildlife Insights and Darwin Core
    Flag("timestampIssues", "has a clock that is flagged as wrong", _TRUE),
    Flag("camera_functioning", "has a camera that is marked as failed", unless=_FUNCTIONING),
    Flag("fuzzed", "has blurred coordinates", _TRUE),
    Flag("coordinateUncertainty", "has blurred coordinates", _KM_OR_MORE),
    Flag("coordinateUncertaintyInMeters", "has blurred coordinates", _KM_OR_MORE),
    Flag("dataGeneralizations informationWithheld", "may have blurred coordinates or dates"),
    Flag("geodeticDatum", "is not in WGS 84", unless=_LIKE_WGS_84),
]
_REVIEWS = (
    "identificationVerificationStatus verified verification validated validation valid correct "
    "confirmed review accepted"
)
OF_RECORDS = [
    Flag("approved", "not approved by a review", _FALSE, leaves_out=True),
    Flag("is_blank", "of a picture that is marked as blank", _TRUE, leaves_out=True),
    Flag("observationType common_name", UNEXAMINED, "unclassified|no cv result"),
    Flag(_REVIEWS, "may be wrong; name it in columns={'detected': ...}", f"0|{NO}|{REJECTED}"),
    Flag("falsePositive rejected needs_review", "may be wrong", _TRUE),
    Flag("manualID", "were named by a reviewer; columns={'species': ...} heeds that"),
    Flag("identificationQualifier", "are uncertain"),
    Flag("vitality basisOfRecord", "may be of no living animal or plant", "dead|fossil.?specimen"),
    Flag("degreeOfEstablishment exoticCode", "are not wild", "captive|cultivated|x"),
]


def headings_of(flags: list[Flag]) -> list[str]:
    return [heading for flag in flags for heading in flag.headings.split()]


def raised(table: Table, flags: list[Flag]) -> Iterator[tuple[Flag, Column, np.ndarray]]:
    """Yield each flag that marks any row of the table, with its column and those rows."""
    for flag in flags:
        for column in filter(None, (roles.first(table, name) for name in flag.headings.split())):
            texts = column.matches(flag.when) if flag.when else ~column.matches(flag.unless)
            table.use("flag", column)
            if texts.any():
                yield flag, column, texts[column.codes]
