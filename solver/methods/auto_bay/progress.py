"""When the present samples have no more to give."""

import numpy as np

ROUNDING = 1e-18  # Below this share of its largest value, a g'Hg that stops falling has met rounding.
_VANISHED = 1e-40
_PATIENCE = 3


class Progress:
    """Watches g'Hg. It has met rounding when it is tiny and has failed three times running to halve."""

    def __init__(self) -> None:
        self.largest, self.stalled = 0.0, False
        self._least, self._failures = np.inf, 0

    def note(self, decrease: float) -> None:
        self.largest = max(self.largest, decrease)
        self._failures = self._failures + 1 if self._least / 2 <= decrease <= ROUNDING * self.largest else 0
        self._least = min(self._least, decrease)
        self.stalled = self._failures >= _PATIENCE or decrease <= _VANISHED * self.largest

    def start_afresh(self) -> None:
        self.stalled, self._least, self._failures = False, np.inf, 0
