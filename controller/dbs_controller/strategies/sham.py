"""Bursts at random times: the control for any timed strategy, and test pulses for a PRC."""

from itertools import cycle
from typing import Literal

from pydantic import Field

from dbs_controller.burst import Burst
from dbs_controller.pacer import Pacer
from dbs_controller.strategies.base import (
    Context,
    Observation,
    Stimulus,
    Strategy,
    StrategySettings,
)


class ShamSettings(StrategySettings):
    kind: Literal["sham"] = "sham"
    rate_hz: float = Field(default=20.0, gt=0)
    """The mean number of bursts a second."""
    current_ma: float = -0.5
    """Of the pulses. Negative is cathodic."""
    alternate: bool = False
    """Reverse every other burst. In a measured PRC that cancels the errors of second order."""
    seed: int = 0
    """Of the times."""
    burst: Burst = Burst()

    def build(self, context: Context) -> "Sham":
        return Sham(self, context)


class Sham(Strategy):
    def __init__(self, settings: ShamSettings, context: Context) -> None:
        waveforms = [
            context.prepare(settings.burst.shape(sign * settings.current_ma, context.frequency_hz))
            for sign in ((1, -1) if settings.alternate else (1,))
        ]
        self._waveforms = cycle(waveforms)
        duration_s = waveforms[0].ticks / context.device.tick_hz
        self._pacer = Pacer(settings.rate_hz, duration_s, settings.seed)

    def step(self, now: Observation) -> Stimulus | None:
        onset_s = self._pacer.onset(now)
        return None if onset_s is None else Stimulus(onset_s, {0: next(self._waveforms)})
