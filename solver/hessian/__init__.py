"""The Bayesian Hessian: curvature pairs, the posterior, the search for its mode, and the inverse."""
