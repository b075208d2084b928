"""The signal chain, phase estimators, stimulation strategies, and the service that runs them."""

from dbs_controller.estimators.base import Estimator, EstimatorSettings, Sensing
from dbs_controller.stages.base import Stage, StageContext, StageSettings
from dbs_controller.stages.block import Block
from dbs_controller.strategies.base import (
    Context,
    Observation,
    Stimulus,
    Strategy,
    StrategySettings,
)

__all__ = [
    "Block",
    "Context",
    "Estimator",
    "EstimatorSettings",
    "Observation",
    "Sensing",
    "Stage",
    "StageContext",
    "StageSettings",
    "Stimulus",
    "Strategy",
    "StrategySettings",
]
