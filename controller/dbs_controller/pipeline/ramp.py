"""Soft start: the current rises linearly from nothing whenever stimulation begins or resumes."""

import math

from dbs_controller.strategies.base import Observation, Stimulus, Strategy
from dbs_protocol.errors import MismatchError
from dbs_protocol.safety.waveform import Rounded, Shape
from dbs_protocol.wire.device import USUAL_RESUME_S, DeviceInfo

# The ramp stays within this share of the full current above the last stimulus. So it cannot finish
# while a strategy gives no pulses, as below an amplitude threshold.
_LARGEST_RISE = 0.1


class Ramp:
    def __init__(self, ramp_s: float, strategy: Strategy, device: DeviceInfo) -> None:
        if ramp_s and device.only_waveform:
            raise MismatchError(
                "its stimulator plays one fixed pulse, whose current cannot be ramped from here. "
                "Remove controller.ramp_s"
            )
        self._ramp_s, self._strategy, self._device = ramp_s, strategy, device
        self._start_s, self._last_share = math.inf, 0.0
        self._armed_s = -math.inf  # the last time at which it was armed, with a valid signal

    def interrupt(self) -> None:
        """Restart the ramp, because the device has been stopped or disarmed, however briefly."""
        self._armed_s = -math.inf

    def follow(self, now: Observation, frame_s: float) -> None:
        """Set `now.ramp`, and tell the strategy if stimulation resumes. Call it for each frame that
        the strategy is shown. `frame_s` is that frame's length."""
        if now.armed:
            if now.time_s - frame_s > self._armed_s + USUAL_RESUME_S:
                self._start_s, self._last_share = math.inf, 0.0
                self._strategy.on_resume()
            self._armed_s = now.time_s
        if not self._ramp_s:
            return
        # The ramp must not start while the strategy is still waiting for a rhythm.
        aimed = not self._strategy.needs_rhythm or (now.rhythm and not now.calibrating)
        if now.armed and aimed and not now.baseline:
            self._start_s = min(self._start_s, now.time_s)
        now.ramp = min(1.0, max(0.0, (now.time_s - self._start_s) / self._ramp_s))
        most = self._last_share + _LARGEST_RISE
        if now.ramp > most and not self._strategy.applies_ramp:
            now.ramp, self._start_s = most, now.time_s - most * self._ramp_s

    def scaled(self, stimulus: Stimulus, share: float) -> Stimulus:
        """Return the stimulus with its currents scaled by `share`, which keeps its balance."""
        if self._strategy.applies_ramp:
            return stimulus
        whole = {channel: self._pieces(shape) for channel, shape in stimulus.shapes.items()}
        if any(current_ma for shape in whole.values() for _, current_ma in shape):
            self._last_share = share
        shapes = {
            channel: [(seconds, share * current_ma) for seconds, current_ma in shape]
            for channel, shape in whole.items()
        }
        return Stimulus(stimulus.onset_s, shapes)

    def _pieces(self, shape: Shape | Rounded) -> Shape:
        if not isinstance(shape, Rounded):
            return shape
        tick_hz, step_ma = self._device.tick_hz, self._device.step_ma
        return [(ticks / tick_hz, steps * step_ma) for ticks, steps in shape.waveform]
