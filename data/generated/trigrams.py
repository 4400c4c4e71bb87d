"""Text from a random trigram language model: each pair of tokens has its own sparse distribution of the next one.

The distributions are drawn independently, so neither token of a pair says much without the other. Svete and others
(arXiv 2410.03001) study how transformers learn such models.
"""

import numpy as np

from hessbench.core.arrays import Floats, Ints

VOCABULARY = 20
_CONCENTRATION = 0.1  # of the Dirichlet distribution
_LENGTH = 7
_BURN_IN = 8


def probabilities() -> Floats:
    """Of each token, by the two before it."""
    return np.random.RandomState(0).dirichlet([_CONCENTRATION] * VOCABULARY, (VOCABULARY, VOCABULARY))


def generate(rows: int = 40_960) -> tuple[Ints, Ints]:
    """Sequences of 7 tokens, and the token that follows each."""
    random, thresholds = np.random.RandomState(1), probabilities().cumsum(2)[..., :-1]
    tokens = list(random.randint(VOCABULARY, size=(2, rows)))
    while len(tokens) <= _BURN_IN + _LENGTH:
        tokens.append((thresholds[tokens[-2], tokens[-1]] < random.rand(rows, 1)).sum(1))
    return np.stack(tokens[_BURN_IN:-1], axis=1), tokens[-1]
