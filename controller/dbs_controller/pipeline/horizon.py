"""How far past its frame a command must be planned, and how far the phase can be predicted."""

import cmath
import math
from collections import deque

from dbs_protocol.wire.device import DeviceInfo

# The span settles where the share `_UNCOVERED` of the time falls between two frames' horizons. It
# grows by the share `_GAIN` of each shortfall.
_UNCOVERED, _GAIN = 0.004, 0.3
_MOST_SPARE_S = 0.005
# `age_s` is a running quantile that the share `_OLDER` of frames exceed. Its step is in frames.
_OLDER, _AGE_STEP = 0.05, 0.1
NEAR_CYCLES = 0.25
"""A forecast over less than this share of a cycle is as good as the estimate."""
# The prediction error is averaged over `_MEMORY_CYCLES`, and is used after `_FEWEST_CYCLES`.
_MEMORY_CYCLES, _FEWEST_CYCLES = 400, 20
# A squared phase-locking value below this cannot be told from zero.
_LEAST_SQUARED_PLV = 0.01


class PlanningHorizon:
    def __init__(self, device: DeviceInfo) -> None:
        self._frame_s = device.block_size / device.rate_hz
        self.age_s = device.usual_age_ms / 1e3
        """Few frames are older than this when they are sent."""
        # Horizons overlap by up to half a frame, so that an unsteady estimate skips no onset.
        self._spare_s = min(self._frame_s / 2, _MOST_SPARE_S)
        self.span_s = self.age_s + self._frame_s + self._spare_s
        """The next frame's first onset is seldom further than this from this one's last sample."""

    def note(self, length_s: float, age_s: float) -> None:
        """Adapt to a frame. Only a device whose frames vary in length or in age needs this."""
        short_s = min(max(0.0, length_s + age_s + self._spare_s - self.span_s), self.span_s)
        self.span_s += _GAIN * (short_s - _UNCOVERED * length_s)
        step_s = _AGE_STEP * self._frame_s
        self.age_s = max(0.0, self.age_s + step_s * ((age_s > self.age_s) - _OLDER))


class PhaseDiffusion:
    """Estimates how fast the phase diffuses, from the errors of its predictions.

    The phase is a random walk, so the error ε of a prediction over a time T has the variance D T.
    For Gaussian ε, the phase-locking value R = |E[exp(iε)]| gives D = −log(R²) / T.
    """

    def __init__(self) -> None:
        self.rate = 0.0
        """D, in rad² a second. It is 0 until it is known."""
        self._past: deque[tuple[float, complex]] = deque()
        self._resultant, self._count, self._apart_s, self._cycles = 0j, 0.0, 0.0, 0.0

    def note(self, time_s: float, estimate: complex, frequency_hz: float, ahead_s: float) -> None:
        past = self._past
        while len(past) > 1 and past[1][0] <= time_s - ahead_s:
            past.popleft()
        if past and (apart_s := time_s - past[0][0]) < 2 * ahead_s:
            turn = cmath.exp(-1j * math.tau * frequency_hz * apart_s)
            product = estimate * past[0][1].conjugate() * turn
            cycles = (time_s - past[-1][0]) * frequency_hz
            kept, self._cycles = math.exp(-cycles / _MEMORY_CYCLES), self._cycles + cycles
            self._resultant = kept * self._resultant + (product / abs(product) if product else 0)
            self._count, self._apart_s = kept * self._count + 1, kept * self._apart_s + apart_s
            if self._cycles > _FEWEST_CYCLES:
                # This estimate of R² is corrected for the bias of a finite count.
                squared_plv = (abs(self._resultant) ** 2 / self._count - 1) / (
                    self._count - 1 + 1e-9
                )
                variance = -math.log(min(1.0, max(squared_plv, _LEAST_SQUARED_PLV)))
                self.rate = variance * self._count / self._apart_s
        past.append((time_s, estimate))
