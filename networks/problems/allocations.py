"""How many rows a computation can take within some memory."""

import math
from collections.abc import Callable
from typing import Any

import torch

from hessbench.networks.intercepting import intercepted
from hessbench.networks.loading.examples import Examples, joined
from hessbench.networks.loading.nested import leaves


def most_rows(compute: Callable[[Examples], object], examples: Examples, allowed_bytes: int) -> int:
    """Judged by what it allocates for these few rows. A contrastive loss grows with the square of the rows."""

    def allocated(copies: int) -> int:
        """The bytes of all new tensors, which is more than is held at any one time."""
        sizes = [bytes_of(batch := joined([examples.copied()] * copies))]
        with intercepted(lambda operation, *rest: sizes.append(0 if operation.is_view else bytes_of(rest[-1]))):
            compute(batch)
        return sum(sizes)

    once = allocated(1)
    twice, thrice = (allocated(copies) if examples.has_rows_first() else copies * once for copies in (2, 3))
    linear, quadratic = max(twice - once, 1), (thrice - 2 * twice + once) / 2
    copies = min(allowed_bytes / linear, math.sqrt(allowed_bytes / quadratic) if quadratic > 0 else math.inf)
    return max(2, int(copies * examples.rows))


def bytes_of(value: Any) -> int:
    return sum(each.numel() * each.element_size() for each in leaves(value) if isinstance(each, torch.Tensor))
