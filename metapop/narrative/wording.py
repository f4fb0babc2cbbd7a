"""Numbers as a sentence gives them."""

import math


def number(value: float) -> str:
    """Three significant digits, with an exponent only at the extremes."""
    if not math.isfinite(value):
        return "-" if math.isnan(value) else f"{value}"
    return f"{value:,.0f}" if 100 <= abs(value) < 1e7 else f"{value:.3g}"


def percent(share: float) -> str:
    """A share that rounds to neither 0% nor 100% unless it is."""
    if math.isnan(share):
        return "-"
    if 0 < share < 0.001 or 0.999 < share < 1:
        return "under 0.1%" if share < 0.5 else "over 99.9%"
    return f"{share:.1%}" if 0 < share < 0.1 or 0.99 < share < 1 else f"{share:.0%}"


def series(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def year(value: int) -> str:
    """Seasons that are only numbered would otherwise read as counts."""
    return str(value) if value >= 1000 else f"year {value}"


def titled(title: str, species: str | None) -> str:
    return f"{title}: {species}" if species else title
