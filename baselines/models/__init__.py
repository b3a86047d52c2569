"""Linear models and the estimator, which controllers share."""
