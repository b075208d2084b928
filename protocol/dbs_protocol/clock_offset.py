"""Relates a device's clock to the host's, from arrivals that are late but never early."""

import math
from collections import deque
from itertools import pairwise

# Each stretch gives one point: its quickest arrival. So many points are kept.
_WINDOW_S, _POINTS = 0.25, 160
MOST_DRIFT = 0.012
"""A clock that seems further off than this is showing its jitter, or has another rate."""
# A slope counts as beyond that only by this many times its uncertainty.
_SIGNIFICANT = 3
# Samples that keep their order wait behind late ones, so that none may be as quick as it could be.
# However many arrive, the line is therefore uncertain by this share of their usual lateness.
_QUEUEING_SHARE = 0.25
# A crystal is within this of its rate. Beyond it, each decade of drift is taken to be as likely.
_USUAL_DRIFT = 50e-6
# Slopes are tried so many steps to each side of the likeliest, unless the line is this sure.
_GRID_STEPS, _EXACT_S = 12, 5e-6
# Arrivals that all stay this late, or this many times later than usual, for this many stretches
# show that the delay has grown for good.
_STEP_S, _STEP_USUAL, _STEP_WINDOWS = 0.002, 4, 6
# With fewer points than the first, there is no slope. With fewer than the second, what looks like a
# step may be one.
_POINTS_FOR_SLOPE, _POINTS_FOR_STEP = 3, 8


class ClockLine:
    """The host's time less the device's, as a straight line that runs under all arrivals. The
    likeliest is an edge of their convex hull (Moon, Skelly and Towsley 1999). Under much jitter
    that is unsteady, so the lines around it are averaged, each by its probability."""

    def __init__(self) -> None:
        self.slope = 0.0
        """The host's seconds in one of the device's, less 1."""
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
        """Infinite until something has arrived."""
        return self._at_zero_s + self.slope * device_s

    def device_s(self, host_s: float) -> float:
        return (host_s - self._at_zero_s) / (1 + self.slope)

    def age_s(self, device_s: float, now_s: float) -> float:
        """Note an arrival. Return how much longer it took than the quickest could."""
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
            # A step must not be taken for a slope. The past is moved up by it instead.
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
        """A point's lateness is taken to be exponential, with a mean that is not known."""
        count, hull = len(self._points), self._hull
        mean_x, mean_y = self._sum_x / count, self._sum_y / count

        def late_s(slope: float) -> float:
            """The points' mean height over the highest line of this slope."""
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
        # Of so many arrivals, even the quickest is late by this.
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
        """Whether the last point is, of the line from the one before it to this."""
        (x0, y0), (x1, y1) = self._hull[-2], self._hull[-1]
        return (y1 - y0) * (x - x0) >= (y - y0) * (x1 - x0)
