"""The optimizers, each in one file or folder with its settings. `shared/` holds what they have in common."""
