"""The centroid of the cycle that (x, y) runs through, online and with no model.

The path is summed up in arcs, so a sample costs the same however long the cycle. The first cycle
ends where the path comes back to its start. From then on each quarter turn around the centroid ends
an arc, and the last four arcs are the cycle. No decision depends on either channel's scale.

Each edge from p to q has a weight w and a centre c, and the centroid is Σ w c / Σ w:

    area (the shoelace formula):  w = (p × q) / 2,  c = (p + q) / 3
    wire (the curve itself):      w = |q − p|,      c = (p + q) / 2
"""

import math
from collections import deque
from typing import Literal, NamedTuple

Point = tuple[float, float]

# A path is closed when it passes its start within this share of its width and height.
_CLOSED = 0.15
_FEWEST_SAMPLES = 8
# A cycle is gone if a quarter turn takes longer than this many times the whole of the last one.
_OVERDUE = 1.5
# A step's mean square is twice the variance for white noise, and 0.6 of it for 8 samples a cycle.
_MOST_STEP_VARIANCE = 0.7
# Keeps a straight line, whose area is rounding error, from counting as a cycle.
_THINNEST = 1e-6
# Roughness is a running mean of the change in velocity, in which a sample has this weight. The
# wire's corners are so many times that apart.
_ROUGHNESS_WEIGHT, _CORNER_SPACING = 0.1, 3


class Cycle(NamedTuple):
    centroid: Point
    samples: int
    covariance: tuple[float, float, float]
    """The covariances xx, xy and yy of the cycle's samples."""
    area: float
    """Positive for a cycle that runs anticlockwise."""


class _Arc:
    """Sums along a part of the path, in coordinates relative to the tracker's first sample."""

    __slots__ = ("area", "moments", "start", "steps", "wire", "wire_start")

    def __init__(self, start: Point, wire_start: Point) -> None:
        self.start, self.wire_start = start, wire_start
        self.area = self.wire = (0.0, 0.0, 0.0)  # a weight, and its moments in x and y
        self.moments = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)  # 1, x, y, xx, xy, yy
        self.steps = (0.0, 0.0)  # squared, in x and y


def _add_triangle(sums: tuple[float, ...], a: Point, b: Point) -> tuple[float, float, float]:
    """The shoelace formula: the triangle between the origin and an edge."""
    area = (a[0] * b[1] - b[0] * a[1]) / 2
    return sums[0] + area, sums[1] + area * (a[0] + b[0]) / 3, sums[2] + area * (a[1] + b[1]) / 3


def _add_edge(sums: tuple[float, ...], a: Point, b: Point) -> tuple[float, float, float]:
    size = math.dist(a, b)
    return sums[0] + size, sums[1] + size * (a[0] + b[0]) / 2, sums[2] + size * (a[1] + b[1]) / 2


def _totals(rows: list[tuple[float, ...]]) -> tuple[float, ...]:
    return tuple(map(sum, zip(*rows, strict=True)))


class CentroidTracker:
    def __init__(self, longest_cycle: float, method: Literal["area", "wire"] = "area") -> None:
        """`longest_cycle` is in samples: with no turn in that time, there is no cycle."""
        self._longest = longest_cycle
        self._by_wire = method == "wire"
        self.restart()

    def restart(self) -> None:
        """Forget the path, as after a gap."""
        self.cycle: Cycle | None = None
        """None until one has been seen, and again once it is gone."""
        self._origin: Point | None = None
        self._last = self._velocity = self._centre = self._corner = (0.0, 0.0)
        self._box = (0.0, 0.0, 0.0, 0.0)
        self._arcs = deque([_Arc(self._last, self._last)], maxlen=4)
        self._quadrant = self._turns = 0
        self._roughness = 0.0

    def step(self, x: float, y: float) -> None:
        if self._origin is None:
            self._origin = (x, y)
            return
        last, arc = self._last, self._arcs[-1]
        self._last = point = x, y = x - self._origin[0], y - self._origin[1]
        dx, dy = x - last[0], y - last[1]
        arc.area = _add_triangle(arc.area, last, point)
        count, sx, sy, xx, xy, yy = arc.moments
        arc.moments = (count + 1, sx + x, sy + y, xx + x * x, xy + x * y, yy + y * y)
        arc.steps = (arc.steps[0] + dx * dx, arc.steps[1] + dy * dy)
        if self._by_wire:
            self._extend_wire(arc, (dx, dy))
        if self.cycle is None:
            if self._passes_start(last, point):
                self._conclude()
            elif count > self._longest:
                self.restart()
        elif (self._find_quadrant() - self._quadrant) % 4 == (1 if self.cycle.area > 0 else 3):
            self._turn()
        elif count > min(self._longest, _OVERDUE * self.cycle.samples):
            self.restart()

    def _extend_wire(self, arc: _Arc, velocity: Point) -> None:
        """Noise lengthens a path most where it is slow, so corners are kept well apart."""
        change = math.dist(velocity, self._velocity)
        self._roughness += _ROUGHNESS_WEIGHT * (change - self._roughness)
        self._velocity = velocity
        if math.dist(self._last, self._corner) > _CORNER_SPACING * self._roughness:
            arc.wire = _add_edge(arc.wire, self._corner, self._last)
            self._corner = self._last

    def _passes_start(self, last: Point, point: Point) -> bool:
        left, right, bottom, top = self._box
        x, y = point
        self._box = left, right, bottom, top = (
            min(left, x),
            max(right, x),
            min(bottom, y),
            max(top, y),
        )
        width, height = right - left, top - bottom
        if not (width > 0 and height > 0) or point == last:
            return False
        x, y, dx, dy = x / width, y / height, (x - last[0]) / width, (y - last[1]) / height
        beyond = (x * dx + y * dy) / (dx * dx + dy * dy)
        back = min(beyond, 1.0)
        return beyond >= 0 and math.hypot(x - back * dx, y - back * dy) < _CLOSED

    def _find_quadrant(self) -> int:
        right, above = self._last[0] > self._centre[0], self._last[1] > self._centre[1]
        return (0 if right else 1) if above else (3 if right else 2)

    def _turn(self) -> None:
        # The first cycle is one arc, and the one after it may be a short quarter: both must go.
        self._turns += 1
        if self._turns > 4:
            self._conclude()
            if self.cycle is None:
                self.restart()
        else:
            self._begin_arc()

    def _begin_arc(self) -> None:
        self._quadrant = self._find_quadrant()
        self._arcs.append(_Arc(self._last, self._corner))

    def _conclude(self) -> None:
        self.cycle = cycle = self._measure()
        if cycle and self._origin:
            self._centre = (
                cycle.centroid[0] - self._origin[0],
                cycle.centroid[1] - self._origin[1],
            )
            self._begin_arc()

    def _measure(self) -> Cycle | None:
        """Return the arcs as a cycle, or None if they are too noisy or too thin to be one."""
        arcs, origin = self._arcs, self._origin or (0.0, 0.0)
        count, sx, sy, xx, xy, yy = _totals([arc.moments for arc in arcs])
        if count < _FEWEST_SAMPLES:
            return None
        sx, sy = sx / count, sy / count
        xx, xy, yy = xx / count - sx * sx, xy / count - sx * sy, yy / count - sy * sy
        steps_x, steps_y = _totals([arc.steps for arc in arcs])
        smooth = (
            steps_x < _MOST_STEP_VARIANCE * count * xx
            and steps_y < _MOST_STEP_VARIANCE * count * yy
        )
        if not (smooth and xx * yy > xy * xy):
            return None
        areas = _totals([arc.area for arc in arcs])
        area, moment_x, moment_y = _add_triangle(areas, self._last, arcs[0].start)
        # An ellipse with this covariance has twice this area.
        if abs(area) < math.pi * math.sqrt(xx * yy - xy * xy) + _THINNEST * math.sqrt(xx * yy):
            return None
        weight = area
        if self._by_wire:
            wires = _totals([arc.wire for arc in arcs])
            wires = _add_edge(wires, self._corner, self._last)
            weight, moment_x, moment_y = _add_edge(wires, self._last, arcs[0].wire_start)
        centroid = (origin[0] + moment_x / weight, origin[1] + moment_y / weight)
        return Cycle(centroid, round(count), (xx, xy, yy), area)
