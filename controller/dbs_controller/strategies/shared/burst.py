"""Bursts of rectangular pulses: unipolar, or balanced as in Rosenblum 2020, Fig. 9."""

from pydantic import Field

from dbs_protocol.safety.waveform import Shape
from dbs_protocol.settings import Settings


class Burst(Settings):
    pulses: int = Field(default=3, ge=1, le=200)
    """How many pulses share one recharge."""
    width_us: float = Field(default=308.0, gt=0, le=1e7)
    """The width of each pulse, in µs (δ in Rosenblum 2020)."""
    pause_us: float = Field(default=308.0, ge=0, le=1e7)
    """The time between one pulse's end and the next one's start."""
    balanced: bool = True
    """Whether a recharge follows. Without one, it needs `allow_unbalanced`."""
    recharge_gap_cycles: float = Field(default=0.185, ge=0, le=10)
    """The pause before the recharge. It is in cycles of the rhythm, because it picks a phase."""
    recharge_gap_us: float = Field(default=0.0, ge=0, le=1e7)
    """A fixed time that is added to the pause before the recharge."""
    recharge_width_us: float = Field(default=9240.0, gt=0, le=1e7)
    """How long the recharge lasts. Its current follows from that."""

    @property
    def span_s(self) -> float:
        """The time from the first pulse's start to the last one's end."""
        return (self.pulses * self.width_us + (self.pulses - 1) * self.pause_us) / 1e6

    def shape(self, current_ma: float, frequency_hz: float) -> Shape:
        pulse = (self.width_us / 1e6, current_ma)
        pieces = [pulse, *[(self.pause_us / 1e6, 0.0), pulse] * (self.pulses - 1)]
        if self.balanced:
            recharge_ma = -current_ma * self.pulses * self.width_us / self.recharge_width_us
            pieces.append(
                (self.recharge_gap_cycles / frequency_hz + self.recharge_gap_us / 1e6, 0.0)
            )
            pieces.append((self.recharge_width_us / 1e6, recharge_ma))
        return pieces


class ClinicalPulse(Burst):
    """One short pulse, with its recharge at once. It acts only on tissue that rectifies."""

    pulses: int = Field(default=1, ge=1, le=200)
    width_us: float = Field(default=90.0, gt=0, le=1e7)
    recharge_gap_cycles: float = Field(default=0.0, ge=0, le=10)
    recharge_width_us: float = Field(default=90.0, gt=0, le=1e7)
