"""Decides, look by look, whether the prominence of a band amounts to a rhythm.

Prominence is in standard deviations of what noise gives. A clear change counts at once, and a
doubtful one once it has lasted: that is Page's cumulative sum, in SD × seconds.
"""

import math
from collections import deque

LOOK_S = 0.1
"""From one look at the signal to the next."""
WINDOW_S = 1.5
"""How far back a look goes: the most that leaves half a second to decide, of the 2 s allowed."""
CLEAR = 4.5
"""Noise reaches this in three independent looks of a million."""
FAINT = 3.0
"""Under this, chance alone may take a rhythm below the middle."""
# Between noise and the weakest rhythm worth following. Sums run above it, and below.
_MIDDLE = 2.0
# A rhythm 1 SD above the middle is found in 1.5 s. Noise seldom stays that high so long.
_SUM_TO_FIND = 1.5
# Noise runs up this sum in two looks on average, and nearly always in the five that are left.
_SUM_TO_LOSE = 0.25
# A rhythm that stood this high, and is still there a window later, has not ended but is being held
# down. It dips into the noise for moments, so it is given longer.
_OVERWHELMING, _SUM_TO_LOSE_HELD = 10.0, 1.6
# Loudness that changes by this factor in this time is more like a loose lead than a burst.
_LOUDER, _LOUDER_S = 3.0, 2.0
# Then one look under this is enough. Noise is under it in 99 looks of 100.
_DOUBTFUL = 2.5
# While a change passes through the window, the looks disagree. So a verdict stands for this long.
_ABSENT_LOOKS, _PRESENT_LOOKS = round(1.0 / LOOK_S), round(0.5 / LOOK_S)


class Presence:
    def __init__(self) -> None:
        self.present = False
        self._sum, self._faded_s = 0.0, -math.inf
        self._standing = 0
        self._loudnesses: deque[float] = deque(maxlen=1 + round(_LOUDER_S / LOOK_S))

    def weigh(self, prominence: float, loudness: float) -> None:
        self._loudnesses.append(loudness)
        self._faded_s = 0.0 if prominence > _OVERWHELMING else self._faded_s + LOOK_S
        against = _MIDDLE - prominence if self.present else prominence - _MIDDLE
        self._sum = max(0.0, self._sum + against * LOOK_S)
        self._standing -= 1
        if self._standing <= 0 and (self._lost if self.present else self._found)(prominence):
            self.present, self._sum, self._faded_s = not self.present, 0.0, -math.inf
            self._standing = _PRESENT_LOOKS if self.present else _ABSENT_LOOKS

    def _found(self, prominence: float) -> bool:
        return prominence > CLEAR or self._sum > _SUM_TO_FIND

    def _lost(self, prominence: float) -> bool:
        changed = max(self._loudnesses) > _LOUDER * min(self._loudnesses)
        if prominence < _DOUBTFUL and changed:
            return True
        return self._sum > (_SUM_TO_LOSE_HELD if self._faded_s > WINDOW_S else _SUM_TO_LOSE)
