"""How far past its frame an answer must plan, and how far the rhythm can be foretold."""

import cmath
import math
from collections import deque

from dbs_protocol.wire.device import DeviceInfo

# It settles where this share of the time falls between one frame's plans and the next one's, and
# makes up this share of each shortfall.
_UNCOVERED, _GAIN = 0.004, 0.3
_MOST_SPARE_S = 0.005
# The share of frames that may be older than `age_s`, and its step in frames.
_OLDER, _AGE_STEP = 0.05, 0.1
NEAR_CYCLES = 0.25
"""A forecast over less than this share of a cycle is as good as the estimate."""
# A longer one's error is a running mean over this many cycles, and counts after this many.
_MEMORY_CYCLES, _FEWEST_CYCLES = 400, 20
# The square of the mean of the errors' unit vectors, below which nothing more can be told.
_NO_AGREEMENT = 0.01


class Reach:
    def __init__(self, device: DeviceInfo) -> None:
        self._frame_s = device.block_size / device.rate_hz
        self.age_s = device.usual_age_ms / 1e3
        """Few frames are older than this when they are sent."""
        # Half a frame more than is needed, so that an unsteady estimate does not skip an onset.
        self._spare_s = min(self._frame_s / 2, _MOST_SPARE_S)
        self.span_s = self.age_s + self._frame_s + self._spare_s
        """The next frame's first onset is seldom further than this from this one's last sample."""

    def note(self, length_s: float, age_s: float) -> None:
        """For a device whose frames differ in length or in age."""
        short_s = min(max(0.0, length_s + age_s + self._spare_s - self.span_s), self.span_s)
        self.span_s += _GAIN * (short_s - _UNCOVERED * length_s)
        step_s = _AGE_STEP * self._frame_s
        self.age_s = max(0.0, self.age_s + step_s * ((age_s > self.age_s) - _OLDER))


class Foresight:
    """Compares each estimate with what an earlier one foretold. A phase wanders like a random walk,
    so the variance of the error grows in proportion to the time."""

    def __init__(self) -> None:
        self.wander = 0.0
        """In rad² a second. It is 0 until it is known."""
        self._past: deque[tuple[float, complex]] = deque()
        self._agreed, self._size, self._apart_s, self._cycles = 0j, 0.0, 0.0, 0.0

    def note(self, time_s: float, estimate: complex, frequency_hz: float, ahead_s: float) -> None:
        past = self._past
        while len(past) > 1 and past[1][0] <= time_s - ahead_s:
            past.popleft()
        if past and (apart_s := time_s - past[0][0]) < 2 * ahead_s:
            turn = cmath.exp(-1j * math.tau * frequency_hz * apart_s)
            product = estimate * past[0][1].conjugate() * turn
            cycles = (time_s - past[-1][0]) * frequency_hz
            kept, self._cycles = math.exp(-cycles / _MEMORY_CYCLES), self._cycles + cycles
            self._agreed = kept * self._agreed + (product / abs(product) if product else 0)
            self._size, self._apart_s = kept * self._size + 1, kept * self._apart_s + apart_s
            if self._cycles > _FEWEST_CYCLES:
                # Less what chance alone would add to it.
                agreement = (abs(self._agreed) ** 2 / self._size - 1) / (self._size - 1 + 1e-9)
                variance = -math.log(min(1.0, max(agreement, _NO_AGREEMENT)))
                self.wander = variance * self._size / self._apart_s
        past.append((time_s, estimate))
