"""Which onsets a frame's command can reach, given the budget and the loop's delays."""

import cmath
import math

from dbs_controller.pipeline.horizon import NEAR_CYCLES, PhaseDiffusion, PlanningHorizon
from dbs_controller.pipeline.lead import LeadMargin
from dbs_controller.settings import ControllerSettings
from dbs_controller.strategies.base import SHORT_FRAME_S, Observation, is_long
from dbs_protocol.errors import MismatchError
from dbs_protocol.wire.device import DeviceInfo


class Timing:
    def __init__(self, settings: ControllerSettings, device: DeviceInfo) -> None:
        self.budget_s = settings.budget_ms / 1e3
        self._block_size, self._rate_hz = device.block_size, device.rate_hz
        frame_s, watchdog_s = device.block_size / device.rate_hz, device.watchdog_ms / 1e3
        if self.budget_s + frame_s >= watchdog_s:
            raise MismatchError(
                f"a frame ({1e3 * frame_s:g} ms) plus controller.budget_ms must be shorter than "
                f"the device's watchdog ({device.watchdog_ms:g} ms). Raise link.watchdog_ms"
            )
        self.lead = LeadMargin(settings.max_margin_cycles, self.budget_s)
        # Onsets are spread over a frame's length, so a long frame's forecast is for their middle.
        usual_s = min(frame_s, (frame_s + SHORT_FRAME_S) / 2)
        self.horizon_s = self.budget_s + device.usual_age_ms / 1e3 + usual_s
        """How far after a frame's last sample its onsets usually are."""
        self.error_deg = 0.0
        """The phase error that planning so far ahead adds."""
        self._farthest_s = 0.999 * watchdog_s
        self._reach, self._diffusion, self._uneven = (
            PlanningHorizon(device),
            PhaseDiffusion(),
            False,
        )
        self._most_variance = math.radians(settings.max_forecast_error_deg) ** 2

    @property
    def long_frames(self) -> bool:
        return self._uneven or is_long(self._block_size, self._rate_hz)

    def place(self, now: Observation, size: int, age_s: float, busy_until_s: float) -> bool:
        """Set the times in `now`, for a frame of `size` samples. Return False if it is too old."""
        reach, time_s, farthest_s = self._reach, now.time_s, self._farthest_s
        # From its first odd frame on, a device's next frame is judged by those so far.
        self._uneven = self._uneven or bool(age_s) or size != self._block_size
        if self._uneven:
            reach.note(size / self._rate_hz, age_s)
        # `max` and `min` would cost more, on the path to every answer.
        earliest_s = time_s + age_s + self.budget_s
        now.earliest_s = earliest_s if earliest_s > busy_until_s else busy_until_s
        lead_s = self.budget_s + self.lead.margin_s
        now.lead_s = lead_s + reach.age_s if lead_s + reach.age_s < farthest_s else farthest_s
        lead_s += reach.span_s
        now.latest_s = time_s + (lead_s if lead_s < farthest_s else farthest_s)
        if self.horizon_s * now.frequency_hz > NEAR_CYCLES:
            self._measure_diffusion(now)
        return age_s + self.budget_s < farthest_s

    def _measure_diffusion(self, now: Observation) -> None:
        """For a rig that must plan a good part of a cycle ahead."""
        diffusion = self._diffusion
        if now.confident:
            estimate = cmath.rect(now.amplitude, now.phase)
            diffusion.note(now.time_s, estimate, now.frequency_hz, self.horizon_s)
        if diffusion.rate:
            now.foreseeable_s = now.time_s + self._most_variance / diffusion.rate
        self.error_deg = math.degrees(math.sqrt(diffusion.rate * self.horizon_s))
