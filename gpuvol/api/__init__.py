"""The public functions: they check their options, pick an estimator and drive it."""
