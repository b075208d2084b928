"""The model's time steps: bins of about an eighth of a cycle, each the mean of its samples."""

import math
from typing import NamedTuple

from dbs_controller.strategies.base import Context

# This resolves the rhythm's third harmonic. More bins would only add coefficients to fit.
_BINS_A_CYCLE = 8


class Grid(NamedTuple):
    samples: int
    """The decimation factor: the number of samples in a bin."""
    bin_s: float
    cycle: float
    """The rhythm's period in bins."""
    lead_s: float
    """The time from a bin's end to the first onset that can depend on it."""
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
        """The number of whole bins within `lead_s`, which a new pulse can no longer reach."""
        return int(self.lead_s / self.bin_s)

    @property
    def frequency_hz(self) -> float:
        return 1 / (self.cycle * self.bin_s)

    def bins(self, cycles: float) -> int:
        return max(1, round(cycles * self.cycle))
