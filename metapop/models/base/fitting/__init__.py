"""Optimizers, samplers and standard errors, which know nothing of ecology."""
