"""Plays stimuli that were designed offline from a phase response curve (PRC).

The loop's delay means that a waveform starts later than its trigger. The table has an entry for
each starting phase, and the one for the phase at the real onset is played.
"""

import math
from pathlib import Path
from typing import Literal

from pydantic import Field

from dbs_controller.strategies.base import (
    Context,
    Observation,
    Stimulus,
    Strategy,
    StrategySettings,
)
from dbs_controller.strategies.shared.pacer import Pacer
from dbs_controller.strategies.shared.phase_trigger import PhaseTrigger
from dbs_protocol.errors import MismatchError
from dbs_protocol.safety.pulse_size import PulseSize
from dbs_protocol.safety.waveform import Rounded
from dbs_protocol.wire.table import StimulusTable

# Sharp volleys are slower to show as a rhythm than a wave is, and a crossing needs no phase. So the
# threshold is trusted for this long after the first lock, which a usual baseline covers.
_TRUSTED_S = 0.3
# A cap that equals the allowed current but for rounding is allowed.
_ROUNDING = 1e-9
# Whole ticks may stretch or shrink a waveform by this share of its length.
_MOST_STRETCH = 0.02
# A start may be an eighth of a cycle late, as the table has an entry for that phase too.
_TOLERANCE_RAD = math.pi / 4


class PrcLookupSettings(StrategySettings):
    """The table's period is stretched to that of the estimator's `frequency_hz`."""

    kind: Literal["prc-lookup"] = "prc-lookup"
    path: Path | None = None
    """The file that holds the table. Without it, the config's `[design]` makes one."""
    input_per_ma: float = Field(default=5.0, gt=0)
    """The table's units of input for a current of 1 mA."""
    max_current_ma: float | None = Field(default=None, gt=0)
    """The largest current. The table's strongest row within this, and within the limits, is
    used."""
    trigger: Literal["threshold", "phase", "periodic", "random"] = "threshold"
    """`periodic` plays the first entry end to end. `random` is a sham: it plays it at any time."""
    threshold: float = -30.0
    """A waveform starts whenever none is playing and the signal is above this."""
    threshold_phase_rad: float = 0.0
    """The phase at which the signal rises through the threshold."""
    phase_rad: float = 0.0
    """The phase at which the `phase` trigger starts a waveform."""
    min_amplitude: float = Field(default=0.0, ge=0)
    """The `phase` trigger rests while the rhythm is weaker than this, in the signal's units."""
    random_rate_hz: float = Field(default=10.0, gt=0)
    """The mean rate of the `random` trigger."""
    seed: int = 0
    """The seed of the `random` trigger."""

    def build(self, context: Context) -> "PrcLookup":
        if self.path is None:
            raise MismatchError("prc-lookup needs controller.strategy.path, or a [design] table")
        table = StimulusTable.read(self.path)
        allowed_ma = min(self.max_current_ma or math.inf, context.limits.peak_ma)
        rows = {
            cap: row
            for cap, row in zip(table.caps, table.waveforms, strict=True)
            if cap / self.input_per_ma <= allowed_ma * (1 + _ROUNDING)
        }
        if not rows:
            needed_ma = min(table.caps) / self.input_per_ma
            raise MismatchError(f"the table needs {needed_ma:g} mA, and {allowed_ma:g} is allowed")
        duration_s = table.duration / table.period / context.frequency_hz
        # Whole ticks for each piece, so that rounding leaves the levels in balance.
        tick_hz = context.device.tick_hz
        entries = []
        for levels in rows[max(rows)]:
            width_s = max(1, round(tick_hz * duration_s / len(levels))) / tick_hz
            if abs(width_s * len(levels) / duration_s - 1) > _MOST_STRETCH:
                raise MismatchError("the device's ticks are too coarse for the table's pieces")
            shape = [(width_s, level / self.input_per_ma) for level in levels]
            entries.append(context.prepare(shape))
        return PrcLookup(self, context, entries)


class PrcLookup(Strategy):
    reads_other_channels = False

    def __init__(self, settings: PrcLookupSettings, context: Context, entries: list[Rounded]):
        self._settings = settings
        self._entries, self._largest = entries, context.size_of(*entries)
        self.needs_rhythm = settings.trigger in ("threshold", "phase")
        self._channel, self._channels = context.channel, len(context.device.channels)
        self._sample_s = 1 / context.device.rate_hz
        self._phase_trigger = PhaseTrigger(_TOLERANCE_RAD)
        duration_s = entries[0].ticks / context.device.tick_hz
        if settings.trigger == "random":
            self._pacer = Pacer(settings.random_rate_hz, duration_s, settings.seed)
        else:
            self._pacer = Pacer(math.inf, duration_s)
        self._above = False
        self._rose_s, self._trusted_until_s = -math.inf, math.inf

    def step(self, now: Observation) -> Stimulus | None:
        settings = self._settings
        if settings.trigger == "threshold":
            return self._on_threshold(now)
        if settings.trigger != "phase":
            onset_s = self._pacer.onset(now)
            return None if onset_s is None else Stimulus(onset_s, {0: self._entries[0]})
        if not now.may_stimulate or now.amplitude < settings.min_amplitude:
            return None
        onset_s = self._phase_trigger.onset(now, settings.phase_rad)
        return None if onset_s is None else self._play(onset_s, now.phase, now.time_s, now)

    def another(self, now: Observation) -> Stimulus | None:
        return None if self._settings.trigger == "threshold" else self.step(now)

    def largest_pulse(self) -> PulseSize:
        return self._largest

    def _on_threshold(self, now: Observation) -> Stimulus | None:
        signal, seen = now.samples[self._channel :: self._channels], False
        for index, value in enumerate(signal, -len(signal)):
            above = value > self._settings.threshold
            if above and not self._above:
                self._rose_s = now.time_s + (index + 0.5) * self._sample_s
            self._above, seen = above, seen or above
        self._trusted_until_s = min(self._trusted_until_s, now.time_s + _TRUSTED_S)
        rhythm = now.rhythm or now.time_s < self._trusted_until_s
        if not (seen and rhythm and now.may_stimulate and now.earliest_s <= now.latest_s):
            return None
        return self._play(now.safe_s, self._settings.threshold_phase_rad, self._rose_s, now)

    def _play(self, onset_s: float, phase: float, phase_s: float, now: Observation) -> Stimulus:
        """Return the table's entry for this onset, given the rhythm's `phase` at `phase_s`."""
        cycles = phase / math.tau + (onset_s - phase_s) * now.frequency_hz
        count = len(self._entries)
        return Stimulus(onset_s, {0: self._entries[round(cycles * count) % count]})
