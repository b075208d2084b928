"""The paper's single kick all the way to the target, and the search for the ridge.

The ridge of long return times is the separatrix between states that escape to the left and those
that escape to the right. An adaptive staircase finds it: after each escape the aim moves the other
way, by a step that shrinks at each reversal. The ridge depends a little on how the units were
spread when kicked, so each side of the cycle has its own aim.
"""

import math
from dataclasses import dataclass

from dbs_controller.strategies.base import Context, Observation, Stimulus
from dbs_controller.strategies.centroid.calibration import sample_after
from dbs_controller.strategies.centroid.parameters import CentroidParameters
from dbs_controller.strategies.centroid.steering import Steering
from dbs_controller.strategies.centroid.tracker import Cycle, Point
from dbs_protocol.safety.waveform import Shape

# In SDs of X: how near to its aim a kick must land, how far from it the state has escaped, and the
# bounds on the search's step.
_LANDED, _ESCAPED, _FIRST_STEP, _LEAST_STEP = 0.6, 0.15, 0.06, 0.002
# The cycle is back once it has `_RECOVERED` of its first area, and changes by under `_STEADY`.
_RECOVERED, _STEADY = 0.9, 0.01
# The staircase's step is multiplied by `_SHRINK` at a reversal, and otherwise by `_GROW`.
_SHRINK, _GROW = 0.5, 1.2
# The share of a landing's miss that the next kick makes up for.
_CORRECTION = 0.7
# The state is at a height when within this many samples of it. Over half, it misses no crossing.
_PASSING = 0.6


@dataclass
class _Side:
    """What has been learnt about kicks from the left of the cycle, or from the right."""

    offset: float = 0.0
    """The aim's offset from the centroid, in X."""
    miss: Point = (0.0, 0.0)
    """Where these kicks land, less where they were sent."""
    passed: tuple[Point, Point] | None = None
    """The state and its velocity when it last passed the target's height on this side."""
    step: float = _FIRST_STEP
    escape: float = 0.0


class FullKicks(Steering):
    def __init__(self, settings: CentroidParameters, context: Context) -> None:
        super().__init__(settings, context)
        self._velocity = self._aim = (0.0, 0.0)
        self._cycles: tuple[Cycle | None, Cycle | None] = (None, None)
        self._sides = {-1: _Side(), 1: _Side()}
        self._side = -1
        self._landing: int | None = None
        self._escaping = False

    def shape(self, current_ma: float) -> Shape:
        return [(self.width_s, current_ma)]

    def follow(self, sample: int, point: Point) -> None:
        self.tracker.step(*point)
        self._velocity = point[0] - self.point[0], point[1] - self.point[1]
        if (point[1] > self.target[1]) != (self.point[1] > self.target[1]):
            self._sides[1 if point[0] > self.target[0] else -1].passed = point, self._velocity
        if self._landing is not None and sample >= self._landing:
            self._landed(point, sample == self._landing)
        elif self._escaping and abs(point[0] - self._aim[0]) > _ESCAPED * self.scales[0]:
            self._escaped(math.copysign(1.0, point[0] - self._aim[0]))

    def steer(self, now: Observation, reference: Cycle) -> Stimulus | None:
        cycle = self._steady_cycle(reference)
        if cycle is None or self._landing is not None or self._escaping:
            return None
        # The kick ends on a sample, which so shows where it landed.
        landing = sample_after(now.safe_s + self.width_s, self.rate_hz)
        ahead = landing - now.time_s * self.rate_hz
        y = self.point[1] + ahead * self._velocity[1]
        # It is given as the state passes the centroid's height. X changes too abruptly to be
        # extrapolated, so it is taken from the last pass.
        centre_x, centre_y = (cycle if self.settings.target == "centroid" else reference).centroid
        side = self._sides[self._side]
        if side.passed is None or abs(y - centre_y) > _PASSING * abs(self._velocity[1]):
            return None
        (passed_x, passed_y), (run, rise) = side.passed
        if rise * self._velocity[1] <= 0:
            return None
        x = passed_x + (y - passed_y) * run / rise
        self._landing, self._aim = landing, (centre_x + side.offset, centre_y)
        self.target = (centre_x + (self._sides[-1].offset + self._sides[1].offset) / 2, centre_y)
        dx, dy = self._aim[0] - side.miss[0] - x, centre_y - side.miss[1] - y
        return self.push(landing / self.rate_hz - self.width_s, dx, dy)

    def _steady_cycle(self, reference: Cycle) -> Cycle | None:
        if self.tracker.cycle is not self._cycles[1]:
            self._cycles = (self._cycles[1], self.tracker.cycle)
        before, cycle = self._cycles
        if before and cycle and abs(cycle.area / before.area - 1) < _STEADY:
            return cycle if cycle.area / reference.area > _RECOVERED else None
        return None

    def _landed(self, point: Point, seen: bool) -> None:
        self._landing = None
        miss = point[0] - self._aim[0], point[1] - self._aim[1]
        # A kick that was dropped, or cut down by the current's cap, teaches nothing.
        self._escaping = seen and abs(miss[0]) < _LANDED * self.scales[0]
        if self._escaping:
            side = self._sides[self._side]
            side.miss = side.miss[0] + _CORRECTION * miss[0], side.miss[1] + _CORRECTION * miss[1]
        else:
            self._start_over()

    def _escaped(self, direction: float) -> None:
        side = self._sides[self._side]
        if self.settings.target == "ridge":
            if direction == -side.escape:
                side.step = max(_LEAST_STEP, _SHRINK * side.step)
            else:
                side.step = min(_FIRST_STEP, _GROW * side.step)
            side.offset -= direction * side.step * self.scales[0]
            side.escape = direction
        self._start_over()

    def _start_over(self) -> None:
        self._escaping = False
        self._side = -self._side
        self._cycles = (None, None)
        self.tracker.restart()
