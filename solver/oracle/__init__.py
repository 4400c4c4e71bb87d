"""How methods get gradients, and how those are counted.

A method's loop is written once, against the operations of `operations`. For a built-in problem Numba compiles the
loop together with that problem's kernels; for a NumPy problem the same loop runs as Python.
"""
