"""Builds the plain device or the one that tunes itself."""

from dbs_controller.estimators.base import Estimator, Sensing
from dbs_controller.estimators.oscillator.device import LinearOscillator, OscillatorParameters
from dbs_controller.estimators.oscillator.tuned import TunedOscillator


class LinearOscillatorSettings(OscillatorParameters):
    """The defaults are the paper's device."""

    def build(self, sensing: Sensing) -> Estimator:
        sensing.require_rate(self.search_hz[0] if self.search_hz else self.frequency_hz)
        if self.search_hz or self.tracking_cycles:
            return TunedOscillator(self, sensing)
        return LinearOscillator(self, sensing.rate_hz)
