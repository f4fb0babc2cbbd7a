"""Least-cost routes over a raster of resistance. SciPy's Dijkstra does the searching."""
