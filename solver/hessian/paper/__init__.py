"""The paper's posterior: curvature pairs, the likelihood, the search for the mode, and the inverse."""
