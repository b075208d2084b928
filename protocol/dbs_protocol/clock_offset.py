"""Estimates the offset and skew between a device's clock and the host's, from one-way delays."""

import math
from collections import deque
from itertools import pairwise

# Each window of this length gives one point, its least delayed arrival. The fit keeps this many.
_WINDOW_S, _POINTS = 0.25, 160
MOST_DRIFT = 0.012
"""The largest skew that is followed. A larger one comes from jitter, or a wrong nominal rate."""
# A skew counts as beyond `MOST_DRIFT` only if it exceeds it by this many standard errors.
_SIGNIFICANT = 3
# Samples queue behind late ones, so possibly none has the minimum delay. However many arrive, the
# line is therefore uncertain by this share of their mean excess delay.
_QUEUEING_SHARE = 0.25
# A crystal's skew is within this. The prior on the skew is flat up to it, and log-uniform beyond.
_USUAL_DRIFT = 50e-6
# The posterior is summed over this many slopes on each side of the likeliest, unless the line's
# error is under this many seconds.
_GRID_STEPS, _EXACT_S = 12, 5e-6
# The delay has stepped up if arrivals are later than both this time and this multiple of the usual
# excess delay, for this many windows.
_STEP_S, _STEP_USUAL, _STEP_WINDOWS = 0.002, 4, 6
# A slope needs the first number of points. Telling a step from a slope needs the second.
_POINTS_FOR_SLOPE, _POINTS_FOR_STEP = 3, 8


class ClockLine:
    """The clock offset as a linear function of the device's time: a lower bound on all arrivals.

    With x the device's time of a sample, and y the host's time of its arrival less x,

        y = a + b x + e,    e ≥ 0

    where a is the offset plus the minimum delay, b is the skew (`slope`), and the excess delay e is
    taken to be exponential. The maximum-likelihood line is the edge of the points' lower convex
    hull that spans their mean x (Moon, Skelly and Towsley 1999). That edge is unsteady under much
    jitter, so the posterior mean over nearby slopes is used.
    """

    def __init__(self) -> None:
        self.slope = 0.0
        """The skew: the host's seconds in one of the device's, less 1."""
        self.error_s = 0.0
        """Roughly the standard error of the line at the newest arrival. It is infinite while the
        device's clock is further off than `MOST_DRIFT`, which the line does not follow."""
        self._at_zero_s = self._least_s = math.inf
        self._points: deque[tuple[float, float]] = deque()
        self._hull: list[tuple[float, float]] = []
        self._sum_x = self._sum_y = 0.0
        self._quickest, self._until_s = (0.0, 0.0), -math.inf
        self._late_s: list[float] = []
        self._usual_s = 0.0

    def offset_s(self, device_s: float) -> float:
        """Return the host's time less the device's. It is infinite before the first arrival."""
        return self._at_zero_s + self.slope * device_s

    def device_s(self, host_s: float) -> float:
        return (host_s - self._at_zero_s) / (1 + self.slope)

    def age_s(self, device_s: float, now_s: float) -> float:
        """Record an arrival, and return its delay in excess of the minimum, in seconds."""
        offset_s = now_s - device_s
        if now_s >= self._until_s:
            self._until_s = now_s + _WINDOW_S
            if self._least_s < math.inf:
                self._close_window()
        level_s = offset_s - self.slope * device_s
        if level_s < self._least_s:
            self._least_s, self._quickest = level_s, (device_s, offset_s)
            self._at_zero_s = min(self._at_zero_s, level_s)
        return level_s - self._at_zero_s

    def _close_window(self) -> None:
        late_s, self._least_s = self._least_s - self._at_zero_s, math.inf
        if (
            late_s > max(_STEP_S, _STEP_USUAL * self._usual_s)
            and len(self._points) >= _POINTS_FOR_STEP
        ):
            # A step in the delay must not be fitted as a slope, so past points are shifted up by
            # it.
            self._late_s.append(late_s)
            if len(self._late_s) > 1:  # until it proves to be a step, the clock may be slipping
                self.error_s = max(self.error_s, late_s)
            if len(self._late_s) < _STEP_WINDOWS:
                return
            self._rebuild_hull([(x, y + min(self._late_s)) for x, y in self._points])
        elif len(self._points) >= _POINTS:
            self._rebuild_hull(list(self._points)[_POINTS // 8 :])
        self._late_s = []
        self._add(*self._quickest)
        if len(self._points) >= _POINTS_FOR_SLOPE and len(self._hull) > 1:
            self._fit()

    def _rebuild_hull(self, points: list[tuple[float, float]]) -> None:
        self._points, self._hull, self._sum_x, self._sum_y = deque(), [], 0.0, 0.0
        for point in points:
            self._add(*point)

    def _add(self, x: float, y: float) -> None:
        hull = self._hull
        while hull and (x <= hull[-1][0] or (len(hull) > 1 and self._is_above(x, y))):
            hull.pop()
        hull.append((x, y))
        self._points.append((x, y))
        self._sum_x, self._sum_y = self._sum_x + x, self._sum_y + y

    def _fit(self) -> None:
        """Fit the line to the n points.

        Let h(b) be the points' mean height above the highest line of slope b that lies under them
        all. With the mean of the excess delay unknown, slope b has the posterior weight

            prior(b) × h(b)^−(n − 1),    prior(b) ∝ 1 / √(b² + _USUAL_DRIFT²)
        """
        count, hull = len(self._points), self._hull
        mean_x, mean_y = self._sum_x / count, self._sum_y / count

        def late_s(slope: float) -> float:
            """Return h(slope), in seconds."""
            return mean_y - min([y - slope * (x - mean_x) for x, y in hull])

        edges = list(pairwise(hull))
        (x0, y0), (x1, y1) = next((each for each in edges if each[1][0] >= mean_x), edges[-1])
        likeliest = (y1 - y0) / (x1 - x0)
        # The hull's edge lies a mean lateness ÷ the number of points above the true line, and its
        # far end is about twice as uncertain. That also gives the uncertainty of its slope.
        error_s = 2 * late_s(likeliest) / (count - 2)
        beyond = abs(likeliest) - _SIGNIFICANT * error_s / (hull[-1][0] - hull[0][0]) > MOST_DRIFT
        self.error_s = math.inf if beyond else max(error_s, _QUEUEING_SHARE * late_s(likeliest))
        slope = max(-MOST_DRIFT, min(MOST_DRIFT, likeliest))
        self._usual_s = height_s = late_s(slope)
        # Even the least delayed of these arrivals is expected to be this late.
        gap_s = height_s / (count - 2)
        if gap_s > _EXACT_S and (abs(slope) < MOST_DRIFT or count < _POINTS_FOR_STEP):
            step = 3 * gap_s / (hull[-1][0] - hull[0][0])
            total = slopes = heights_s = 0.0
            for each in range(-_GRID_STEPS, _GRID_STEPS + 1):
                tried = slope + each * step
                low, high = (
                    math.asinh((tried + side * step / 2) / _USUAL_DRIFT) for side in (-1, 1)
                )
                if abs(tried) <= MOST_DRIFT:
                    above_s = late_s(tried)
                    weight = (high - low) * (height_s / above_s) ** (count - 1)
                    total, slopes = total + weight, slopes + weight * tried
                    heights_s += weight * above_s
            slope, height_s = slopes / total, heights_s / total + gap_s
        self.slope, self._at_zero_s = slope, mean_y - height_s - slope * mean_x

    def _is_above(self, x: float, y: float) -> bool:
        """Return whether the hull's last point is on or above the chord that would replace it."""
        (x0, y0), (x1, y1) = self._hull[-2], self._hull[-1]
        return (y1 - y0) * (x - x0) >= (y - y0) * (x1 - x0)
