"""The estimator for any linear model and any weights."""
