"""How kernels are compiled, and their vectors and random numbers."""
