"""No stimulator. Pulses drive the simulated tissue, if there is any, and are recorded."""

from typing import Literal

from pydantic import Field

from dbs_plant.drivers.base import Stimulator, StimulatorSettings
from dbs_protocol.safety.output import Shapes
from dbs_protocol.safety.waveform import Waveforms


class EmulatedSettings(StimulatorSettings):
    """With a real source, it only records."""

    kind: Literal["emulated"] = "emulated"
    step_ma: float = Field(default=0.001, ge=1e-9, le=10)
    """The smallest step of current that it can make."""
    tick_hz: int = Field(default=1_000_000, ge=1000, le=10**9)
    """The rate of its clock. Onsets and widths are whole numbers of its ticks."""
    shapes: Shapes = "any"
    """`biphasic` allows only one phase, a pause, and one phase of the other sign."""

    def build(self) -> "Emulated":
        return Emulated(self)


class Emulated(Stimulator):
    channels = 1
    schedule_ahead_s = 0.002
    drives_current = False

    def __init__(self, settings: EmulatedSettings) -> None:
        self.tick_hz, self.step_ma, self.shapes = (
            settings.tick_hz,
            settings.step_ma,
            settings.shapes,
        )

    def play(self, waveforms: Waveforms, delay_s: float) -> None:
        pass

    def close(self) -> None:
        pass
