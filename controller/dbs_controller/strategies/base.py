"""What a strategy is told, and what it may ask for. Times are seconds on the device's clock."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from dbs_controller.dsp import Array
from dbs_controller.stages.block import Block, joined
from dbs_controller.strategies.limits import check_train, over_limit
from dbs_protocol.errors import MismatchError
from dbs_protocol.safety.gate import Gate
from dbs_protocol.safety.limits import Limits
from dbs_protocol.safety.pulse_size import PulseSize, largest, size_of
from dbs_protocol.safety.states import Trigger
from dbs_protocol.safety.waveform import Rounded, Shape, Waveform, for_device
from dbs_protocol.settings import Settings
from dbs_protocol.wire.device import DeviceInfo
from dbs_protocol.wire.records import Change, Event

CURRENT_KEYS = ("current_ma", "max_current_ma")
"""The settings, of any strategy that has them, that give its pulses' current and its cap."""
SHORT_FRAME_S = 0.004
"""After such a frame, the next is soon enough for the next stimulus."""


def is_long(samples: int, rate_hz: float) -> bool:
    return samples > SHORT_FRAME_S * rate_hz


@dataclass(frozen=True, slots=True)
class Stimulus:
    onset_s: float
    shapes: Mapping[int, Shape | Rounded]
    """For each channel, pieces of (duration_s, current_ma), or what `Context.prepare` gave."""


@dataclass(slots=True)
class Observation:
    """The state at a frame's last sample. The same object is filled in anew for each frame."""

    time_s: float = 0.0
    samples: Sequence[float] = ()
    """The frame: every channel of its first sample, then of its second, and so on."""
    signal: Sequence[float] = ()
    """The frame's samples of the channel whose phase is estimated, cleaned by the chain of stages.
    Invalid ones are imputed."""
    bridged: bool = False
    """Whether any were imputed."""
    blocks: Sequence[Block] = ()
    """The frame as it left the chain, in one block or more."""
    phase: float = 0.0
    amplitude: float = 0.0
    frequency_hz: float = 0.0
    calibrating: bool = False
    """True until the estimator has tuned itself to the signal."""
    rhythm: bool = True
    """False while the estimator's band holds only noise, unless `min_confidence` is 0."""
    faint: bool = False
    """True while the band hardly stands out, so that a rhythm may soon count as lost."""
    confidence: float = 0.0
    """The estimator's, and 0 with no rhythm."""
    confident: bool = False
    """Whether the confidence reaches `controller.min_confidence`."""
    forecast_s: float = 0.0
    forecast_phase: float = 0.0
    """The phase at `forecast_s`, which is near the next onset if the estimator can forecast."""
    baseline: bool = True
    """True until stimulation is switched on."""
    armed: bool = False
    """Whether the device is, and has no fault."""
    may_stimulate: bool = False
    """False in the baseline, while the device is not armed, and when the frame came too late."""
    earliest_s: float = 0.0
    """The first onset that a command can still reach."""
    latest_s: float = 0.0
    """An onset after this can wait for the next frame."""
    foreseeable_s: float = math.inf
    """After this, the phase is too uncertain to aim at."""
    lead_s: float = 0.0
    """The budget, and a margin for the delays that the loop has been seen to have."""
    ramp: float = 1.0
    """The share of its current, from 0 to 1, that `controller.ramp_s` lets a stimulus have now."""

    @property
    def cleaned(self) -> Array:
        """The frame's samples × `Context.channels`, cleaned, with NaN for each that is invalid."""
        return joined(self.blocks, self.blocks[0].width)

    @property
    def safe_s(self) -> float:
        """The first onset that a command is all but sure to reach."""
        return max(self.earliest_s, self.time_s + self.lead_s)


@dataclass(frozen=True)
class Context:
    """The device that a strategy is being built for."""

    device: DeviceInfo
    limits: Limits
    """The stricter of the two sides' limits."""
    frequency_hz: float
    """What the estimator expects of the rhythm."""
    allow_unbalanced: bool
    channel: int = 0
    """The sensing channel whose phase is estimated."""
    budget_s: float = 0.001
    """From a frame's last sample to the first onset that a command can reach."""
    channels: tuple[int, ...] = ()
    """The sensing channels that pass the chain of stages, with `channel` first."""

    def require(
        self, *, channels: int = 1, stimulation_channels: int = 1, rate_hz: float = 0.0
    ) -> None:
        """Refuse the device at the handshake unless it has at least this much."""
        for what, needed, offered in (
            ("sensing channels", channels, len(self.device.channels)),
            ("stimulation channels", stimulation_channels, self.device.stimulation_channels),
            ("samples a second", rate_hz, self.device.rate_hz),
        ):
            if offered < needed:
                raise MismatchError(
                    f"the strategy needs {needed:g} {what}, and the device has {offered:g}"
                )

    def prepare(self, shape: Shape) -> Rounded:
        """Round a shape once, ahead of time. Refuse the device unless it could play it."""
        device = self.device.model_copy(update={"end_tick": None})
        gate = Gate(device, self.limits, self.allow_unbalanced)
        gate.trigger(Trigger.ARM)
        waveform = for_device(shape, device)
        reason = gate.admit(0, ((0, waveform),))
        if reason == "unbalanced":
            raise MismatchError(
                "the strategy's pulses are not charge-balanced. That needs "
                "allow_unbalanced = true on both sides, and a simulated plant"
            )
        if reason == "shape" and device.only_waveform:
            raise MismatchError(
                f"the device plays only {self._in_words(device.only_waveform)}, and the strategy "
                f"asks for {self._in_words(waveform)}. Give fixed-phase that current_ma and burst"
            )
        if reason == "shape":
            raise MismatchError("the device plays only single biphasic pulses, and not this shape")
        if reason == "empty":
            raise MismatchError("the strategy's pulses are finer than the device's steps or ticks")
        if reason:
            raise over_limit(reason, waveform, device, self.limits)
        return Rounded(waveform, gate.busy_until)

    def require_train(self, pulse: Rounded, rate_hz: float) -> None:
        """Refuse a train of that pulse if the limits on any one second would thin it."""
        check_train(pulse.waveform, rate_hz, self.device, self.limits)

    def size_of(self, *pulses: Rounded) -> PulseSize:
        """The largest current and charge among these pulses, for `Strategy.largest_pulse`."""
        return largest(size_of(each.waveform, self.device) for each in pulses)

    def whole_steps(self, cap_ma: float) -> float:
        """Lower a cap to the device's next step, so that rounding takes no current past it."""
        step_ma = self.device.step_ma
        whole_ma = step_ma * math.floor(cap_ma / step_ma * (1 + 1e-12))
        if not whole_ma:
            raise MismatchError(
                f"a cap of {cap_ma:g} mA is finer than the device's steps of {step_ma:g} mA"
            )
        return cap_ma if math.isclose(whole_ma, cap_ma) else whole_ma

    def _in_words(self, waveform: Waveform) -> str:
        step_ma, tick_us = self.device.step_ma, 1e6 / self.device.tick_hz
        return ", ".join(f"{n * step_ma:.4g} mA for {t * tick_us:.5g} µs" for t, n in waveform[:4])


class Strategy(ABC):
    needs_rhythm: bool = True
    """Whether it holds back while `Observation.rhythm` is false, so that the run should say so."""
    reads_other_channels: bool = True
    """If not, a fault in another channel of `Observation.samples` holds no pulse back."""
    timed_by_phase: bool = True
    """For one that needs a rhythm. If so, it is held back while the source's clock is uncertain."""
    applies_ramp: bool = False
    """Whether it keeps to `Observation.ramp` itself. If not, its currents are scaled by that."""

    @abstractmethod
    def step(self, now: Observation) -> Stimulus | None:
        """Called for each sound frame once the estimator has locked, so it must be quick."""

    def another(self, now: Observation) -> Stimulus | None:
        """A further stimulus for the same frame, where frames are long. It is asked for after each
        one, with `earliest_s` moved on to that one's end."""
        return None

    def state(self) -> dict[str, float]:
        """What it has learnt so far, for the recording and the summary."""
        return {}

    def take_events(self) -> list[Event]:
        """What it has had to say since the last call, for the recording."""
        return []

    def change(self, change: Change) -> None:
        """Do as `dbsloop set` asks, wholly, or raise `MismatchError` and do none of it."""
        raise MismatchError("this strategy cannot be changed during a run")

    def largest_pulse(self) -> PulseSize | None:
        """The most that it may ask for, which `dbsloop arm` shows. None if only the limits say."""
        return None

    def on_resume(self) -> None:  # noqa: B027 - few need it
        """Called at each arming, and after a fault that held pulses back for over a second. A
        strategy that builds its current up should begin again from its least."""

    def not_played(self, onset_s: float) -> None:  # noqa: B027 - few need it
        """The stimulus with this onset was refused, or came too late."""

    def idle(self) -> None:  # noqa: B027 - few need it
        """Work ahead, briefly, after an answer has gone. No output may depend on whether it ran."""


class StrategySettings(Settings, ABC):
    kind: str

    @property
    def measures_baseline(self) -> bool:
        """If so, the estimator calibrates in the baseline's first half, and leaves it the rest."""
        return False

    @abstractmethod
    def build(self, context: Context) -> Strategy:
        """Raise `MismatchError` if the device will not do."""


def build_strategy(settings: StrategySettings, context: Context) -> Strategy:
    """Build it with its cap, if it has one, on a whole step of the device."""
    cap_ma = getattr(settings, "max_current_ma", None)
    has_cap = isinstance(cap_ma, float) and 0 < cap_ma < math.inf
    if cap_ma and has_cap and (whole_ma := context.whole_steps(cap_ma)) != cap_ma:
        settings = settings.model_copy(update={"max_current_ma": whole_ma})
    return settings.build(context)
