"""auto-bay. `method.py` has the iteration, and each other file one of its decisions."""
