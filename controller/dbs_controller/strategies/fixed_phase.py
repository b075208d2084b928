"""A burst of equal pulses at one phase of each cycle."""

import math
from typing import Literal

from pydantic import Field

from dbs_controller.strategies.base import (
    Context,
    Observation,
    Stimulus,
    Strategy,
    StrategySettings,
)
from dbs_controller.strategies.shared.burst import ClinicalPulse
from dbs_controller.strategies.shared.phase_trigger import PhaseTrigger

# A burst may start a sixteenth of a cycle late, if the estimate jumps past its phase.
_TOLERANCE_RAD = math.pi / 8


class FixedPhaseSettings(StrategySettings):
    kind: Literal["fixed-phase"] = "fixed-phase"
    target_phase_rad: float = 0.0
    """The phase at which the middle of the burst falls. 0 is the rhythm's peak."""
    current_ma: float = -1.0
    """The pulses' current. Negative is cathodic."""
    repeats: int = Field(default=2, ge=1, le=100)
    """The number of pulses in a burst, each with its own recharge."""
    repeat_hz: float = Field(default=130.0, gt=0)
    """The rate of the pulses within a burst."""
    burst: ClinicalPulse = ClinicalPulse()

    def build(self, context: Context) -> "FixedPhase":
        return FixedPhase(self, context)


class FixedPhase(Strategy):
    def __init__(self, settings: FixedPhaseSettings, context: Context) -> None:
        self._settings = settings
        self._pulse = context.prepare(
            settings.burst.shape(settings.current_ma, context.frequency_hz)
        )
        self._trigger = PhaseTrigger(_TOLERANCE_RAD)
        self._left, self._next_s = 0, 0.0

    def step(self, now: Observation) -> Stimulus | None:
        settings = self._settings
        if not now.may_stimulate:
            return None
        if not self._left or self._next_s < now.earliest_s:
            half_span = math.pi * now.frequency_hz * (settings.repeats - 1) / settings.repeat_hz
            onset_s = self._trigger.onset(now, settings.target_phase_rad - half_span)
            self._left, self._next_s = (0, 0.0) if onset_s is None else (settings.repeats, onset_s)
        if not self._left or self._next_s > now.latest_s:
            return None
        onset_s = self._next_s
        self._left, self._next_s = self._left - 1, onset_s + 1 / settings.repeat_hz
        return Stimulus(onset_s, {0: self._pulse})
