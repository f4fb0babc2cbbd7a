"""Kernels that give log P(data | state), a file for each kind of data. See `layout.Block`."""
