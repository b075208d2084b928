"""From a frame's samples to the features that a strategy is shown.

    frame -> chain of stages -> phase -> rhythm detector
                  |                           |
                  +--------> lock <-----------+

Frames are cut at each hop, where all slow work takes effect. So no output depends on their size.
"""

import math
from bisect import bisect_left, insort
from collections.abc import Sequence

import numpy as np

from dbs_controller.compiled import compile_kernels
from dbs_controller.estimators.base import Sensing
from dbs_controller.features.phase import Phase
from dbs_controller.lock.calibration import Following, Relearning, band_width
from dbs_controller.lock.states import Lock
from dbs_controller.pipeline.lasting_fault import LastingFault
from dbs_controller.rhythm import RhythmDetector
from dbs_controller.settings import ControllerSettings
from dbs_controller.stages.base import Report, StageContext
from dbs_controller.stages.block import BLANKED, HUGE, Block, Segment
from dbs_controller.stages.chain import Chain
from dbs_protocol.wire.device import DeviceInfo
from dbs_protocol.wire.events import EventName
from dbs_protocol.wire.messages import Command
from dbs_protocol.wire.records import Event, EventLog, Record, Series

# With fewer values in a frame, a compiled call costs what its loop saves. With fewer in a second,
# there is time enough.
_FEWEST_TO_COMPILE, _SLOWEST_TO_COMPILE_HZ = 16, 4000
_FAULTS = (EventName.NON_FINITE, EventName.FLAT)
_IS_BLANKED = bytes([0] + [BLANKED] * 255)


class SignalPath:
    def __init__(
        self,
        settings: ControllerSettings,
        device: DeviceInfo,
        columns: tuple[int, ...],
        sensing: Sensing,
        events: EventLog,
    ) -> None:
        """`columns` are the device's channels that pass the chain. The first gives the phase."""
        self.next_sample = -1
        self.blocks: list[Block] = []
        """The last frame, as it left the chain."""
        self.signal: Sequence[float] = ()
        """Its first channel, with invalid samples imputed."""
        self.imputed = False
        """Whether any was."""
        self.rhythm_since = 0
        """The sample at which the rhythm was last found or lost."""
        self.needs_all = True
        """Whether a fault in a channel other than the first holds pulses back."""
        self.lasting_fault = LastingFault(device, events)
        self._device, self._columns, self._events = device, columns, events
        self._selects, self._contacts = len(device.channels) > 1, device.stimulation_channels
        longest_gap = max(8, round(device.watchdog_ms / 2e3 * device.rate_hz))
        self.phase = Phase(settings.estimator, sensing, longest_gap)
        estimator = self.phase.estimator
        named_hz, half = estimator.frequency_hz, band_width(estimator) / 2
        self._context = context = StageContext(
            device.rate_hz,
            tuple(device.channels[each] for each in columns),
            estimator.search_hz or ((1 - half) * named_hz, (1 + half) * named_hz),
            None if estimator.search_hz else named_hz,
            None if device.artifact_free else settings.blanking_us / 1e6,
            longest_gap,
        )
        self._chain = Chain(settings.chain(), context, settings.clean)
        band_hz = estimator.search_hz or (named_hz, named_hz)
        self.detector = RhythmDetector(device.rate_hz, context.factor, band_hz)
        self.lock = Lock(estimator, device.rate_hz)
        self._following = Following(estimator, self.detector)
        self._relearning = None
        if settings.clean:
            self._relearning = Relearning(
                estimator, self._chain, context, self.lock, sensing.baseline_s
            )
        self._segments: list[Segment] = []  # those that have not ended, by their start
        self._next_hop = self._first_estimate = 0
        self._last_pulse = -math.inf
        self._records: list[Record] = []
        rate_hz, size = (len(columns) * each for each in (device.rate_hz, device.block_size))
        if size >= _FEWEST_TO_COMPILE and rate_hz >= _SLOWEST_TO_COMPILE_HZ:
            compile_kernels()

    @property
    def time_s(self) -> float:
        return max(0, self.next_sample - 1) / self._device.rate_hz

    def take(self, samples: "memoryview[float]", blanked: bytes) -> None:
        """`samples` holds every channel of the device, and `blanked` is the frame's."""
        width = len(self._columns)
        if self._selects:
            samples = self._select(samples)
        if blanked:
            blanked = blanked.translate(_IS_BLANKED)
            blanked = blanked if width == 1 else np.repeat(bytearray(blanked), width).tobytes()
        self.blocks, self.imputed, earlier = [], False, None
        while (room := width * (self._next_hop - self.next_sample)) < len(samples):
            if room:
                self._process(samples[:room], blanked[:room], width)
                samples, blanked = samples[room:], blanked[room:]
                earlier = [*(earlier or ()), *self.phase.signal]
            self._begin_hop()
        self._process(samples, blanked, width)
        self.signal = [*earlier, *self.phase.signal] if earlier else self.phase.signal

    def expect(self, command: Command) -> None:
        """Tell the stages of a command's currents, when their samples come."""
        device = self._device
        per_tick = device.rate_hz / device.tick_hz
        for contact, waveform in command.waveforms:
            tick = command.onset
            for ticks, steps in waveform:
                if steps:
                    times = tick * per_tick, (tick + ticks) * per_tick
                    insort(self._segments, Segment(*times, contact, steps * device.step_ma))
                tick += ticks

    def fault(self, cause: EventName, detail: str = "", samples: int = 1) -> None:
        """The signal has had a fault for that many samples, up to the last."""
        self._hear(Report(cause, self.next_sample - 1, 0, samples, detail), is_fault=True)

    def jump(self, first_sample: int) -> None:
        """Go on from a later sample: at the start, or after a gap."""
        if self.next_sample == self._next_hop:
            self._begin_hop()
        self._file_estimates()
        missing, starting = first_sample - self.next_sample, self.next_sample < 0
        self.next_sample = self._first_estimate = first_sample
        self._next_hop = first_sample if starting else self._next_hop + missing
        if not starting:
            self._chain.skip(missing)
            self.detector.skip(missing)
            self.fault(EventName.GAP, f"{missing} samples", missing)
        self.lock.disturb(first_sample)

    def idle(self) -> None:
        if self.next_sample == self._next_hop:
            self._begin_hop()
        self.phase.estimator.idle()
        self.detector.idle()
        if not self._chain.idle() and self._relearning:
            self._relearning.idle()

    def take_records(self) -> list[Record]:
        self._file_estimates()
        records, self._records = self._records, []
        return records

    def _select(self, samples: "memoryview[float]") -> "memoryview[float]":
        """Return the chain's channels, and report any but the first that is not finite."""
        names, columns = self._device.channels, self._columns
        rows = np.asarray(samples).reshape(-1, len(names))
        if not np.vdot(rows, rows) < HUGE * HUGE:
            finite = (np.abs(rows) < HUGE).all(axis=0)
            others = ", ".join(names[e] for e in np.flatnonzero(~finite) if e != columns[0])
            last = self.next_sample + len(rows) - 1
            name = EventName.NON_FINITE if self.needs_all else EventName.UNUSED_NON_FINITE
            if others:
                self._hear(Report(name, last, 0, len(rows), others), self.needs_all)
        return memoryview(rows.take(columns, 1).tobytes()).cast("d")

    def _process(self, values: "memoryview[float]", flags: bytes, width: int) -> None:
        first, segments, phase = self.next_sample, self._segments, self.phase
        self.next_sample = end = first + len(values) // width
        begun: tuple[Segment, ...] = ()
        if segments and segments[0].start < end - 1:
            begun = tuple(segments[: bisect_left(segments, (end - 1,))])
            self._last_pulse = begun[-1].start
            segments[: len(begun)] = [each for each in begun if each.end > end - 1]
        block = self._chain.process(Block(first, values, width, flags, begun, self._contacts))
        self.blocks.append(block)
        if block.corrections:
            self._follow_corrected(block)
        else:
            phase.process(block)
            self.detector.samples.extend(phase.observed)
        if self._context.reports:
            self._hear_reports()
        if not block.flags:
            return
        self.imputed = self.imputed or any(block.flags[::width])
        if phase.gap >= 2 * self._context.longest_gap:
            if block.flags[-width] == BLANKED:
                self.fault(EventName.BLANKED, samples=phase.gap)
            else:
                self.lasting_fault.note(
                    EventName.POP, self.time_s - phase.gap / self._device.rate_hz, self.time_s
                )
                self.lock.disturb(end)

    def _follow_corrected(self, block: Block) -> None:
        """Each correction takes effect at its own sample."""
        phase, width, signal, start = self.phase, block.width, list[float](), 0
        for row, _, values in (
            *(e for e in block.corrections if not e.channel),
            (len(block), 0, None),
        ):
            if part := block.values[start * width : row * width]:
                phase.process(
                    block.changed(values=part, flags=block.flags[start * width : row * width])
                )
                self.detector.samples.extend(phase.observed)
                signal += phase.signal
            if values is not None:
                phase.correct(values)
                self.detector.correct(values)
            start = row
        phase.signal = signal

    def _begin_hop(self) -> None:
        sample, detector, relearning = self.next_sample, self.detector, self._relearning
        self._next_hop += self._context.hop
        was_present = detector.present
        detector.stimulated = sample - self._last_pulse < detector.span
        self._following.update(sample)
        if detector.present != was_present:
            self.rhythm_since = sample
        if relearning and relearning.conclude(sample):
            self._following.pause(self._next_hop)
        self._chain.update(sample, was_present, self.phase.estimator.frequency_hz)
        if relearning:
            relearning.begin()
        # What a hop's analysis has found stands until the next.
        if any(each.name is EventName.FLAT for each in self._context.reports):
            self.lock.disturb(sample, self._context.hop + 1)
        self._hear_reports()

    def _hear_reports(self) -> None:
        for report in self._context.reports:
            if not report.channel:
                self._hear(report, report.name in _FAULTS)
        self._context.reports.clear()

    def _hear(self, report: Report, is_fault: bool) -> None:
        name, rate_hz = report.name, self._device.rate_hz
        time_s = max(0, report.sample) / rate_hz
        if name and report.values:  # a finding, which has a record of its own
            self._records.append(Event(time_s, name, report.detail, values=report.values))
        elif name:
            self._events.add(time_s, name, report.detail)
        if name is EventName.LINE:
            self.detector.distrust()
        if name and is_fault:
            self.lasting_fault.note(name, time_s - report.duration / rate_hz, time_s)
        if is_fault or name in (None, EventName.LINE, EventName.HEARTBEAT):
            self.lock.disturb(report.sample + 1)

    def _file_estimates(self) -> None:
        if data := self.phase.take_estimates():
            self._records.append(
                Series("estimates", self._first_estimate, ("real", "imaginary"), data)
            )
            self._first_estimate = self.next_sample
