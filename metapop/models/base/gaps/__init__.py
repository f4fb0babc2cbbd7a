"""Gaps in covariates: which matter to a model, and dropping or imputing those."""
