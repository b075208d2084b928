"""The `[controller]` table of a config."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field, SerializeAsAny, model_validator

from dbs_controller.estimators import ESTIMATORS
from dbs_controller.estimators.base import EstimatorSettings
from dbs_controller.stages import CLEANERS, STAGES
from dbs_controller.stages.base import StageSettings
from dbs_controller.strategies import STRATEGIES
from dbs_controller.strategies.base import StrategySettings
from dbs_protocol.errors import MismatchError
from dbs_protocol.safety.limits import Limits
from dbs_protocol.settings import Settings, suggestion


def _stage(table: Any) -> Any:
    if isinstance(table, str):
        table = {"kind": table}
    if isinstance(table, dict) and "kind" not in table:
        raise ValueError(f"a stage needs a kind: {', '.join(STAGES.kinds())}")
    return STAGES.parse(table)


def channel_index(channel: str | int, names: tuple[str, ...]) -> int:
    if channel in names:
        return names.index(channel)
    if isinstance(channel, int) and 0 <= channel < len(names):
        return channel
    raise MismatchError(
        f"it has no channel {channel!r}.{suggestion(str(channel), names)} "
        f"It has: {', '.join(names)}"
    )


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
    channels: tuple[str | int, ...] = ()
    """The channels that pass the chain of stages, for a strategy that works on several. By default,
    `channel` alone. The phase is estimated on the first, unless `channel` names another."""
    min_confidence: float = Field(default=0.5, ge=0, le=1)
    """No pulse is timed by a phase of which the estimator is less sure than this. While the
    signal has no rhythm, the confidence is 0. A value of 0 switches both guards off."""
    blanking_us: float = Field(default=3000.0, ge=0)
    """Samples are blanked during a pulse and this long after, unless the device has no artifact."""
    clean: bool = True
    """If false, the stages `line-noise`, `transients` and `ecg` are left out."""
    stages: tuple[Annotated[SerializeAsAny[StageSettings], BeforeValidator(_stage)], ...] | None = (
        None
    )
    """The signal chain, in order. By default `blanking`, `line-noise`, `transients` and `ecg`."""
    limits: Limits = Limits()
    estimator: Annotated[SerializeAsAny[EstimatorSettings], BeforeValidator(ESTIMATORS.parse)] = (
        Field(default_factory=lambda: ESTIMATORS.parse({}))
    )
    strategy: Annotated[SerializeAsAny[StrategySettings], BeforeValidator(STRATEGIES.parse)] = (
        Field(default_factory=lambda: STRATEGIES.parse({}))
    )

    @model_validator(mode="before")
    @classmethod
    def _channel_is_among_the_channels(cls, table: Any) -> Any:
        channels = table.get("channels") if isinstance(table, dict) else None
        if not (channels and isinstance(channels, list | tuple)):
            return table
        channel = table.get("channel") or channels[0]
        if channel not in channels:
            raise ValueError(f"channel is {channel!r}, which channels does not list")
        return table | {"channel": channel}

    def columns(self, names: tuple[str, ...]) -> tuple[int, ...]:
        """The indices of the chain's channels among a device's, with `channel` first."""
        return tuple({channel_index(each, names): None for each in (self.channel, *self.channels)})

    def chain(self) -> list[StageSettings]:
        """Blanking cannot be left out, as an estimator would lock on to the artifact."""
        listed = list(map(_stage, CLEANERS) if self.stages is None else self.stages)
        if all(each.kind != "blanking" for each in listed):
            listed.insert(0, _stage("blanking"))
        return [each for each in listed if self.clean or each.kind not in CLEANERS]
