"""Data sets: reading users' files, the form in memory, and the form on disk."""
