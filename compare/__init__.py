"""Tuning and ranking the optimizers of a file, as `hessbench compare` does.

from hessbench.compare import compare

comparison = compare("mine.py", against="adam")
print(comparison.verdicts[0])
comparison.plot_curves()
"""

from hessbench.compare.comparison import Comparison, compare

__all__ = ["Comparison", "compare"]
