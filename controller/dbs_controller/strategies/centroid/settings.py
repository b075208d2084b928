"""Builds the `centroid` strategy, for a device that can play it."""

from dbs_controller.strategies.base import Context, Strategy
from dbs_controller.strategies.centroid.balanced import BalancedKicks
from dbs_controller.strategies.centroid.full import FullKicks
from dbs_controller.strategies.centroid.parameters import CentroidParameters

# Twice what the tracker needs to tell a cycle from noise.
_SAMPLES_PER_CYCLE = 16


class CentroidSettings(CentroidParameters):
    """X and Y are the device's first two channels."""

    def build(self, context: Context) -> Strategy:
        rate_hz = _SAMPLES_PER_CYCLE * context.frequency_hz
        context.require(channels=2, stimulation_channels=2, rate_hz=rate_hz)
        return (BalancedKicks if self.kick == "balanced" else FullKicks)(self, context)
