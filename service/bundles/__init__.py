"""A sweep as one file: its format, writing one, and taking one into the store."""
