"""Bayesian estimates of a Hessian. They see matrices and curvature pairs, and never a problem or an oracle."""
