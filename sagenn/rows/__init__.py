"""The user's outcomes, groups, covariates and weights, checked and turned into named arrays."""
