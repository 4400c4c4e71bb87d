"""Which of a sweep's runs share their random numbers.

Optimizers share seeds, so that their runs can be compared in pairs. Repeats and seed groups share none, so that each
is independent evidence. A problem has a seed group of its own, unless the spec names one.
"""

import hashlib
from collections.abc import Collection
from typing import Any

from hessbench.service.sweeps.space import canonical
from hessbench.solver.specs.splits import SPLITS

# Added to a seed of the spec, an offset under this still fits the 32 bits that many libraries' generators take.
SEED_LIMIT = 2**31


def seed_offset(group: int, repeat: int) -> int:
    """What is added to the spec's seeds. The first repeat of group 0 runs them as they are written."""
    return _digest([group, repeat]) if group or repeat else 0


def free_group(document: dict[str, Any], taken: Collection[int], is_first: bool) -> int:
    """The seed group of a problem that names none.

    A sweep's first problem has group 0. Any other's follows from its settings and not from its place in the list,
    so that another sweep with that problem reuses its runs.
    """
    # A test split must not move the seeds, or the choice of test data would change what is selected.
    ignored = [name for name, split in SPLITS.items() if not split.selectable]
    settings = {key: value for key, value in document.items() if key not in ignored}
    group = 0 if is_first else _digest(settings)
    while group in taken:
        group = (group + 1) % SEED_LIMIT
    return group


def _digest(value: Any) -> int:
    return int.from_bytes(hashlib.sha256(canonical(value).encode()).digest()[:4]) % SEED_LIMIT
