"""Identifies the 2 × 2 input matrix from two stimulation channels to (X, Y), by test pulses.

A test pulse of charge q ends just before sample k and is undone just after it. Its effect is that
sample's residual from the cubic through its four neighbours:

    (x[k] − (4 (x[k − 1] + x[k + 1]) − x[k − 2] − x[k + 2]) / 6) / q

Tests come at all phases and with both signs, and their median is taken.
"""

import math
from collections import deque
from statistics import median

from dbs_controller.strategies.base import Observation, Stimulus
from dbs_controller.strategies.centroid.tracker import Point
from dbs_protocol.errors import DbsloopError
from dbs_protocol.safety.waveform import Shape

_ROUNDING = 1e-6  # of a sample
# The bounds on the number of tests on each channel.
_FEWEST, _MOST = 7, 200
# Tests go on until each channel's error is below this share of the effect that only it has.
_PRECISION = 0.2
# A median's standard error is at most about this many median absolute deviations ÷ √count.
_MEDIAN_ERROR = 1.5
# A tested sample and its two neighbours on each side.
_WINDOW = 5


def sample_after(time_s: float, rate_hz: float) -> int:
    """Return the number of the first sample that is later than `time_s` by more than rounding."""
    return math.ceil(time_s * rate_hz + _ROUNDING)


def test_shape(current_ma: float, width_s: float) -> Shape:
    return [(width_s, current_ma), (width_s, -current_ma)]


class Calibration:
    def __init__(self, current_ma: float, width_s: float, widest_s: float, rate_hz: float) -> None:
        """Short pulses are the more exact. They grow to `widest_s` if noise hides them."""
        self.moves: tuple[Point, Point] | None = None
        """For each channel, the change of (X, Y) for 1 mA·s. None until it is known."""
        self._current_ma, self._rate_hz = current_ma, rate_hz
        self._width_s, self._widest_s = min(width_s, 1 / rate_hz), min(widest_s, 1 / rate_hz)
        self._recent: deque[tuple[int, float, float]] = deque(maxlen=_WINDOW)
        self._pending: deque[tuple[int, int, float]] = deque()  # (sample, channel, charge)
        self._found: tuple[list[Point], list[Point]] = ([], [])
        self._sent = self._free_from = 0

    def observe(self, sample: int, x: float, y: float, scales: Point) -> None:
        """`scales` are the sizes of X and Y, against which precision is judged."""
        self._recent.append((sample, x, y))
        if not self._pending or sample < self._pending[0][0] + 2:
            return
        tested, channel, charge = self._pending.popleft()
        if self._recent[0][0] != tested - 2 or sample != tested + 2:
            return
        move_x, move_y = (
            (c - (4 * (b + d) - a - e) / 6) / charge
            for a, b, c, d, e in list(zip(*self._recent, strict=True))[1:]
        )
        self._found[channel].append((move_x, move_y))
        if (count := len(self._found[1])) >= _FEWEST and channel == 1 and self._found[0]:
            self._conclude(scales)
            if self.moves is None and self._width_s < self._widest_s:
                self._width_s, self._found = self._widest_s, ([], [])
            elif self.moves is None and count >= _MOST:
                raise DbsloopError(
                    f"{_MOST} test pulses a channel did not show two different effects on X and Y. "
                    "Raise controller.strategy.test_current_ma, and check noise and blanking."
                )

    def next_pulse(self, now: Observation) -> Stimulus | None:
        earliest = sample_after(now.earliest_s + self._width_s, self._rate_hz)
        sample = max(self._free_from, earliest)
        onset_s = sample / self._rate_hz - self._width_s
        if onset_s > now.latest_s:
            return None
        channel, current_ma = self._sent % 2, self._current_ma * (-1) ** (self._sent // 2)
        self._sent += 1
        self._free_from = sample + _WINDOW + math.ceil(2 * self._width_s * self._rate_hz)
        if now.ramp == 1:  # a pulse that the ramp makes smaller would understate the effect
            self._pending.append((sample, channel, current_ma * self._width_s))
        return Stimulus(onset_s, {channel: test_shape(current_ma, self._width_s)})

    def charges(self, dx: float, dy: float) -> Point:
        """Return the charge on each channel, in mA·s, that moves the state by (dx, dy)."""
        assert self.moves is not None
        (ax, ay), (bx, by) = self.moves
        determinant = ax * by - bx * ay
        return (dx * by - bx * dy) / determinant, (ax * dy - dx * ay) / determinant

    def _conclude(self, scales: Point) -> None:
        moves, scaled, errors = [], [], []
        for found in self._found:
            xs, ys = zip(*found, strict=True)
            x, y = median(xs), median(ys)
            spread = median(math.hypot((a - x) / scales[0], (b - y) / scales[1]) for a, b in found)
            moves.append((x, y))
            scaled.append((x / scales[0], y / scales[1]))
            errors.append(_MEDIAN_ERROR * spread / math.sqrt(len(found)))
        # Each channel must be known well against the part of it that the other cannot do.
        (ax, ay), (bx, by) = scaled
        area = abs(ax * by - bx * ay)
        if max(errors[0] * math.hypot(bx, by), errors[1] * math.hypot(ax, ay)) < _PRECISION * area:
            self.moves = (moves[0], moves[1])
