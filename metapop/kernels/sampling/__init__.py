"""Priors, random effects and the moves that every sampler shares."""
