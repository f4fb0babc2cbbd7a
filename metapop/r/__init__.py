"""The Python half of the R package, whose other half is in the repository's `r/`."""
