"""The minimum of a linear model, found apart from every optimizer, and given only with a proof.

docs/gaps.md has the argument.
"""
