"""A formula's terms in an ecologist's words."""

import re

_FIXED = {
    "log(area_ha)": "patch area",
    "area_ha": "patch area",
    "log(effort)": "the length of a visit",
    "trend": "time",
    "recent_detections": "how often the species was found at the site lately",
    "never_detected": "the species' never having been found at the site",
}
_RANDOM = {
    "(1|site)": "lasting differences between sites",
    "spatial(site)": "likeness between neighboring sites",
    "(1|year)": "good and bad years",
    "ar1(year)": "runs of good and bad years",
    "slow(year)": "runs of good and bad years",
    "trend(year)": "a damped trend",
    "shock(year)": "rare, very bad years",
    "ar1(year, by=site)": "slow changes in each site's quality",
}
_RATES = {"psi1": "occupancy in the first year", "p": "detection"}


def term_words(term: str) -> str:
    """Return a term or a coefficient's label in words. A user's own covariate keeps its name."""
    if term in _FIXED or term in _RANDOM:
        return (_FIXED | _RANDOM)[term]
    if group := re.fullmatch(r"\(1\|(.+)\)", term):
        return f"differences by {group[1].replace(':', ' and ')}"
    if level := re.fullmatch(r"(?:C\()?([^:\[\]]+?)\)?\[(?:T\.)?([^\[\]]+)\]", term):
        return f"{level[1]} being {level[2]}"
    return re.sub(r"^scale\((\w+)\)$", r"\1", term)


def rate_words(meaning: str) -> str:
    """Return a rate's meaning in words, where it is known only by its symbol."""
    return _RATES.get(meaning, meaning.removeprefix("mean "))
