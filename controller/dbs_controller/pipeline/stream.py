"""From a frame to a command, for one stream: intake, estimator, strategy, scheduler."""

import cmath
import math
from collections import deque
from collections.abc import Sequence

from dbs_controller.estimators.base import Sensing
from dbs_controller.experiment.conductor import Conductor
from dbs_controller.experiment.settings import Experiment
from dbs_controller.pipeline.intake import Intake
from dbs_controller.pipeline.lead import Lead
from dbs_controller.pipeline.overruled import overruled
from dbs_controller.pipeline.ramp import Ramp
from dbs_controller.pipeline.reach import NEAR_CYCLES, Foresight, Reach
from dbs_controller.pipeline.scheduler import Scheduler
from dbs_controller.pipeline.wide import WideIntake, is_wide
from dbs_controller.settings import ControllerSettings
from dbs_controller.strategies.base import (
    SHORT_FRAME_S,
    Context,
    Observation,
    Stimulus,
    build_strategy,
    is_long,
)
from dbs_protocol.errors import MismatchError
from dbs_protocol.safety.pulse_size import Dosing, PulseSize
from dbs_protocol.safety.states import State
from dbs_protocol.settings import suggestion
from dbs_protocol.wire import messages as wire
from dbs_protocol.wire.device import DeviceInfo
from dbs_protocol.wire.events import EventName
from dbs_protocol.wire.records import Event, EventLog, Record

# A rhythm that has not been seen by the end of the baseline is given this long before it is missed:
# an estimator may only just have said where to look.
_GRACE_S = 1.0
# More commands than can be waiting for their fates, at the usual limits.
_UNSETTLED = 2 * wire.MAX_COMMANDS
# There is time for one slice of slow work in each such part of a frame, up to this many.
_SLICE_S, _MOST_SLICES = 0.002, 20
# The error from planning ahead that a person should hear of. A good estimator's own is about that.
_NOTABLE_DEG = 30.0
# No pulse is timed by a clock that is more uncertain than this. It is 45°.
_MOST_CLOCK_ERROR_CYCLES = 1 / 8


def channel_index(channel: str | int, names: tuple[str, ...]) -> int:
    if channel in names:
        return names.index(channel)
    if isinstance(channel, int) and 0 <= channel < len(names):
        return channel
    raise MismatchError(
        f"it has no channel {channel!r}.{suggestion(str(channel), names)} "
        f"It has: {', '.join(names)}"
    )


class Pipeline:
    def __init__(
        self,
        settings: ControllerSettings,
        experiment: Experiment | None,
        allow_unbalanced: bool,
        welcome: wire.Welcome,
        device: DeviceInfo,
        events: EventLog,
        guards_resumption: bool = True,
    ) -> None:
        self._guards_resumption = guards_resumption
        self.stream, self.device = welcome.stream, device
        self._settings, self._events = settings, events
        self._min_confidence, self._block_size = settings.min_confidence, device.block_size
        self._rate_hz, self._sample_bytes = device.rate_hz, 8 * len(device.channels)
        self._budget_s = settings.budget_ms / 1e3
        frame_s, watchdog_s = device.block_size / device.rate_hz, device.watchdog_ms / 1e3
        if self._budget_s + frame_s >= watchdog_s:
            raise MismatchError(
                f"a frame ({1e3 * frame_s:g} ms) plus controller.budget_ms must be shorter than "
                f"the device's watchdog ({device.watchdog_ms:g} ms). Raise link.watchdog_ms"
            )
        self.lead = Lead(settings.max_margin_cycles, self._budget_s)
        self._farthest_s = 0.999 * watchdog_s
        self._reach, self._foresight, self._uneven = Reach(device), Foresight(), False
        self._most_variance = math.radians(settings.max_forecast_error_deg) ** 2
        # Onsets are spread over a frame's length, so a long frame's forecast is for their middle.
        usual_s = min(frame_s, (frame_s + SHORT_FRAME_S) / 2)
        self._lead_s = self._budget_s + device.usual_age_ms / 1e3 + usual_s
        self._slices = min(math.ceil(frame_s / _SLICE_S), _MOST_SLICES)

        channel = channel_index(settings.channel, device.channels)
        used = experiment.strategies(settings.strategy) if experiment else [settings.strategy]
        share = 1 / 2 if any(each.measures_baseline for each in used) else 1
        sensing = Sensing(device.rate_hz, share * settings.baseline_s, self._lead_s)
        self.estimator = estimator = settings.estimator.build(sensing)
        intake = WideIntake if is_wide(device) else Intake
        self.intake = intake(estimator, device, channel, settings, sensing, events)
        limits = settings.limits.stricter(device.limits)
        context = Context(
            device, limits, estimator.frequency_hz, allow_unbalanced, channel, self._budget_s
        )
        self.strategy = (
            Conductor(experiment, settings.strategy, context)
            if experiment
            else build_strategy(settings.strategy, context)
        )
        self.used = () if self.strategy.reads_other_channels else (channel,)
        """The channels that its pulses depend on. None stands for all."""
        self.intake.needs_all = self.strategy.reads_other_channels
        self.scheduler = Scheduler(context, welcome, events)
        self._ramp = Ramp(settings.ramp_s, self.strategy, device)
        self.lasting_fault = self.intake.lasting_fault

        self._watch, self._guarded = self.intake.watch, settings.min_confidence > 0
        self._missed = self._cautioned = self._seen = self._clock_doubted = False
        self._unexpected: Sequence[wire.Command] = ()  # the intake is told once they are sent
        self._now = Observation()
        self._switch_on_s = math.inf
        self._reported_hz = estimator.frequency_hz
        said = overruled(settings, context, self.strategy)
        self._records: list[Record] = [Event(0.0, EventName.CAUTION, text) for text in said]
        self._held: dict[str, int] = {}  # samples since the last batch, by cause
        self._onsets_s: deque[tuple[int, float]] = deque(maxlen=_UNSETTLED)

    @property
    def time_s(self) -> float:
        return self.intake.time_s

    def follow(self, state: State) -> None:
        """Take in the state that the device reports."""
        self.lasting_fault.follow(state, self.time_s)
        self.scheduler.follow(state)
        if state in (State.DISARMED, State.STOPPED):
            self._ramp.interrupt()

    def dosing(self) -> Dosing:
        settings, stated = self._settings, self.strategy.largest_pulse()
        limits = settings.limits.stricter(self.device.limits)
        name = "experiment" if isinstance(self.strategy, Conductor) else settings.strategy.kind
        size = stated or PulseSize(limits.peak_ma, limits.phase_nc)
        return Dosing(self.stream, name, size, stated is not None, settings.ramp_s)

    def end_s(self, frame: wire.Frame) -> float:
        """The time of a frame's last sample."""
        return (frame.first_sample + len(frame.samples) // self._sample_bytes - 1) / self._rate_hz

    def process(self, frame: wire.Frame, fresh: bool) -> Sequence[wire.Command]:
        intake, blanked = self.intake, frame.blanked
        size, rest = divmod(len(frame.samples), self._sample_bytes)
        if rest or not size or (blanked and len(blanked) != size):
            self._events.add(
                self.time_s, EventName.BAD_FRAME, f"{len(frame.samples)} bytes of samples"
            )
            return ()
        if frame.first_sample != intake.next_sample and not self._resume(frame.first_sample):
            return ()
        if self._unexpected:
            self._expect(self._unexpected)
        samples = memoryview(frame.samples).cast("d")
        estimate = intake.take(samples, blanked)
        rhythm = self._watch.present or not self._guarded
        if rhythm is self._missed:
            self._tell(rhythm)
        if intake.next_sample <= intake.locked_from:
            return self._wait("calibration" if intake.cleaner.surveyor.waiting else "signal", size)
        if frame.clock_error_us and self._mistimed(frame.clock_error_us / 1e6):
            return self._wait("clock", size)

        now, scheduler, estimator = self._now, self.scheduler, self.estimator
        now.time_s = time_s = (intake.next_sample - 1) / self._rate_hz
        now.samples, now.signal, now.bridged = samples, intake.signal, intake.bridged
        now.amplitude, now.phase = cmath.polar(estimate)
        now.frequency_hz = estimator.frequency_hz
        now.rhythm, now.calibrating = rhythm, estimator.calibrating
        now.faint = self._watch.faint and self._guarded
        now.confidence = confidence = estimator.confidence if rhythm else 0.0
        now.confident = confidence >= self._min_confidence
        if estimator.ahead is None:
            now.forecast_s, now.forecast_phase = time_s, now.phase
        else:
            now.forecast_s, now.forecast_phase = time_s + self._lead_s, cmath.phase(estimator.ahead)
        now.baseline = time_s < self._switch_on_s
        now.armed = scheduler.armed
        if self._guards_resumption:
            now.armed = now.armed and not self.lasting_fault.tripped
            self._ramp.follow(now, size / self._rate_hz)
        now.may_stimulate = fresh and now.armed and not now.baseline
        age_s, reach = frame.age_us / 1e6, self._reach
        # From its first odd frame on, a device's next frame is judged by those so far.
        self._uneven = self._uneven or bool(age_s) or size != self._block_size
        if self._uneven:
            reach.note(size / self._rate_hz, age_s)
        earliest_s = time_s + age_s + self._budget_s
        now.earliest_s = (
            earliest_s if earliest_s > scheduler.busy_until_s else scheduler.busy_until_s
        )
        lead_s, farthest_s = self._budget_s + self.lead.margin_s, self._farthest_s
        now.lead_s = lead_s + reach.age_s if lead_s + reach.age_s < farthest_s else farthest_s
        lead_s += reach.span_s
        now.latest_s = time_s + (lead_s if lead_s < farthest_s else farthest_s)
        if self._lead_s * now.frequency_hz > NEAR_CYCLES:
            self._foresee(now, estimate)
        if age_s + self._budget_s >= farthest_s:
            now.may_stimulate = False
            self._events.add(time_s, EventName.STALE_FRAME)
        if not (now.may_stimulate and now.confident):
            self._hold(self._hindrance(now), size)
        stimulus = self.strategy.step(now)
        if stimulus is None or not now.may_stimulate:
            return ()
        return self._command(stimulus, frame.sequence)

    def _wait(self, cause: str, samples: int) -> tuple[()]:
        """For a frame that the strategy is not shown."""
        self._hold(cause, samples)
        if isinstance(self.strategy, Conductor):
            self.strategy.wait(self.time_s, self.scheduler.armed, cause)
        return ()

    def _mistimed(self, error_s: float) -> bool:
        """Whether the device's clock is too uncertain for this strategy's pulses."""
        timed = self.strategy.needs_rhythm and self.strategy.timed_by_phase
        wrong = error_s * self.estimator.frequency_hz > _MOST_CLOCK_ERROR_CYCLES
        if not (wrong and timed) or self.time_s < self._switch_on_s:
            return False
        if not self._clock_doubted:
            self._clock_doubted = True
            text = (
                "The source's clock cannot be followed, so no pulse is timed by the rhythm. Its "
                "rate may not be the one that it states, or it has too much jitter. "
                "`dbsloop check` measures both."
            )
            self._records.append(Event(self.time_s, EventName.CAUTION, text))
        return True

    def _hindrance(self, now: Observation) -> str:
        if not now.may_stimulate:
            return "late_frames" if now.armed else "not_armed"
        if not self.strategy.needs_rhythm:
            return ""
        if now.calibrating:
            return "calibration"
        return "confidence" if now.rhythm else "no_rhythm"

    def _hold(self, cause: str, samples: int) -> None:
        if cause and self.time_s >= self._switch_on_s:
            self._held[cause] = self._held.get(cause, 0) + samples

    def _command(self, stimulus: Stimulus | None, sequence: int) -> list[wire.Command]:
        now, scheduler, commands = self._now, self.scheduler, []
        while stimulus:
            if now.ramp < 1:
                stimulus = self._ramp.scaled(stimulus, now.ramp)
            if not (command := scheduler.schedule(stimulus, now, sequence)):
                self.strategy.not_played(stimulus.onset_s)
                break
            commands.append(command)
            self._onsets_s.append((command.id, stimulus.onset_s))
            now.earliest_s = scheduler.busy_until_s
            long = self._uneven or is_long(self._block_size, self._rate_hz)
            room = now.earliest_s <= now.latest_s and len(commands) < wire.MAX_COMMANDS
            several = long and room and self.device.several_commands
            stimulus = self.strategy.another(now) if several else None
        self._unexpected = commands
        return commands

    def dropped(self, command: int) -> None:
        """The device did not play the command with this id."""
        for sent, onset_s in self._onsets_s:
            if sent == command:
                self.strategy.not_played(onset_s)

    def idle(self) -> None:
        """Work ahead, after an answer has gone."""
        if self._unexpected:
            self._expect(self._unexpected)
        for _ in range(self._slices):
            self.estimator.idle()
            self.intake.idle()
        self.strategy.idle()

    def take_records(self) -> list[Record]:
        records, self._records = self._records, []
        state = {name: float(value) for name, value in self.strategy.state().items()}
        # What an estimator makes of noise is no rhythm's frequency.
        self._seen = self._seen or self._watch.present or not self._guarded
        if self._seen and self.estimator.frequency_hz != self._reported_hz:
            self._reported_hz = math.nan  # once it has moved, it is always reported
            state = state | {"frequency_hz": self.estimator.frequency_hz}
        if state:
            records.append(Event(self.time_s, EventName.STRATEGY, values=state))
        if self._held:
            held_s = {cause: count / self._rate_hz for cause, count in self._held.items()}
            records.append(Event(self.time_s, EventName.HELD, values=held_s))
            self._held = {}
        return records + self.strategy.take_events() + self.intake.take_records()

    def _expect(self, commands: Sequence[wire.Command]) -> None:
        for command in commands:
            self.intake.expect(command)
        self._unexpected = ()

    def _foresee(self, now: Observation, estimate: complex) -> None:
        """For a rig that must plan a good part of a cycle ahead."""
        foresight, ahead_s = self._foresight, self._lead_s
        if now.confident:
            foresight.note(now.time_s, estimate, now.frequency_hz, ahead_s)
        if foresight.wander:
            now.foreseeable_s = now.time_s + self._most_variance / foresight.wander
        error_deg = math.degrees(math.sqrt(foresight.wander * ahead_s))
        if error_deg > _NOTABLE_DEG and not (now.baseline or self._cautioned):
            self._cautioned = True
            text = (
                f"This rig is too slow for a rhythm of {now.frequency_hz:.3g} Hz: its pulses are "
                f"timed about {1e3 * ahead_s:.0f} ms ahead, which adds a phase error of "
                f"±{error_deg:.0f}°. Make the source's chunks and latency shorter."
            )
            if self.strategy.needs_rhythm:
                self._records.append(Event(now.time_s, EventName.CAUTION, text))

    def _tell(self, rhythm: bool) -> None:
        """Each is a record of its own, as the event log keeps only the first time of a batch."""
        since_s, start_s = self._watch.since / self._rate_hz, self._switch_on_s
        if not self.strategy.needs_rhythm or (
            since_s <= start_s and self.time_s < start_s + _GRACE_S
        ):
            return
        self._missed = not rhythm
        name = EventName.RHYTHM_FOUND if rhythm else EventName.RHYTHM_LOST
        self._records.append(Event(max(since_s, start_s), name))

    def _resume(self, first_sample: int) -> bool:
        """Handle a frame that does not follow the last. False if it brings nothing new."""
        if first_sample < self.intake.next_sample:
            self._events.add(self.time_s, EventName.REPEATED_FRAME)
            return False
        if self.intake.next_sample < 0:
            self._switch_on_s = first_sample / self._rate_hz + self._settings.baseline_s
            self._records.append(Event(self._switch_on_s, EventName.SWITCH_ON))
        self.intake.jump(first_sample)
        return True
