"""The only place that decides on calibrating the estimator, and on waiting for it."""
