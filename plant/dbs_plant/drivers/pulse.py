"""The one pulse of a stimulator that is set up beforehand, and then only triggered."""

from pydantic import Field

from dbs_protocol.errors import InputError
from dbs_protocol.safety.limits import Limits
from dbs_protocol.safety.output import Output
from dbs_protocol.safety.waveform import Waveform, for_device, is_biphasic
from dbs_protocol.settings import Settings


class Pulse(Settings):
    """It is balanced: the recharge's current follows from its width."""

    current_ma: float
    """Of the first phase. Negative is cathodic."""
    width_us: float = Field(gt=0, le=1e6)
    """Of the first phase."""
    recharge_gap_us: float = Field(default=0.0, ge=0, le=1e6)
    """The pause between the phases."""
    recharge_width_us: float | None = Field(default=None, gt=0, le=1e6)
    """By default the same as `width_us`."""

    def waveform(self, tick_hz: int, step_ma: float) -> Waveform:
        """Rounded just as a strategy's would be."""
        recharge_us = self.recharge_width_us or self.width_us
        shape = [
            (self.width_us / 1e6, self.current_ma),
            (self.recharge_gap_us / 1e6, 0.0),
            (recharge_us / 1e6, -self.current_ma * self.width_us / recharge_us),
        ]
        grid = Output(
            stimulation_channels=1,
            tick_hz=tick_hz,
            step_ma=step_ma,
            shapes="biphasic",
            limits=Limits(),
        )
        if not is_biphasic(waveform := for_device(shape, grid)):
            raise InputError(
                f"plant.stimulator.pulse is finer than this stimulator's steps of {step_ma:g} mA "
                f"and {1e6 / tick_hz:.3g} µs."
            )
        return waveform
