"""Figures. Bands and bars are 95% intervals."""

from metapop.plot.chains import prior_posterior, quantiles, trace
from metapop.plot.checks import check
from metapop.plot.communities import community
from metapop.plot.effects import effect
from metapop.plot.futures import extinction, forecast, hindcast
from metapop.plot.maps import network
from metapop.plot.rasters import raster
from metapop.plot.status import indicator, trend
from metapop.plot.surveys import detections, effort, occupancy

__all__ = [
    "check",
    "community",
    "detections",
    "effect",
    "effort",
    "extinction",
    "forecast",
    "hindcast",
    "indicator",
    "network",
    "occupancy",
    "prior_posterior",
    "quantiles",
    "raster",
    "trace",
    "trend",
]
