"""Time in bins of about an eighth of a cycle. Everything else is counted in these."""

import math
from typing import NamedTuple

from dbs_controller.strategies.base import Context

# Enough for a rhythm's third harmonic. More would only add coefficients to learn.
_BINS_A_CYCLE = 8


class Grid(NamedTuple):
    samples: int
    """In a bin."""
    bin_s: float
    cycle: float
    """The rhythm's period in bins."""
    lead_s: float
    """From a bin's end to the first pulse that can answer it."""
    choices: int
    """How many bins' pulses are decided at once, which is one unless frames are long."""

    @classmethod
    def fitting(cls, context: Context, frequency_hz: float) -> "Grid":
        rate_hz, block = context.device.rate_hz, context.device.block_size
        samples = max(1, round(rate_hz / frequency_hz / _BINS_A_CYCLE))
        # A bin may have ended this many samples before its frame did.
        waited = min(samples, block) - 1
        return cls(
            samples,
            samples / rate_hz,
            rate_hz / frequency_hz / samples,
            context.budget_s + waited / rate_hz,
            math.ceil(block / samples),
        )

    @property
    def skipped(self) -> int:
        """The whole bins of the lead, which no pulse can reach any more."""
        return int(self.lead_s / self.bin_s)

    @property
    def frequency_hz(self) -> float:
        return 1 / (self.cycle * self.bin_s)

    def bins(self, cycles: float) -> int:
        return max(1, round(cycles * self.cycle))
