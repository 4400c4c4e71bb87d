"""The losses of the linear model, each in one file with its settings."""
