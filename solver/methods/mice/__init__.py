"""SGD with the estimator MICE."""
