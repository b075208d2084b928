"""From a frame to a command, for one stream: the signal path, the strategy and the scheduler."""

import cmath
import math
from collections import deque
from collections.abc import Sequence

from dbs_controller.estimators.base import Sensing
from dbs_controller.experiment.conductor import Conductor
from dbs_controller.experiment.settings import Experiment
from dbs_controller.lock.states import State as LockState
from dbs_controller.pipeline.notices import Notices
from dbs_controller.pipeline.overruled import overruled
from dbs_controller.pipeline.ramp import Ramp
from dbs_controller.pipeline.scheduler import Scheduler
from dbs_controller.pipeline.signal_path import SignalPath
from dbs_controller.pipeline.timing import Timing
from dbs_controller.settings import ControllerSettings
from dbs_controller.strategies.base import Context, Observation, Stimulus, build_strategy
from dbs_protocol.safety.pulse_size import Dosing, PulseSize
from dbs_protocol.safety.states import State
from dbs_protocol.wire import messages as wire
from dbs_protocol.wire.device import DeviceInfo
from dbs_protocol.wire.events import EventName
from dbs_protocol.wire.records import EventLog, Record

# There is time for one slice of slow work in each such part of a frame, up to this many.
_SLICE_S, _MOST_SLICES = 0.002, 20
# The error from planning ahead that a person should hear of. A good estimator's own is about that.
_NOTABLE_DEG = 30.0
# No pulse is timed by a clock that is more uncertain than this. It is 45°.
_MOST_CLOCK_ERROR_CYCLES = 1 / 8
_LOCKED = LockState.LOCKED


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
        self.stream, self.device = welcome.stream, device
        self._settings, self._events, self._guards_resumption = settings, events, guards_resumption
        self.timing = timing = Timing(settings, device)
        columns = settings.columns(device.channels)
        used = experiment.strategies(settings.strategy) if experiment else [settings.strategy]
        share = 1 / 2 if any(each.measures_baseline for each in used) else 1
        sensing = Sensing(device.rate_hz, share * settings.baseline_s, timing.horizon_s)
        self.path = SignalPath(settings, device, columns, sensing, events)
        self.estimator = estimator = self.path.phase.estimator
        limits, frequency_hz = settings.limits.stricter(device.limits), estimator.frequency_hz
        context = Context(
            device, limits, frequency_hz, allow_unbalanced, columns[0], timing.budget_s, columns
        )
        self.strategy = (
            Conductor(experiment, settings.strategy, context)
            if experiment
            else build_strategy(settings.strategy, context)
        )
        self.path.needs_all = self.strategy.reads_other_channels
        self.used = () if self.path.needs_all else columns[:1]
        """The channels that its pulses depend on. None stands for all."""
        self.scheduler = Scheduler(context, welcome, events)
        self._ramp = Ramp(settings.ramp_s, self.strategy, device)
        self._notices = Notices(overruled(settings, context, self.strategy), frequency_hz)
        self._now = Observation()
        # A settings object's attributes are slow to read, on the path to every answer.
        self._rate_hz, self._row_bytes = device.rate_hz, 8 * len(device.channels)
        self._min_confidence = settings.min_confidence
        self._slices = min(math.ceil(device.block_size / device.rate_hz / _SLICE_S), _MOST_SLICES)
        self._sent: Sequence[wire.Command] = ()  # the signal path is told of them after the answer
        # More commands than can be waiting for their fates, at the usual limits.
        self._onsets_s: deque[tuple[int, float]] = deque(maxlen=2 * wire.MAX_COMMANDS)

    @property
    def time_s(self) -> float:
        return self.path.time_s

    def follow(self, state: State) -> None:
        """Take in the state that the device reports."""
        self.path.lasting_fault.follow(state, self.time_s)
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
        return (frame.first_sample + len(frame.samples) // self._row_bytes - 1) / self._rate_hz

    def process(self, frame: wire.Frame, fresh: bool) -> Sequence[wire.Command]:
        path, notices, now, rate_hz = self.path, self._notices, self._now, self._rate_hz
        size, rest = divmod(len(frame.samples), self._row_bytes)
        if rest or not size or (frame.blanked and len(frame.blanked) != size):
            self._events.add(
                self.time_s, EventName.BAD_FRAME, f"{len(frame.samples)} bytes of samples"
            )
            return ()
        if frame.first_sample != path.next_sample and not self._resume(frame.first_sample):
            return ()
        if self._sent:
            self._tell_path()
        now.samples = memoryview(frame.samples).cast("d")
        path.take(now.samples, frame.blanked)
        now.time_s = time_s = (path.next_sample - 1) / rate_hz
        now.rhythm = path.detector.present or not self._min_confidence
        if now.rhythm is not notices.rhythm and self.strategy.needs_rhythm:
            notices.rhythm_changed(time_s, path.rhythm_since / rate_hz)
        if path.lock.state is not _LOCKED and (cause := path.lock.hold(path.next_sample)):
            return self._wait(cause, size)
        if frame.clock_error_us and self._mistimed(frame.clock_error_us / 1e6):
            return self._wait("clock", size)

        self._observe(now, size)
        now.may_stimulate = fresh and now.armed and not now.baseline
        timing = self.timing
        if not timing.place(now, size, frame.age_us / 1e6, self.scheduler.busy_until_s):
            now.may_stimulate = False
            self._events.add(time_s, EventName.STALE_FRAME)
        if timing.error_deg > _NOTABLE_DEG and self.strategy.needs_rhythm and not now.baseline:
            notices.caution(
                time_s, "slow", now.frequency_hz, 1e3 * timing.horizon_s, timing.error_deg
            )
        if not (now.may_stimulate and now.confident):
            notices.hold(time_s, self._hindrance(now), size / rate_hz)
        stimulus = self.strategy.step(now)
        if stimulus is None or not now.may_stimulate:
            return ()
        return self._command(stimulus, frame.sequence)

    def dropped(self, command: int) -> None:
        """The device did not play the command with this id."""
        for sent, onset_s in self._onsets_s:
            if sent == command:
                self.strategy.not_played(onset_s)

    def idle(self) -> None:
        """Work ahead, after an answer has gone."""
        if self._sent:
            self._tell_path()
        for _ in range(self._slices):
            self.path.idle()
        self.strategy.idle()

    def take_records(self) -> list[Record]:
        rhythm = self.path.detector.present or not self._min_confidence
        said = self._notices.take(
            self.time_s, self.strategy.state(), self.estimator.frequency_hz, rhythm
        )
        return said + self.strategy.take_events() + self.path.take_records()

    def _observe(self, now: Observation, size: int) -> None:
        path, estimator, least = self.path, self.estimator, self._min_confidence
        now.signal, now.blocks, now.bridged = path.signal, path.blocks, path.imputed
        now.amplitude, now.phase = cmath.polar(path.phase.estimate)
        now.frequency_hz, now.calibrating = estimator.frequency_hz, estimator.calibrating
        now.faint = path.detector.faint and least > 0
        now.confidence = estimator.confidence if now.rhythm else 0.0
        now.confident = now.confidence >= least
        if estimator.ahead is None:
            now.forecast_s, now.forecast_phase = now.time_s, now.phase
        else:
            now.forecast_s = now.time_s + self.timing.horizon_s
            now.forecast_phase = cmath.phase(path.phase.forecast)
        now.baseline, now.armed = now.time_s < self._notices.switch_on_s, self.scheduler.armed
        if self._guards_resumption:
            now.armed = now.armed and not path.lasting_fault.tripped
            self._ramp.follow(now, size / self._rate_hz)

    def _wait(self, cause: str, samples: int) -> tuple[()]:
        """For a frame that the strategy is not shown."""
        self._notices.hold(self.time_s, cause, samples / self._rate_hz)
        if isinstance(self.strategy, Conductor):
            self.strategy.wait(self.time_s, self.scheduler.armed, cause)
        return ()

    def _mistimed(self, error_s: float) -> bool:
        """Whether the device's clock is too uncertain for this strategy's pulses."""
        timed = self.strategy.needs_rhythm and self.strategy.timed_by_phase
        wrong = error_s * self.estimator.frequency_hz > _MOST_CLOCK_ERROR_CYCLES
        if mistimed := wrong and timed and self.time_s >= self._notices.switch_on_s:
            self._notices.caution(self.time_s, "clock")
        return mistimed

    def _hindrance(self, now: Observation) -> str:
        if not now.may_stimulate:
            return "late_frames" if now.armed else "not_armed"
        if not self.strategy.needs_rhythm:
            return ""
        if now.calibrating:
            return "calibration"
        return "confidence" if now.rhythm else "no_rhythm"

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
            room = now.earliest_s <= now.latest_s and len(commands) < wire.MAX_COMMANDS
            several = room and self.device.several_commands and self.timing.long_frames
            stimulus = self.strategy.another(now) if several else None
        self._sent = commands
        return commands

    def _tell_path(self) -> None:
        for command in self._sent:
            self.path.expect(command)
        self._sent = ()

    def _resume(self, first_sample: int) -> bool:
        """Handle a frame that does not follow the last. Return False if it brings nothing new."""
        if first_sample < self.path.next_sample:
            self._events.add(self.time_s, EventName.REPEATED_FRAME)
            return False
        if self.path.next_sample < 0:
            self._notices.switch_on(first_sample / self._rate_hz + self._settings.baseline_s)
        self.path.jump(first_sample)
        return True
