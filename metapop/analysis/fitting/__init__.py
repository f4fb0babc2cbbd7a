"""Bayesian fits as users ask for them. They stand here because stacking needs forecasts."""
