"""Small balanced kicks toward a centre that is tracked as the cycle shrinks.

Near the centre the state turns like a point on an ellipse. A kick k, undone a turn of φ later, then
has the lasting effect k (1 − exp(−iφ)). The kick is aimed so that this sum points at the target, at
the moment when it lands. The recharge so does part of the work, and undoes none.
"""

import cmath
import math

from dbs_controller.strategies.base import Observation, Stimulus
from dbs_controller.strategies.centroid.steering import Steering
from dbs_controller.strategies.centroid.tracker import Cycle, Point
from dbs_protocol.safety.waveform import Shape

# Below this share of its first area, a loop is made by the kicks as much as by the rhythm. The
# quiet state is not at the large cycle's centroid, so the target then follows the state's mean.
_SHRUNK = 0.04
# The time constant with which the target follows.
_MEMORY_CYCLES = 3.0


class BalancedKicks(Steering):
    _end_s = -math.inf

    def shape(self, current_ma: float) -> Shape:
        gap_s = max(0.0, self.settings.recharge_after_cycles * self.period_s - self.width_s)
        return [(self.width_s, current_ma), (gap_s, 0.0), (self.width_s, -current_ma)]

    def follow(self, sample: int, point: Point) -> None:
        self.tracker.step(*point)
        cycle, reference = self.tracker.cycle, self.reference
        if cycle and (reference is None or cycle.area / reference.area > _SHRUNK):
            x, y = cycle.centroid
        else:
            x, y = point
        pull = 1 / (_MEMORY_CYCLES * self.period_s * self.rate_hz)
        self.target = (
            self.target[0] + pull * (x - self.target[0]),
            self.target[1] + pull * (y - self.target[1]),
        )

    def steer(self, now: Observation, reference: Cycle) -> Stimulus | None:
        settings = self.settings
        # The last recharge may not have shown in the samples yet.
        to_come = min(1.0, max(0.0, (self._end_s - now.time_s) / self.width_s))
        dx = self.point[0] - to_come * self.last_kick[0] - self.target[0]
        dy = self.point[1] - to_come * self.last_kick[1] - self.target[1]
        distance = math.hypot(dx / self.scales[0], dy / self.scales[1]) / math.sqrt(2)
        if now.earliest_s > now.latest_s or distance < settings.quiet_fraction:
            return None
        speed = math.tau / self.period_s
        ahead = speed * (now.safe_s + self.width_s / 2 - now.time_s)
        later = max(math.tau * settings.recharge_after_cycles, speed * self.width_s)
        aim = (
            -settings.gain
            * cmath.exp(1j * (ahead - settings.aim_lag_rad))
            / (1 - cmath.exp(-1j * later))
        )
        # Where (dx, dy) would be a quarter of a turn on.
        xx, xy, yy = reference.covariance
        norm = math.copysign(math.sqrt(xx * yy - xy * xy), reference.area)
        on_x, on_y = (xy * dx - xx * dy) / norm, (yy * dx - xy * dy) / norm
        kick = settings.x_share * (aim.real * dx + aim.imag * on_x), aim.real * dy + aim.imag * on_y
        self._end_s = now.safe_s + later / speed + self.width_s
        return self.push(now.safe_s, *kick)
