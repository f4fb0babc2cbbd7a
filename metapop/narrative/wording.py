"""Numbers, lists and a formula's terms as a sentence gives them."""

import math
import re

_WORDS = {
    "log(area_ha)": "patch area",
    "area_ha": "patch area",
    "log(effort)": "the length of a visit",
    "trend": "time",
    "recent_detections": "how often the species was found at the site lately",
    "never_detected": "the species' never having been found at the site",
    "(1|site)": "lasting differences between sites",
    "spatial(site)": "likeness between neighboring sites",
    "(1|year)": "good and bad years",
    "ar1(year)": "runs of good and bad years",
    "slow(year)": "runs of good and bad years",
    "trend(year)": "a damped trend",
    "shock(year)": "rare, very bad years",
    "ar1(year, by=site)": "slow changes in each site's quality",
}


def number(value: float) -> str:
    """Return three significant digits, with an exponent only at the extremes."""
    if not math.isfinite(value):
        return "-" if math.isnan(value) else f"{value}"
    return f"{value:,.0f}" if 100 <= abs(value) < 1e7 else f"{value:.3g}"


def percent(share: float) -> str:
    """Return a share as a percentage that reads 0% or 100% only if it is exactly that."""
    if math.isnan(share):
        return "-"
    if 0 < share < 0.001 or 0.999 < share < 1:
        return "under 0.1%" if share < 0.5 else "over 99.9%"
    return f"{share:.1%}" if 0 < share < 0.1 or 0.99 < share < 1 else f"{share:.0%}"


def series(items: list[str]) -> str:
    """Join items with commas and a last "and"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def year(value: int) -> str:
    """Return a year as text. A season that is only numbered gets "year", or it reads as a count."""
    return str(value) if value >= 1000 else f"year {value}"


def titled(title: str, species: str | None) -> str:
    return f"{title}: {species}" if species else title


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count > 1)}"


def duration(years: int) -> str:
    return "one year" if years == 1 else f"{years:,} years"


def term_words(term: str) -> str:
    """Return a term or a coefficient's label in words. A user's own covariate keeps its name."""
    if term in _WORDS:
        return _WORDS[term]
    if group := re.fullmatch(r"\(1\|(.+)\)", term):
        return f"differences by {group[1].replace(':', ' and ')}"
    if level := re.fullmatch(r"(?:C\()?([^:\[\]]+?)\)?\[(?:T\.)?([^\[\]]+)\]", term):
        return f"{level[1]} being {level[2]}"
    return re.sub(r"^scale\((\w+)\)$", r"\1", term)
