"""No estimate, for a strategy that reads the samples itself and should not wait for a lock."""

from typing import Literal

from pydantic import Field

from dbs_controller.estimators.base import Estimator, EstimatorSettings, Sensing


class NoEstimatorSettings(EstimatorSettings):
    kind: Literal["off"] = "off"
    frequency_hz: float = Field(default=20.0, gt=0)
    """The rhythm's frequency, for the strategy to go by."""

    def highest_hz(self) -> float:
        return self.frequency_hz

    def build(self, sensing: Sensing) -> "NoEstimator":
        return NoEstimator(self.frequency_hz)


class NoEstimator(Estimator):
    lock_s, confidence = 0.0, 0.0

    def __init__(self, frequency_hz: float) -> None:
        self.frequency_hz = frequency_hz

    def step(self, sample: float) -> complex:
        return 0j

    def bridge(self) -> complex:
        return 0j
