"""Parameters, their priors, and the linear predictors that they enter."""
