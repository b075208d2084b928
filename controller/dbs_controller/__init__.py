"""Phase estimators, stimulation strategies, scheduling, and the service that runs them."""

from dbs_controller.estimators.base import Estimator, EstimatorSettings, Sensing
from dbs_controller.strategies.base import (
    Context,
    Observation,
    Stimulus,
    Strategy,
    StrategySettings,
)

__all__ = [
    "Context",
    "Estimator",
    "EstimatorSettings",
    "Observation",
    "Sensing",
    "Stimulus",
    "Strategy",
    "StrategySettings",
]
