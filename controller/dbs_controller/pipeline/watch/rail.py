"""Knows a converter that is stuck but still dithers, without being told its step or its range."""

import math
from collections import deque

import numpy as np

from dbs_controller.estimators.rhythm import Array
from dbs_controller.pipeline.watch.presence import LOOK_S

# Dither of up to three steps each way stays within this many values. A signal has more than this
# among this many samples, which are spread over a look.
_FEW_VALUES, _AMONG = 8, 32
# A rail is no wider than this share of the signal's recent range, and that near to one end of it.
_NARROW = 1 / 8
# That range is remembered until a rhythm's absence can take over as the sign.
_RANGE_S = 2.5
# With no range to go by, the values must stay few for this long.
_STILL_S = 1.0


class Rail:
    def __init__(self) -> None:
        self._values: deque[float] = deque(maxlen=_AMONG)
        self._ends: deque[float] = deque(maxlen=2 * round(_RANGE_S / LOOK_S))
        self._seen: set[float] = set()
        self._still_s = 0.0

    def stuck(self, samples: Array, rhythm: bool) -> bool:
        """Take a look's samples. A coarse signal has few values too, but it has a `rhythm`."""
        known = samples[np.isfinite(samples)]
        if not len(known):
            return False
        self._values.extend(known[:: math.ceil(len(known) / _AMONG)].tolist())
        values = set(self._values)
        low, high = min(values), max(values)
        self._ends.extend((low, high))
        self._seen |= values
        self._still_s += LOOK_S
        if len(self._seen) > _FEW_VALUES:
            self._seen, self._still_s = values, 0.0
        if len(values) > _FEW_VALUES or len(self._values) < _AMONG:
            return False
        lowest, highest = min(self._ends), max(self._ends)
        at_an_end = min(high - lowest, highest - low) < _NARROW * (highest - lowest)
        return at_an_end or (self._still_s > _STILL_S and not rhythm)
