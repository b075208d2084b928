"""The `[controller]` table of a config."""

from typing import Annotated

from pydantic import BeforeValidator, Field, SerializeAsAny

from dbs_controller.estimators import ESTIMATORS
from dbs_controller.estimators.base import EstimatorSettings
from dbs_controller.strategies import STRATEGIES
from dbs_controller.strategies.base import StrategySettings
from dbs_protocol.safety.limits import Limits
from dbs_protocol.settings import Settings


class ControllerSettings(Settings):
    baseline_s: float = Field(default=2.0, ge=0, le=1e9)
    """How long it only watches before it stimulates."""
    ramp_s: float = Field(default=0.0, ge=0, le=3600)
    """The current rises from nothing over this time: at switch-on, after each arming, and after a
    fault that held pulses back for over a second. An experiment's next block waits for it."""
    budget_ms: float = Field(default=1.0, ge=0)
    """The latency budget. No onset is scheduled sooner than this after a frame's last sample."""
    max_margin_cycles: float = Field(default=0.125, ge=0, le=1)
    """In real time, pulses are committed ahead of the budget by as much as the loop's measured
    delays need, up to this share of a cycle."""
    max_forecast_error_deg: float = Field(default=90.0, gt=0)
    """No pulse is timed by a phase so far ahead that the rhythm wanders by more than this SD."""
    channel: str | int = 0
    """The device's channel whose phase is estimated: a name, or an index from 0."""
    min_confidence: float = Field(default=0.5, ge=0, le=1)
    """No pulse is timed by a phase of which the estimator is less sure than this. While the
    signal has no rhythm, the confidence is 0. A value of 0 switches both guards off."""
    blanking_us: float = Field(default=3000.0, ge=0)
    """Samples are bridged during a pulse and this long after, unless the device has no artifact."""
    clean: bool = True
    """Bridge electrode pops, and take steady lines and a heartbeat out of the signal."""
    limits: Limits = Limits()
    estimator: Annotated[SerializeAsAny[EstimatorSettings], BeforeValidator(ESTIMATORS.parse)] = (
        Field(default_factory=lambda: ESTIMATORS.parse({}))
    )
    strategy: Annotated[SerializeAsAny[StrategySettings], BeforeValidator(STRATEGIES.parse)] = (
        Field(default_factory=lambda: STRATEGIES.parse({}))
    )
