"""Running sweeps from the user's own machine: a private service, its data, and progress. None of it is public."""
