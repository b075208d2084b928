"""Detects lost samples from a board's sample or packet counter, after learning how it counts."""

import numpy as np
from numpy.typing import NDArray

Counters = NDArray[np.int64]

# The counter's step is learnt from this many changes. Learning stops after this many samples.
_CHANGES, _MOST_SAMPLES = 8, 2000
# A jump of more packets may be a wrap or a change of mode, so it is left to the arrival times.
_MOST_PACKETS = 24


class Counter:
    def __init__(self, modulus: int | None) -> None:
        self.exact = False
        """Whether the counter rises by one with each sample, so that it misses only whole wraps."""
        self.modulus = modulus or 0
        self._step = self._samples = 0
        self._history: list[int] | None = [] if modulus else None
        self._last: int | None = None

    def jumps(self, counters: Counters | None) -> list[tuple[int, int]]:
        """Return (row, number of samples missing before it) for each jump of the counter.

        An `exact` counter gives that number modulo `modulus`, so the row may also be a repeat.
        """
        if counters is None or not self.modulus:
            return []
        if self._history is not None:
            self._learn(self._history, counters)
        steps = np.diff(counters, prepend=counters[0] - 1 if self._last is None else self._last)
        self._last = int(counters[-1])
        if self.exact:
            missing = (steps - 1) % self.modulus
        elif self._step:
            packets, rest = np.divmod(steps, self._step)
            sure = (rest == 0) & (packets > 1) & (packets <= _MOST_PACKETS)
            missing = sure * (packets - 1) * self._samples
        else:
            return []
        return [(int(row), int(missing[row])) for row in np.flatnonzero(missing)]

    def _learn(self, history: list[int], counters: Counters) -> None:
        history += counters.tolist()
        (changes,) = np.nonzero(steps := np.diff(history) % self.modulus)
        if len(changes) >= _CHANGES:
            self._step = round(np.median(steps[changes]))
            self._samples = round(np.median(np.diff(changes)))
            self.exact = self._step == self._samples == 1
        if len(changes) >= _CHANGES or len(history) > _MOST_SAMPLES:
            self._history = None
