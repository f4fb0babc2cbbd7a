"""Rasters in and out, through the optional rasterio."""
