"""The number of animals at a site, N, as its state. See `filtering` for the kernels' contract."""
