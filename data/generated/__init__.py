"""Data sets that are generated on first use.

They draw from `RandomState`, whose streams NumPy never changes, and are rounded, so that the last bits of a machine's
`exp` or `sin` do not show.
"""
