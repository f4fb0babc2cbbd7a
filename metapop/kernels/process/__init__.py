"""Kernels that give the probabilities of states and of transitions. See `layout.Block`."""
