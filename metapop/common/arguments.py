"""Checks of the arguments that several verbs share."""

import inspect
import secrets
from collections.abc import Callable, Collection
from numbers import Integral, Real

from metapop.errors import InputError, listing, warn

# Far above real studies, so that a slip of the finger is refused at once. See docs/limits.md.
LIMITS = {
    "years": 100_000,
    "pre_years": 10_000,
    "replicates": 10_000_000,
    "chains": 1_000,
    "draws": 10_000_000,
    "warmup": 10_000_000,
    "simulations": 100_000,
    "sites": 1_000_000,
    "visits": 5_000,
}
_LARGEST_STORED = 2**63 - 1


def whole_number(name: str, value: object, least: int = 1, *, is_cap: bool = False) -> int:
    """Check a count against its limit. A cap on how many existing things are used has none."""
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise InputError(f"{name}={value!r} must be a whole number, {least} or more.")
    most = _LARGEST_STORED if is_cap else LIMITS.get(name.removeprefix("--"), _LARGEST_STORED)
    if int(value) > most:
        raise InputError(
            f"{name}={value} is past the limit of {most:,}, which guards memory and time. Use a "
            "smaller number."
        )
    return int(value)


def fraction(name: str, value: object) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"{name}={value!r} must be a number between 0 and 1, such as 0.95.")
    return float(value)


def one_of(name: str, value: object, options: Collection[str]) -> None:
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name}={value!r} is unknown. Use one of {listing(options, most=20)}.")


def warn_of_idle(verb: Callable[..., object], reason: str, **given: object) -> None:
    """Warn of each of these arguments that was changed from its default, since it does nothing."""
    parameters = inspect.signature(verb).parameters
    for name, value in given.items():
        if value != parameters[name].default:
            warn(f"{name}={value!r} has no effect {reason}. Leave it out.")


def seed_or_random(seed: int | None) -> int:
    """Return the seed to use and to record, so that a run without one can be repeated too."""
    return secrets.randbits(32) if seed is None else whole_number("seed", seed, least=0)
