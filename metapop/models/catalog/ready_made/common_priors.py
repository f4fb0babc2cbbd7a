"""What species have in common, as priors. validation/common_priors.py writes this file."""

from metapop.priors import LogNormal, Normal, Prior

COMMON: dict[str, Prior] = {
    "colonization_coef[recent_detections]": Normal(0.24, 0.44),
    "extinction_coef[recent_detections]": Normal(-0.3, 0.42),
    "colonization_coef[never_detected]": Normal(0.31, 0.82),
    "sd_colonization_site": LogNormal(-0.64, 1.22),
    "sd_colonization_spatial": LogNormal(0.16, 0.66),
    "sd_colonization_trend": LogNormal(-2.9, 0.6),
    "sd_colonization_site_year": LogNormal(1.01, 0.85),
    "sd_p_year": LogNormal(-0.96, 1.08),
    "loading_extinction_spatial_site": Normal(-1.18, 0.25),
    "loading_extinction_year": Normal(-0.9, 0.72),
    "loading_extinction_slow": Normal(-0.65, 0.46),
    "loading_extinction_site_year": Normal(-0.6, 0.5),
}
