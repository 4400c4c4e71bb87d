"""auto-bay's posterior, from one curvature pair for each sample."""
