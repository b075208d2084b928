"""Open-loop stimulation: periodic forcing, continuous DBS, and a sham with random timing."""

import math
from itertools import cycle
from typing import Literal

from pydantic import Field

from dbs_controller.strategies.base import (
    Context,
    Observation,
    Stimulus,
    Strategy,
    StrategySettings,
)
from dbs_controller.strategies.shared.bench import current_alone
from dbs_controller.strategies.shared.burst import Burst, ClinicalPulse
from dbs_controller.strategies.shared.pacer import Pacer
from dbs_protocol.safety.pulse_size import PulseSize
from dbs_protocol.safety.waveform import Rounded
from dbs_protocol.wire.records import Change


class OpenLoopSettings(StrategySettings):
    rate_hz: float = Field(default=20.0, gt=0)
    """Bursts a second."""
    current_ma: float = -0.5
    """The pulses' current, on every stimulation channel. Negative is cathodic."""
    alternate: bool = False
    """Reverse every other burst. In a measured PRC that cancels the errors of second order."""
    burst: Burst = Burst()

    def build(self, context: Context) -> "OpenLoop":
        return OpenLoop(self, context, None)


class PeriodicSettings(OpenLoopSettings):
    kind: Literal["periodic"] = "periodic"


class ContinuousSettings(OpenLoopSettings):
    kind: Literal["continuous"] = "continuous"
    rate_hz: float = Field(default=130.0, gt=0)
    current_ma: float = -1.0
    burst: ClinicalPulse = ClinicalPulse()


class ShamSettings(OpenLoopSettings):
    """Bursts at random times: the control for any timed strategy, and test pulses for a PRC."""

    kind: Literal["sham"] = "sham"
    seed: int = 0
    """The seed of the random times."""

    def build(self, context: Context) -> "OpenLoop":
        return OpenLoop(self, context, self.seed)


class OpenLoop(Strategy):
    needs_rhythm = reads_other_channels = False

    def __init__(self, settings: OpenLoopSettings, context: Context, seed: int | None) -> None:
        self._settings, self._context = settings, context
        pulses = self._prepare(settings.current_ma)
        # A train at random times is matched to another strategy, whose mean rate may be the limit.
        if seed is None:
            context.require_train(pulses[0], settings.rate_hz)
        self._use(pulses)
        self._pacer = Pacer(settings.rate_hz, pulses[0].ticks / context.device.tick_hz, seed)

    def _prepare(self, current_ma: float) -> list[Rounded]:
        settings, context = self._settings, self._context
        return [
            context.prepare(settings.burst.shape(sign * current_ma, context.frequency_hz))
            for sign in ((1, -1) if settings.alternate else (1,))
        ]

    def _use(self, pulses: list[Rounded]) -> None:
        channels = range(self._context.device.stimulation_channels)
        self._shapes = cycle([dict.fromkeys(channels, pulse) for pulse in pulses])
        self._largest = self._context.size_of(*pulses)

    def change(self, change: Change) -> None:
        pulses = self._prepare(math.copysign(current_alone(change), self._settings.current_ma))
        if self._context.size_of(*pulses) > self._largest:
            self._context.require_train(pulses[0], self._settings.rate_hz)
        self._use(pulses)

    def largest_pulse(self) -> PulseSize:
        return self._largest

    def step(self, now: Observation) -> Stimulus | None:
        onset_s = self._pacer.onset(now)
        return None if onset_s is None else Stimulus(onset_s, next(self._shapes))

    another = step
