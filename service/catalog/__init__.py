"""The problems, optimizers and limits that this service offers."""
