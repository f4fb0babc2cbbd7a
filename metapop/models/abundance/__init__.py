"""Models whose state is the number of animals at a site, N."""
