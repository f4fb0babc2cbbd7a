"""Limits far above real studies, so that a typing error is refused before it fills the memory."""

from metapop.common.arguments import LIMITS
from metapop.errors import InputError
from metapop.survey import MAX_YEARS as MAX_YEARS

MAX_SITES = LIMITS["sites"]
MAX_VISITS = LIMITS["visits"]  # to one site in one year
MAX_CELLS = 200_000_000  # in the detections and the covariates together
MAX_SHEET_CELLS = 30_000_000
MAX_UNPACKED_BYTES = 4_000_000_000  # of what is read whole
MAX_STREAMED_BYTES = 100_000_000_000
MAX_RECORDS = 200_000_000


def check_sites(count: int, where: str) -> None:
    if count > MAX_SITES:
        raise InputError(
            f"{where}: {count:,} sites are past the limit of {MAX_SITES:,}. Correct the number, "
            "or read a part of the study."
        )


def check_cells(count: int, where: str, what: str, remedy: str) -> None:
    if count > MAX_CELLS:
        raise InputError(
            f"{where}: {what} would take {count:,} cells, past the limit of {MAX_CELLS:,}. {remedy}"
        )


def check_unpacked(size: int, name: str, most: int = MAX_UNPACKED_BYTES) -> None:
    if size > most:
        raise InputError(
            f"{name} unpacks to over the limit of {most / 1e9:g} GB. Export a part of the study."
        )
