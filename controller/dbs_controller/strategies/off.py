"""No stimulation: the control condition."""

from typing import Literal

from dbs_controller.strategies.base import Context, Observation, Strategy, StrategySettings
from dbs_protocol.safety.pulse_size import PulseSize


class OffSettings(StrategySettings):
    kind: Literal["off"] = "off"

    def build(self, context: Context) -> "Off":
        return Off()


class Off(Strategy):
    needs_rhythm = reads_other_channels = False

    def largest_pulse(self) -> PulseSize:
        return PulseSize()

    def step(self, now: Observation) -> None:
        return None
